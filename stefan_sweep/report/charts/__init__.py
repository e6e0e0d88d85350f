"""What each figure shows, apart from how it is drawn."""

from collections.abc import Callable
from functools import partial

from stefan_sweep.report.charts.bound import bound_chart
from stefan_sweep.report.charts.errors import cost_chart, error_chart
from stefan_sweep.report.charts.local_rates import local_rate_chart
from stefan_sweep.report.charts.loss import loss_chart
from stefan_sweep.report.charts.model import Chart, Medium
from stefan_sweep.report.charts.noise import noise_chart
from stefan_sweep.report.charts.outcomes import outcome_chart
from stefan_sweep.report.charts.temperature import temperature_chart
from stefan_sweep.report.products import OTHER_METRICS
from stefan_sweep.report.view import StudyView

CHARTS: dict[str, Callable[[StudyView, Medium], Chart]] = {
    "loss": loss_chart,
    "outcomes": outcome_chart,
    "errors": error_chart,
    **{name: partial(error_chart, metric=metric) for name, metric in OTHER_METRICS.items()},
    "local_rates": local_rate_chart,
    "cost": cost_chart,
    "noise": noise_chart,
    "temperature": temperature_chart,
    "bound": bound_chart,
}
