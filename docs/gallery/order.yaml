results: results-gallery/order
studies:
  order:
    density: {kind: gamma, shape: 1.5, scale: 0.5}
    alpha: 0.8
    horizon: 1.3
    engine: grid
    scheme: [plain, bridge]
    grading: 2          # steps are shortest at the start
    n: {from: 50, to: 3200, factor: 2}
    reference: limit
