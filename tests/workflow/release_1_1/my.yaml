# Written by release 1.1.0. Later ones must open `out` whole, and simulate nothing for it.
results: out
studies:
  banks:
    density: uniform:low=0.5,high=1.5
    alpha: 0.8
    horizon: 1
    drift: 0.2
    correlation: 0.4
    feedback: [linear, log]
    scheme: implicit
    n: [4, 8]
    particles: 200
    seed: [1, 2]
    scenario: [1, 2]
    levels: [0.3]
    reference: 16
  fronts:
    density: point:x=0.5
    horizon: 0.2
    engine: limit
    cases:
      - {alpha: 1}
      - {alpha: 0.4, delay: 0.05, shock: [[0, 0], [0.1, -0.2]]}
  critical:
    density: exponential:mean=2
    alpha: critical
    horizon: 1
