results: results-gallery/jump
studies:
  jump:
    density: {kind: gamma, shape: 1.5, scale: 0.5}
    alpha: 1.5
    horizon: 0.008
    engine: grid        # the scheme with infinitely many particles
    n: [100, 400, 1600, 6400, 25600]
    reference: limit    # the physical solution
