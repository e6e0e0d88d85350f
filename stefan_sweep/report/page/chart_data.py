"""A chart as the JSON from which plots.js draws it.

Its arrays are kept apart, in an ArrayPool, and the JSON refers to each by its number.
"""

import base64
import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

from stefan_sweep.model.densities import Floats
from stefan_sweep.report.charts import scales
from stefan_sweep.report.charts.model import Axis, Chart, Labels, Panel, Series
from stefan_sweep.report.charts.styles import COLOUR_SCALE
from stefan_sweep.report.naming import Naming
from stefan_sweep.report.wording import distinct, exact

Json = dict[str, Any]
_MOST_TICKS = 7


class ArrayPool:
    """All arrays of the page, each stored once as exact doubles. Most curves share their times."""

    def __init__(self) -> None:
        self._numbers: dict[bytes, int] = {}

    def add(self, values: Floats) -> int:
        """Store an array unless the pool has it, and return its number."""
        return self._numbers.setdefault(values.astype("<f8").tobytes(), len(self._numbers))

    @property
    def encoded(self) -> list[str]:
        """The arrays in the order of their numbers, as little-endian doubles in Base64."""
        return [base64.b64encode(content).decode() for content in self._numbers]


def chart_data(chart: Chart, arrays: ArrayPool, naming: Naming) -> Json:
    """A chart's JSON, with a picker for each axis on which its panels or series differ."""
    of_panels = _choices(panel.where for panel in chart.panels)
    of_series = _choices(series.where for panel in chart.panels for series in panel.series)
    # A picker of panels is always set to one choice. A picker of series also offers "all".
    pickers = [
        {"axis": axis, "label": naming.heading(axis), "choices": own, "all": axis not in of_panels}
        for axis, own in (of_panels | of_series | of_panels).items()
        if len(own) > 1
    ]
    return {
        "title": chart.title,
        "caption": " ".join(distinct([*chart.notes, *chart.hints])),
        "pickers": pickers,
        "panels": [_panel(panel, arrays) for panel in chart.panels],
    }


def _choices(places: Iterable[Labels]) -> dict[str, list[str]]:
    """For each axis, the distinct labels that these panels or series have on it."""
    found = defaultdict(list)
    for where in places:
        for axis, label in where.items():
            found[axis].append(label)
    return {axis: distinct(labels) for axis, labels in found.items()}


def _panel(panel: Panel, arrays: ArrayPool) -> Json:
    data: Json = {"title": panel.title, "note": panel.note, "where": dict(panel.where)}
    data["caption"] = panel.caption
    data["x"] = _axis(panel.x, scales.x_span(panel))
    data["y"] = _axis(panel.y, scales.y_span(panel))
    data["series"] = [_series(series, panel, arrays) for series in panel.drawn]
    if scale := panel.colour_scale:
        ticks = list(scales.colour_ticks(scale).items())
        data["colourScale"] = {"label": scale.label, "ramp": COLOUR_SCALE, "ticks": ticks}
    if tiles := panel.tiles:
        data["tiles"] = {name: arrays.add(values) for name, values in vars(tiles).items()}
        data["tiles"]["colourValues"] = _colour_values(tiles.values, panel, arrays)
    return data


def _axis(axis: Axis, span: scales.Span) -> Json:
    """An axis's JSON. Plotly chooses the ticks and the range of a linear axis of numbers."""
    # Plotly's own logarithmic ticks show 0.02 as a bare 2.
    ticks = scales.ticks(axis, span, _MOST_TICKS) if axis.logarithmic or axis.names else []
    texts = list(axis.names or map(exact, ticks))
    # Plotly's own range could leave out some of these ticks.
    ends = list(map(math.log10, span)) if axis.logarithmic else axis.limits
    return {"label": axis.label, "type": axis.scale, "range": ends, "ticks": ticks, "texts": texts}


def _colour_values(values: Floats | None, panel: Panel, arrays: ArrayPool) -> dict[str, int] | None:
    """The values to show under the pointer, and their positions on the panel's colour scale."""
    if values is None or not panel.colour_scale:
        return None
    return {"values": arrays.add(values), "shares": arrays.add(panel.colour_scale.share(values))}


def _series(series: Series, panel: Panel, arrays: ArrayPool) -> Json:
    return asdict(series.style) | {
        "x": arrays.add(panel.x.drawable(series.x)),
        "y": arrays.add(panel.y.drawable(series.y)),
        "band": [arrays.add(panel.y.drawable(end)) for end in series.band or ()],
        "bars": [arrays.add(edges) for edges in series.bars or ()],
        "label": series.full_label,
        "endLabel": series.end_label,
        "stepped": series.stepped,
        "colourValues": _colour_values(series.colour_values, panel, arrays),
        "hollow": list(series.hollow),
        "where": dict(series.where),
    }
