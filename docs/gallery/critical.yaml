results: results-gallery/critical
studies:
  critical:
    density: ["point:x=1", "uniform:low=0.5,high=1.5"]
    alpha: critical
    horizon: 1
    drift: {from: -1, to: 1, step: 0.25}
