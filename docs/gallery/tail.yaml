results: results-gallery/tail
studies:
  tail:
    density: "uniform:low=1,high=2"
    alpha: [0.4, 0.8, 1.2]          # three strengths of contagion
    horizon: 1
    drift: 0.5
    correlation: 0.4
    levels: [0.6]
    precision: 0.05                 # in place of n, scheme and repeats
