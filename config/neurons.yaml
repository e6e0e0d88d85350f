# Networks of integrate-and-fire neurons. X is the distance below the threshold.
# docs/networks.md explains the keys.
#
#   stefan-sweep run neurons

results: results-neurons

# The model of Cáceres, Carrillo and Perthame, with the threshold at 2 and the reset at 1.
defaults: &neuron {drift: 2, leak: 1, volatility: 1.4142135623730951, reset: 1}

studies:
  blow_up:
    title: A blow-up, and what follows it
    <<: *neuron
    density: "truncnorm:a=-10,b=10,loc=0.3,scale=0.03"
    alpha: 0.8
    horizon: 0.1
    engine: grid
    scheme: [plain, shifted]
    n: [250, 1000, 4000]
    reference: limit
    field: [0.01, 0.015, 0.02, 0.1]

  critical:
    title: The least coupling that blows up, by the neurons' distance from the threshold
    <<: *neuron
    density: {kind: point, x: [0.2, 0.4]}
    alpha: critical
    horizon: 1

  steady:
    title: Steady rates
    <<: *neuron
    refractory: [0, 0.025]
    alpha: {from: -1, to: 3, count: 201}
    engine: steady

  # Brunel's network in ms and mV, so that a rate of 0.038 is 38 Hz.
  brunel:
    title: A network that settles, or oscillates if its inhibition comes 1 ms later
    groups: {E: {share: 4, delay: 2}, I: {share: 1, delay: [2, 3]}}
    density: "uniform:low=0.5,high=20"
    leak: 0.05
    drift: -1
    volatility: 0.4472135954999579
    reset: 10
    refractory: 2
    exposures: [[100, -125], [100, -125]]
    noise_exposures: [[10, 62.5], [10, 62.5]]
    alpha: 1
    horizon: 200
    engine: [grid, particles]
    particles: 12500
    scheme: shifted
    n: 10000
    field: {times: [200], bins: 100}

  order:
    title: The order of the schemes, without a blow-up
    <<: *neuron
    density: "uniform:low=0.5,high=2"
    alpha: [-2, 0, 0.5]
    horizon: 3
    engine: grid
    scheme: [plain, shifted]
    n: {from: 400, to: 6400, factor: 2}
    reference: limit
