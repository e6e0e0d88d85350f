results: results-gallery/cascade
studies:
  cascade:
    density: "uniform:low=1,high=2"
    alpha: 1
    horizon: 1
    correlation: [0.3, 0.6]
    particles: 50                   # or engine: grid, for infinitely many
    repeats: 1e5                    # independent banking systems
    scheme: shifted
    n: 256
    levels: 0.5                     # do half of the banks fail?
