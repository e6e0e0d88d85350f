results: results-gallery/bifurcation
studies:
  bifurcation:
    leak: 1
    drift: 2
    volatility: 1.4142135623730951
    reset: 1
    refractory: [0, 0.025]
    alpha: {from: 0, to: 3, step: 0.02}
    engine: steady
