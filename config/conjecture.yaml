# Does the sup error fall like n^(-1/(2(a+1))) for the density 1/α − c·x^a?
# The grid has no noise and the limit is the true solution, so only the time step makes an error.
# See results-conjecture/conjecture/figures/local_rates.png, and docs/findings.md.
results: results-conjecture
studies:
  conjecture:
    title: "The conjectured rate 1/(2(a+1))"
    density: {kind: monomial, a: [0.5, 1, 1.5, 2, 3, 4, 5.5, 8]}
    alpha: 1.0
    horizon: 1e-4
    engine: grid
    n: [25, 50, 100, 200, 400, 800, 1600, 3200, 6400, 12800, 25600]
    reference: limit
    fit_from: 6400  # The coarser meshes only show how the slope settles.

  alphas:
    title: "The rate for several α"
    density: {kind: monomial, a: [1, 8]}
    alpha: [0.1, 0.5, 1.0, 1.5]
    horizon: 1e-4
    engine: grid
    n: [6400, 12800, 25600]
    reference: limit
