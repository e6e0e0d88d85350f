results: results-gallery/oscillation
studies:
  oscillation:
    neurons:            # Brunel's network, in ms and mV
      tau_m: 20
      v_threshold: 20
      v_reset: 10
      refractory: 2
      v_start_low: 0
      v_start_high: 19.5
      external_synapses: 1000
      external_weight: 0.1
      external_rate: 20
      groups:
        E: {share: 4, synapses: 1000, weights: 0.1, delay: 2}
        I: {share: 1, synapses: 250, weights: -0.5, delay: [2, 3]}
    horizon: 200
    engine: grid
    scheme: shifted
    n: 4000
