# Written by the first release. Later ones must open `out` whole, and simulate nothing for it.
results: out
studies:
  noisy:
    density: {kind: monomial, a: 2}
    alpha: 1
    horizon: 1e-4
    n: [4, 8]
    particles: 1000
    seed: [1, 2]
    reference: 16
  exact:
    density: {kind: gamma, shape: 1.5, scale: 0.5}
    alpha: 0.8
    horizon: 1.3
    n: [10, 20]
    engine: grid
    reference: limit
    field: {times: [0.5], bins: 20}
