# Where the front jumps, and when. Each point is the physical solution. See docs/findings.md.
results: results-phases
studies:
  shape:
    title: "Jumps over α and the Gamma law's shape"
    density: {kind: gamma, shape: {from: 0.55, to: 3, step: 0.05}, scale: 0.5}
    alpha: {from: 0.06, to: 3, step: 0.06}
    horizon: 1
    engine: limit

  drift:
    title: "Jumps over α and the drift, when all start alike"
    density: "point:x=1"
    alpha: {from: 1, to: 3.5, count: 26}
    drift: {from: -3, to: 2, step: 0.2}
    horizon: 1
    engine: limit

  # The borders of these maps, to four digits.
  critical_shape:
    title: "The critical α over the Gamma law's shape"
    density: {kind: gamma, shape: {from: 1, to: 3, step: 0.25}, scale: 0.5}
    alpha: critical
    horizon: 1

  critical_drift:
    title: "The critical α over the drift"
    density: "point:x=1"
    alpha: critical
    drift: {from: -3, to: 2, step: 0.5}
    horizon: 1
