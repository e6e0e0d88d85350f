results: results-gallery
studies:
  oscillation:          # Brunel's network, in ms and mV
    groups:
      E: {share: 4, delay: 2}
      I: {share: 1, delay: [2, 3]}
    exposures: [[100, -125], [100, -125]]
    noise_exposures: [[10, 62.5], [10, 62.5]]
    alpha: 1
    density: "uniform:low=0.5,high=20"
    leak: 0.05
    drift: -1
    volatility: 0.4472135954999579
    reset: 10
    refractory: 2
    horizon: 200
    engine: grid
    scheme: shifted
    n: 4000
