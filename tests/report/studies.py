"""Small studies that between them have every table and figure."""

import json

from stefan_sweep.report.view import StudyView

# Markup of HTML, Markdown, Jinja and LaTeX, and characters that the fonts lack.
AWKWARD_TITLE = (
    '</script><img src=x onerror="document.title=1"> [a](b) *c* | 100% of $_{x}^#~\\input & '
    "{{ 7 * 7 }} αβΓΩς ≤ é ł 温度 🙂"
)
STUDIES = """
monomials:
  <<: &monomials
    density: {kind: monomial, a: [1, 2]}
    alpha: [0.5, 1.0]
    horizon: 1e-4
    n: [20, 10, 40]
  engine: binomial
  particles: 1e7
  seed: [1, 2, 3]
  reference: [160, limit]
  printed: table1
  bound: true
  beside: free
free:
  <<: *monomials
  density: {kind: monomial, a: [2, 1]}
  alpha: 1
  engine: grid
  reference: limit
jump:
  <<: &jump
    density: {kind: gamma, shape: 1.5, scale: 0.5}
    alpha: 1.5
    horizon: 0.1
    engine: grid
    reference: limit
  n: [100, 400, 3000]
  scheme: [plain, bridge]
  field: {times: [0, 0.002, 0.01], x_max: 3, bins: 1500}
  bound: true
  beside: adaptive
adaptive: {<<: *jump, tolerance: [0.1, 0.05]}
restarts: {<<: *jump, n: 50, restart: [0, 0.002]}
noise:
  <<: *jump
  n: [5, 10]
  engine: binomial
  particles: [1e9, 1e3]
  reference: [grid, limit]
curves: {density: "exponential:mean=2", alpha: 1, horizon: [0.1, 0.2], n: 1, engine: grid}
map:
  density: "exponential:mean=1"
  alpha: {from: 0.25, to: 2.25, count: 9}
  horizon: {from: 0.001, to: 0.1, count: 9, log: true}
  engine: limit
drawn:
  density: "exponential:mean=1"
  sample: {count: 16, alpha: [0.25, 2], horizon: [0.01, 0.1]}
  engine: limit
risk:
  density: "point:x=0.5"
  alpha: 0.5
  horizon: 1
  correlation: [0.3, 0.6]
  scenario: {from: 1, to: 12}
  engine: grid
  n: 10
  levels: [0.6, 0.7]
  tranches: [0, 0.5, 0.8]
estimated:
  density: "point:x=1"
  alpha: 0.5
  horizon: 1
  correlation: [0, 0.6]
  levels: 0.7
  quantiles: 0.9
  tranches: [0, 0.5, 0.8]
  precision: 0.3
banks:
  density: "point:x=0.5"
  alpha: 0.5
  horizon: 1
  correlation: [0, 0.6]
  engine: [particles, grid]
  particles: 12
  repeats: 300
  n: 10
  levels: 0.75
named:
  density: ["point:x=0.5", "uniform:high=1"]
  cases: [{name: <img src=x>, alpha: 0.5, n: 4}, {name: b, alpha: 0.7, n: 8}]
  horizon: 1
  engine: grid
  reference: 16
smooth: {<<: *jump, alpha: 0.8, n: [10, 20, 40], scheme: [bridge, plain]}
tail: &tail
  density: "lognorm:s=2"
  alpha: 1
  horizon: 0.1
  engine: grid
  n: 20
  field: {times: [0, 0.1], x_max: front}
groups:
  groups:
    core: {density: "uniform:low=0.5,high=1.5", share: 1, drift: [0, 0.5]}
    <b>periphery: {density: "uniform:low=0.3,high=2", share: 4}
  exposures: [[0.9, 0.2], [1, 0.1]]
  alpha: [0.5, 1]
  horizon: 1
  engine: grid
  n: 20
spikes:
  <<: &neurons {leak: 1, reset: 1, drift: 2, volatility: 1.4}
  density: "uniform:low=1,high=2"
  alpha: [0.25, 0.5]
  horizon: 2
  engine: grid
  n: [20, 40]
  reference: limit
  levels: 0.1
  field: {times: [0, 1, 2], bins: 20}
steady: {<<: *neurons, alpha: {from: 0.5, to: 2.5, count: 9}, engine: steady}
sobol:
  density: "point:x=1"
  horizon: [0.5, 1]
  engine: grid
  n: 2
  sample: {count: 16, indices: true, alpha: [0.2, 1], drift: [-1, 1]}
threshold:
  density: "point:x=1"
  alpha: 0
  horizon: [1, 100]
  drift: {threshold: [-1, 1], final_loss: 0.5}
ice:
  freezing: {material: water, undercooling: [2, 10]}
  horizon: 60
  engine: limit
  field: [10, 60]
layer:
  freezing:
    material: water
    undercooling: [[[0, 20], [0.001, 120], [0.002, 0]], [[0, 9], [0.01, 9]]]
  horizon: 5
  engine: grid
  n: [10, 20]
brunel:
  neurons:
    {tau_m: 20, v_threshold: 20, v_reset: 10, refractory: 2, delay: 1.5, input_noise: 3,
     mean_input: 22, synapses: 100, groups: {E: {weights: 0.1}, I: {weights: [-0.3, -0.5]}}}
  horizon: 50
  engine: grid
  n: 50
  field: {times: [10, 50], bins: 50}
wide: {<<: *tail, field: {times: [0, 0.1], x_max: 550}}
"""


def beside(datasets, name):
    """The datasets that a study lists under `beside`."""
    return {other: datasets[other] for other in json.loads(datasets[name].attrs["beside"])}


def view(datasets, name):
    return StudyView(datasets[name], beside(datasets, name))


def widened(dataset, count):
    """The study with so many values of α, each a copy of the first."""
    alphas = [(k + 1) / 100 for k in range(count)]
    return dataset.isel(alpha=[0] * count).assign_coords(alpha=alphas)


def series(panel, label):
    """The panel's one series with this label."""
    [found] = [one for one in panel.series if one.label == label]
    return found
