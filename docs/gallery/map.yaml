results: results-gallery/map
studies:
  map:
    density: {kind: gamma, shape: {from: 1.25, to: 2.5, step: 0.125}, scale: 0.5}
    alpha: {from: 0.5, to: 2.5, step: 0.125}
    horizon: 1
    engine: limit       # no mesh: each cell is the physical solution
