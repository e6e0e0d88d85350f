# Written by release 1.2.0. Later ones must open `out` whole, and simulate nothing for it.
results: out
studies:
  repeats:
    density: uniform:low=0.5,high=1.5
    alpha: 0.8
    horizon: 1
    asset_correlation: 0.2
    particles: 10
    scheme: shifted
    n: 8
    repeats: 200
    levels: [0.3]
    tranches: [0, 0.1]
  estimate:
    density: uniform:low=0.5,high=1.5
    alpha: 0.4
    horizon: 1
    correlation: 0.4
    particles: 10
    precision: 0.2
  ice:
    freezing: {material: water, undercooling: [2, 10]}
    horizon: 60
    engine: limit
    field: {times: [60], bins: 8}
  network:
    neurons: {tau_m: 20, v_threshold: 20, v_reset: 10, mean_input: 22, input_noise: 3,
              groups: {E: {synapses: 40, weights: 0.1}, I: {synapses: 10, weights: -0.5}}}
    horizon: 40
    engine: grid
    scheme: shifted
    n: 40
  steady:
    neurons: {tau_m: 20, v_threshold: 20, v_reset: 10, mean_input: 22, input_noise: 3}
    engine: steady
  threshold:
    density: point:x=0.5
    alpha: 0.4
    horizon: 1
    drift: {threshold: [0, 5], final_loss: 0.1}
