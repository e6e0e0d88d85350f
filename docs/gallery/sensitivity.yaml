results: results-gallery/sensitivity
studies:
  sensitivity:
    density: "uniform:low=0.5,high=1.5"    # made up, as the intervals are
    horizon: 1
    engine: grid
    scheme: shifted
    n: 100
    sample:
      count: 256
      indices: true
      alpha: [0.2, 1.5]
      drift: [-0.5, 0.5]
      volatility: [0.8, 1.2]
