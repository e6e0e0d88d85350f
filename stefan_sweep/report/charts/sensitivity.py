"""The bar chart of Sobol's indices."""

import numpy as np

from stefan_sweep.datasets.coordinates import PARAMETER
from stefan_sweep.report.captions import sobol_subject
from stefan_sweep.report.charts import styles
from stefan_sweep.report.charts.arrangement import in_grid, shown_points
from stefan_sweep.report.charts.model import Axis, Chart, Medium, Panel, Series, Style
from stefan_sweep.report.view import StudyView
from stefan_sweep.report.wording import SOBOL_NOTE, symbol

_WIDTH = 0.38
# Each index, with its label, its colour, and its bars' place beside their parameter's tick.
_BARS = (
    ("sobol_first", "first-order index", styles.BLUE, -_WIDTH / 2),
    ("sobol_total", "total index", styles.VERMILION, _WIDTH / 2),
)


def sobol_chart(study: StudyView, medium: Medium) -> Chart:
    """A pair of bars for each parameter, and a panel for each point of the other axes."""
    names = list(map(symbol, study.pick(PARAMETER, {}).tolist()))
    places, axes = np.arange(len(names), dtype=float), study.sobol_axes
    across = Axis("parameter", False, (-0.5, len(names) - 0.5), places.tolist(), names)
    points, left_out = shown_points(study, axes, medium.most_panels, "points")
    panels = []
    for point in points:
        series = []
        for name, label, colour, offset in _BARS:
            value, low, high = (
                study.pick(f"{name}{end}", study.finest | dict(point))
                for end in ("", "_low", "_high")
            )
            x, style = places + offset, Style(colour, "none", "square")
            edges = x - _WIDTH / 2, x + _WIDTH / 2
            series.append(Series(x, value, style, label, band=(low, high), bars=edges))
        up = Axis("share of the variance")
        panels.append(Panel(study.describe(point), across, up, series, study.labels(point)))
    notes = [sobol_subject(study), SOBOL_NOTE, "The lines are 95% intervals.", left_out]
    return Chart("What matters most", in_grid(panels, study, axes), notes)
