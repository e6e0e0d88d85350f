results: results-gallery/blow_up
studies:
  blow_up:
    density: "truncnorm:a=-10,b=10,loc=0.3,scale=0.03"    # all start near the threshold
    leak: 1
    drift: 2
    volatility: 1.4
    reset: 1
    alpha: [0.5, 0.8, 0.95]
    horizon: 0.1
    engine: limit
