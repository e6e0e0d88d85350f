results: results-gallery/tranches
studies:
  tranches:
    density: "uniform:low=1,high=2"
    alpha: 0.8
    horizon: 1
    drift: 0.5
    correlation: {from: 0, to: 0.8, count: 9}
    tranches: [0, 0.03, 0.07, 0.1, 0.15, 0.3]
    recovery: 0.4
    precision: 0.05
