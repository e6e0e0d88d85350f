"""What each figure shows, as plain data that Matplotlib or Plotly then draws.

Start with `model`, which defines a Chart, and then `bound`, a short example. `CHARTS` below makes
each of a study's charts, and `selection` makes that of `query --plot`. `fit` makes a fit's.

A study's own are in `loss`, `errors`, `local_rates`, `noise`, `temperature`, `bound`, `outcomes`,
`repeats`, `risk`, `groups`, `neurons`, `freezing` and `sensitivity`.

These modules choose a picture for data with any axes:

    roles          which axis goes across, which into colours and which into panels
    quantities     a number for each run, as lines, a fan or a histogram
    maps           the same over two parameters, in colour
    curves         a curve for each run

All charts are built from `series`, `arrangement`, `styles` and `scales`.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from stefan_sweep.report.captions import total_note
from stefan_sweep.report.charts.bound import bound_chart
from stefan_sweep.report.charts.errors import cost_chart, error_chart
from stefan_sweep.report.charts.freezing import front_chart
from stefan_sweep.report.charts.groups import groups_chart
from stefan_sweep.report.charts.local_rates import local_rate_chart
from stefan_sweep.report.charts.loss import loss_chart
from stefan_sweep.report.charts.model import Chart, Medium
from stefan_sweep.report.charts.neurons import firing_rate_chart, steady_chart
from stefan_sweep.report.charts.noise import noise_chart
from stefan_sweep.report.charts.outcomes import outcome_chart
from stefan_sweep.report.charts.repeats import histogram_chart, tail_chart
from stefan_sweep.report.charts.risk import tranche_chart
from stefan_sweep.report.charts.sensitivity import sobol_chart
from stefan_sweep.report.charts.temperature import temperature_chart
from stefan_sweep.report.products import METRIC_FIGURES
from stefan_sweep.report.view import StudyView

ChartMaker = Callable[[StudyView, Medium], Chart]


def _with_total_note(make: ChartMaker, study: StudyView, medium: Medium) -> Chart:
    chart = make(study, medium)
    return replace(chart, notes=[*chart.notes[:1], total_note(study), *chart.notes[1:]])


# Where there are groups, these show their total.
_OF_TOTAL: dict[str, ChartMaker] = {
    "sobol": sobol_chart,
    "loss": loss_chart,
    "outcomes": outcome_chart,
    "histogram": histogram_chart,
    "tail": tail_chart,
    "tranches": tranche_chart,
    "errors": error_chart,
    **{name: partial(error_chart, metric=metric) for name, metric in METRIC_FIGURES.items()},
    "local_rates": local_rate_chart,
    "cost": cost_chart,
    "noise": noise_chart,
    "bound": bound_chart,
}
CHARTS: dict[str, ChartMaker] = {
    **{name: partial(_with_total_note, make) for name, make in _OF_TOTAL.items()},
    "front": front_chart,
    "groups": groups_chart,
    "firing_rate": firing_rate_chart,
    "steady": steady_chart,
    "temperature": temperature_chart,
    "voltage_density": temperature_chart,
}
