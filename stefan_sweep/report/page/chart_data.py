"""A chart as the JSON that the page's script draws."""

import base64
import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

from stefan_sweep.model.densities import Floats
from stefan_sweep.report.charts import scales
from stefan_sweep.report.charts.model import Axis, Chart, Labels, Panel, Series
from stefan_sweep.report.charts.styles import SCALE
from stefan_sweep.report.wording import distinct, exact, symbol

_MOST_TICKS = 7


class ArrayPool:
    """Each distinct array once, as exact doubles. Most curves share their times."""

    def __init__(self) -> None:
        self._places: dict[bytes, int] = {}

    def add(self, values: Floats) -> int:
        return self._places.setdefault(values.astype("<f8").tobytes(), len(self._places))

    @property
    def encoded(self) -> list[str]:
        return [base64.b64encode(content).decode() for content in self._places]


def chart_data(chart: Chart, arrays: ArrayPool) -> dict[str, Any]:
    of_panels = _choices(panel.where for panel in chart.panels)
    of_series = _choices(series.where for panel in chart.panels for series in panel.series)
    # One panel must be picked, while all its series can be shown together.
    pickers = [
        {"axis": axis, "symbol": symbol(axis), "choices": choices, "all": axis not in of_panels}
        for axis, choices in (of_panels | of_series | of_panels).items()
        if len(choices) > 1
    ]
    return {
        "title": chart.title,
        "caption": " ".join([chart.caption, *chart.hints]),
        "pickers": pickers,
        "panels": [_panel(panel, arrays) for panel in chart.panels],
    }


def _choices(places: Iterable[Labels]) -> dict[str, list[str]]:
    found = defaultdict(list)
    for where in places:
        for axis, label in where.items():
            found[axis].append(label)
    return {axis: distinct(labels) for axis, labels in found.items()}


def _panel(panel: Panel, arrays: ArrayPool) -> dict[str, Any]:
    return {
        "title": panel.title,
        "note": panel.note,
        "where": dict(panel.where),
        "x": _axis(panel.x, scales.x_span(panel)),
        "y": _axis(panel.y, scales.y_span(panel)),
        "colours": panel.colours and _colours(panel.colours),
        "tiles": _tiles(panel, arrays),
        "series": [_series(series, panel, arrays) for series in panel.drawn],
    }


def _axis(axis: Axis, span: scales.Span) -> dict[str, Any]:
    # Plotly's own logarithmic ticks show 0.02 as a bare 2.
    ticks = scales.ticks(axis, span, _MOST_TICKS) if axis.log or axis.names else []
    texts = list(axis.names or map(exact, ticks))
    # Its own range could leave out some of them.
    limits = list(map(math.log10, span)) if axis.log else axis.limits
    return {"label": axis.label, "log": axis.log, "range": limits, "ticks": ticks, "texts": texts}


def _colours(scale: Axis) -> dict[str, Any]:
    ticks = scales.colour_ticks(scale)
    return {"label": scale.label, "ramp": SCALE, "ticks": list(ticks), "texts": [*ticks.values()]}


def _shaded(values: Floats | None, panel: Panel, arrays: ArrayPool) -> dict[str, int] | None:
    if values is None or not panel.colours:
        return None
    return {"values": arrays.add(values), "shares": arrays.add(panel.colours.share(values))}


def _tiles(panel: Panel, arrays: ArrayPool) -> dict[str, Any] | None:
    if not panel.tiles:
        return None
    places = {name: arrays.add(getattr(panel.tiles, name)) for name in ("x", "y")}
    edges = {"xEdges": arrays.add(panel.tiles.x_edges), "yEdges": arrays.add(panel.tiles.y_edges)}
    return places | edges | {"shades": _shaded(panel.tiles.values, panel, arrays)}


def _series(series: Series, panel: Panel, arrays: ArrayPool) -> dict[str, Any]:
    return asdict(series.style) | {
        "x": arrays.add(panel.x.drawable(series.x)),
        "y": arrays.add(panel.y.drawable(series.y)),
        "spread": [arrays.add(panel.y.drawable(end)) for end in series.spread or ()],
        "label": series.full_label,
        "endLabel": series.end_label,
        "stepped": series.stepped,
        "shades": _shaded(series.shades, panel, arrays),
        "hollow": list(series.hollow),
        "where": dict(series.where),
    }
