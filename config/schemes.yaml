# The plain scheme, the bridge, graded meshes and the adaptive mesh, against the true solution.
# See figures/cost.png of the studies smooth and jump, and docs/findings.md.
results: results-schemes
studies:
  smooth:
    title: "Schemes without a jump"
    <<: &smooth
      density: &gamma {kind: gamma, shape: 1.5, scale: 0.5}
      alpha: 0.8
      horizon: 1.3
      engine: grid
      scheme: [plain, bridge]
      reference: limit
    grading: [1, 2]
    n: &meshes [100, 400, 1600, 6400, 25600]
    beside: smooth_adaptive

  smooth_adaptive:
    title: "The adaptive mesh without a jump"
    <<: *smooth
    tolerance: &tolerances [0.008, 0.002, 5e-4, 1e-4]

  # The sup error stays near the jump's size, so read the M1 error.
  jump:
    title: "Schemes through a jump"
    <<: &jump {<<: *smooth, alpha: 1.5, horizon: 0.008}
    grading: [1, 2]
    n: *meshes
    beside: jump_adaptive

  jump_adaptive:
    title: "The adaptive mesh through a jump"
    <<: *jump
    tolerance: *tolerances

  # The scheme starts from the true solution just before it jumps, at t = 0.00227013782.
  # It inherits no error, so its delay is the time that it needs to catch up.
  restart:
    title: "Catching up with a jump"
    <<: *jump
    scheme: plain
    restart: 0.0022701378
    n: *meshes
