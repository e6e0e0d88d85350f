results: results-gallery
studies:
  cascade:
    density: "uniform:low=1,high=2"
    alpha: 1
    horizon: 1
    correlation: [0.3, 0.6]
    scenario: {from: 1, to: 200}    # paths of the market
    engine: grid
    scheme: bridge
    n: 400
    levels: 0.5                     # do half of the banks fail?
