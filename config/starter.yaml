# yaml-language-server: $schema=schema.json
#
#   stefan-sweep plan config.yaml     what it will take
#   stefan-sweep run config.yaml      then open out/report.html
#   stefan-sweep query out mine       what there is to ask for

results: out                  # relative to where the command is run

studies:
  mine:                       # any parameter given as a list is an axis
    density: {kind: monomial, a: [1, 2]}    # or {kind: gamma, shape: 1.5, scale: 0.5}
    alpha: [0.5, 1.0]         # the strength of the feedback
    horizon: 1e-4             # the final time
    n: [25, 50, 100]          # time steps
    particles: 1e6
    seed: [1, 2, 3]           # two or more give each rate an interval
    reference: 1600           # errors are measured against this finer mesh

  jump:
    density: {kind: gamma, shape: 1.5, scale: 0.5}
    alpha: 1.5
    horizon: 0.008
    n: [100, 400]
    engine: grid              # infinitely many particles, so no noise and no seed
    reference: limit          # the physical solution
