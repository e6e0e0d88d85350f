# Default cascades among banks that share a market factor. See docs/findings.md.
results: results-contagion
studies:
  # With common noise there is no limit solver, so a finer mesh of the same scenario is the reference.
  order:
    title: "The order of convergence with common noise"
    density: &gamma {kind: gamma, shape: 1.5, scale: 0.5}
    alpha: 0.5
    horizon: 1
    correlation: [0, 0.5]
    scenario: [1, 2, 3, 4, 5, 6, 7, 8]
    engine: grid
    scheme: [plain, bridge]
    n: [50, 100, 200, 400, 800, 1600]
    reference: 102400

  # All banks start alike, and 41% of them fail at once at t = 0.0984621.
  implicit:
    title: "The implicit scheme at a jump"
    <<: &cascade
      density: "point:x=0.5"
      alpha: 1
      horizon: 0.2
      engine: grid
      reference: limit
    scheme: &schemes [plain, implicit, bridge]
    n: [100, 400, 1600, 6400, 25600]

  implicit_particles:
    title: "The implicit scheme with particles"
    <<: *cascade
    engine: particles
    seed: [1, 2, 3]
    scheme: *schemes
    n: [100, 400, 1600, 6400]

  delay:
    title: "A shrinking delay approaches the jump"
    <<: *cascade
    delay: [0, 1e-5, 1e-4, 1e-3, 1e-2]
    scheme: bridge
    n: [1600, 6400, 25600]

  # The correlation leaves a bank's own risk as it is, and only ties its fate to the others'.
  systemic:
    title: "The chance of a systemic cascade"
    density: "uniform:low=1,high=2"
    alpha: 1
    horizon: 1
    drift: 0.5
    correlation: {from: 0, to: 0.8, step: 0.1}
    repeats: 20000
    engine: grid
    scheme: shifted
    n: 400
    levels: [0.5, 0.9]
