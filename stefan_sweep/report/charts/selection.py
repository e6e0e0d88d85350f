"""A quick picture of a query: a line for each combination of the axes that vary."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from stefan_sweep.basics.errors import InputError
from stefan_sweep.datasets.rows import Rows
from stefan_sweep.datasets.variables import CURVES, VARIABLES
from stefan_sweep.engines.request import REPEATS
from stefan_sweep.report.charts import styles
from stefan_sweep.report.charts.model import Axis, Chart, Panel, Series, Style
from stefan_sweep.report.wording import joined, setting

_SIZES = ("n", "tolerance", "particles")
_MOST_LINES, _MOST_IN_LEGEND = 200, 20


def selection_chart(rows: Rows, variables: Sequence[str]) -> Chart:
    columns = {name: [row[k] for row in rows.values] for k, name in enumerate(rows.columns)}
    axes = [name for name in columns if name not in variables]
    if not (varying := [axis for axis in axes if len(set(columns[axis])) > 1]):
        raise InputError("--plot needs two or more values, along some axis. Select more.")
    numeric = [
        axis for axis in varying if not isinstance(columns[axis][0], str) and axis not in REPEATS
    ]
    along = next(axis for axis in ("x", "t", *_SIZES, *numeric, *varying) if axis in varying)
    names = list(dict.fromkeys(columns[along])) if isinstance(columns[along][0], str) else []
    x = np.array([names.index(name) for name in columns[along]] if names else columns[along])
    others, lines = [axis for axis in varying if axis != along], defaultdict(list)
    for row in range(len(x)):
        lines[_point(columns, others, row)].append(row)
    for members in lines.values():
        members.sort(key=x.__getitem__)
    if len(lines) > _MOST_LINES:
        raise InputError(
            f"--plot would draw {len(lines):,} lines, and takes {_MOST_LINES}. "
            f"Select values of {', '.join(others)}."
        )
    series: list[Series] = []
    for name in variables:
        for point, members in lines.items():
            kind = styles.of_kind(len(series))
            style = Style(kind.colour, kind.dash) if along in ("t", "x") else kind
            label = joined(name * (len(variables) > 1), point) * (len(lines) <= _MOST_IN_LEGEND)
            stepped = along == "t" and name in CURVES and not VARIABLES[name].linear
            y = np.array([columns[name][row] for row in members], float)
            series.append(Series(x[members], y, style, label, stepped=stepped))
    log = along in _SIZES
    falls = log and "rate" not in variables[0] and all((one.y > 0).all() for one in series)
    across = Axis(along, log, ticks=sorted(set(x)) if log or names else (), names=names)
    title = _point(columns, [axis for axis in axes if axis not in varying], 0)
    return Chart("", [[Panel(title, across, Axis(", ".join(variables), falls), series)]], [])


def _point(columns: dict[str, list[Any]], axes: Sequence[str], row: int) -> str:
    return joined(*(setting(axis, columns[axis][row]) for axis in axes))
