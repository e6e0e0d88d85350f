results: results-gallery/field
studies:
  field:
    density: "lognorm:s=2"    # any law of scipy.stats
    alpha: 1
    horizon: 1
    engine: grid
    scheme: bridge
    n: 2000
    grading: 2
    field: {times: [0, 0.01, 0.1, 1], x_max: front}
