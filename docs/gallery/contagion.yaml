results: results-gallery/contagion
studies:
  contagion:
    groups:
      core: {density: "uniform:low=0.6,high=1", share: 1, drift: [0, 2]}
      periphery: {density: "uniform:low=1.2,high=2.4", share: 4, volatility: 0.5}
    exposures:          # what a full loss of the core, and of the periphery, costs each group
      - [1.5, 0.2]
      - [1.4, 0.3]
    alpha: 1
    horizon: 1
    engine: grid
    scheme: shifted
    n: 2000
