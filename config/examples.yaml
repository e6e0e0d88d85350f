# Problems beyond the paper's, as patterns for your own.
results: results-examples
studies:
  two_jumps:
    title: "Two bumps, two jumps"
    density:
      kind: mixture
      components:
        - {kind: gamma, weight: 0.4, shape: 8, scale: 0.025}
        - {kind: gamma, weight: 0.6, shape: 70, scale: 0.01}
    alpha: 1.0
    horizon: 0.06
    <<: &method {engine: grid, n: [100, 400, 1600, 6400], reference: limit}

  # A path is relative to this file.
  table:
    title: "A density from a table"
    density: {kind: table, path: ../data/example_table.csv}
    alpha: [1.0, 2.0]
    horizon: 0.5
    <<: *method

  samples:
    title: "A density from a sample of distances to default"
    density: {kind: samples, path: ../data/example_samples.csv}
    alpha: [1.0, 2.0]
    horizon: 1.0
    <<: *method

  # Next to the front, u climbs above 1/α as the jump at t = 0.00227 comes near.
  field:
    title: "The temperature before and after a jump"
    density: &gamma {kind: gamma, shape: 1.5, scale: 0.5}
    alpha: 1.5
    horizon: 0.004
    <<: *method
    scheme: bridge
    field: {times: [0, 0.001, 0.002, 0.00226, 0.004], x_max: 2, bins: 1000}

  # The theorem has two cases: the density starts below 1/α, or at it.
  bound_below:
    title: "The theorem's bound for ψ(0) > 0"
    density: *gamma
    alpha: [0.8, 1.5]
    horizon: 1.3
    <<: &bounded {<<: *method, n: [100, 400, 1600, 6400, 25600], bound: true}

  bound_critical:
    title: "The theorem's bound for ψ(0) = 0"
    density: {kind: monomial, a: [1, 2]}
    alpha: 1.0
    horizon: 1e-4
    <<: *bounded
