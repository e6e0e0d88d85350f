# With alpha below 0 the front retreats, as in the classical Stefan problem. See docs/findings.md.
results: results-melting
studies:
  order:
    title: "The order of convergence for melting"
    density: &gamma {kind: gamma, shape: 1.5, scale: 0.5}
    alpha: [-4, -1, -0.25]
    horizon: 1
    engine: grid
    scheme: [plain, bridge]
    grading: [1, 2]
    n: [100, 400, 1600, 6400, 25600]
    reference: limit

  field:
    title: "The temperature as the front retreats"
    density: *gamma
    alpha: -1
    horizon: 1
    engine: grid
    scheme: bridge
    grading: 2
    n: 1600
    field: {times: [0, 0.05, 0.25, 1], x_max: 3}
