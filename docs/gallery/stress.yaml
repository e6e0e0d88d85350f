results: results-gallery/stress
studies:
  stress:
    density: {kind: samples, path: ../../data/example_samples.csv}
    alpha: 1.6
    horizon: 0.5
    cases:              # a shock is a list of knots [t, s]
      - {name: calm}
      - {name: slide, shock: [[0.1, 0], [0.4, -0.3]]}
      - {name: crash, shock: [[0.1, 0], [0.11, -0.3]]}
    engine: limit
    levels: 0.25
