# Groups of banks that are exposed to each other. docs/networks.md explains the keys.
#
#   stefan-sweep run groups

results: results-groups

studies:
  banks:
    title: A core and a periphery, as the exposures grow
    groups:
      core: {density: "uniform:low=0.5,high=1.5", share: 1, drift: 0.5}
      periphery: {density: "uniform:low=0.3,high=2", share: 4, volatility: 1.2}
    exposures: [[0.9, 0.2], [1, 0.1]]
    alpha: {from: 0.2, to: 2, count: 10}
    horizon: 1
    engine: grid
    n: 400

  bail_out:
    title: Support for the core, and what it does for the periphery
    groups:
      core: {density: "uniform:low=0.5,high=1.5", share: 1, drift: [0, 0.5, 1, 2]}
      periphery: {density: "uniform:low=0.3,high=2", share: 4, volatility: 1.2}
    exposures: [[0.9, 0.2], [1, 0.1]]
    alpha: 1.5
    horizon: 1
    engine: grid
    scheme: shifted
    n: 400

  small_system:
    title: Ten core banks and forty others, in a common market
    groups:
      core: {density: "uniform:low=1.5,high=2.5", share: 1, correlation: 0.6}
      periphery: {density: "uniform:low=1,high=3", share: 4, correlation: 0.3}
    exposures: [[0.9, 0.2], [1, 0.1]]
    alpha: 1.5
    drift: 0.5
    horizon: 1
    particles: 50
    scheme: shifted
    n: 256
    repeats: 20000
    levels: [0.3, 0.6]
