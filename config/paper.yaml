# Section 5 of the paper, at its own size. This is what `make run` makes.
results: results
studies:
  table1:
    title: "Table 1: monomial densities"
    density: &monomials {kind: monomial, a: [1, 2, 4, 8]}
    alpha: &alphas [0.1, 0.5, 1.0, 1.5]
    horizon: 1e-4
    n: &meshes [25, 50, 100, 200, 400, 800]
    <<: &method {particles: 1e7, seed: [1, 2, 3], reference: 25600}
    printed: table1
    beside: table1_limit

  table1_limit:
    title: "Table 1: monomial densities without noise, against the physical solution"
    density: *monomials
    alpha: *alphas
    horizon: 1e-4
    n: *meshes
    engine: grid
    reference: limit
    printed: table1

  # As printed, this problem has a jump, and its sup error does not converge.
  figure1_printed:
    title: "Figure 1: α = 1.3 and T = 0.8, as printed"
    density: &gamma {kind: gamma, shape: 1.5, scale: 0.5}
    alpha: 1.3
    horizon: 0.8
    n: [25, 50, 100, 200, 400, 800, 1600]
    <<: *method
    reference: [25600, limit]
    printed: figure1

  # With α and T exchanged it has none, and behaves as the paper's text says.
  figure1_swapped:
    title: "Figure 1: α = 0.8 and T = 1.3, exchanged"
    density: *gamma
    alpha: 0.8
    horizon: 1.3
    n: [25, 50, 100, 200, 400, 800, 1600]
    <<: *method
    reference: [25600, limit]
    printed: figure1

  # Its cells are among those of table1, so it costs nothing more.
  figure2:
    title: "Figure 2: convergence from the critical density"
    density: {kind: monomial, a: [1, 2, 4]}
    alpha: [0.5, 1.0]
    horizon: 1e-4
    n: *meshes
    <<: *method

  figure3:
    title: "Figure 3: a jump"
    density: *gamma
    alpha: 1.5
    horizon: 0.008
    n: [25, 50, 100, 200, 400, 800, 1600]
    fit_from: 400    # coarser meshes jump so late that their M1 error follows no power law
    <<: *method
    reference: [25600, limit]
