results: results-gallery/bail_out
studies:
  bail_out:
    density: "point:x=0.5"    # a made-up system, whose banks all start alike
    alpha: {from: 1, to: 1.6, step: 0.1}
    horizon: 1
    drift: {threshold: [0, 2]}
