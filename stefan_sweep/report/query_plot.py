"""A quick picture of a query: a line for each combination of the axes that vary."""

import io
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import style
from matplotlib.figure import Figure

from stefan_sweep.basics.errors import InputError
from stefan_sweep.datasets.rows import Rows
from stefan_sweep.datasets.variables import CURVES, VARIABLES
from stefan_sweep.inputs.values import label, shown
from stefan_sweep.store.disk import write_whole

FORMATS = ("png", "pdf", "svg")
_SIZES = ("n", "tolerance", "particles")
_MOST_LINES = 200
_MOST_IN_LEGEND = 20
_MOST_TICKS = 10


def save_plot(rows: Rows, variables: Sequence[str], path: Path) -> None:
    form = path.suffix.lower().removeprefix(".")
    if form not in FORMATS or path.is_dir():
        raise InputError(
            f"--plot = {shown(path)} is no picture's name. End it in .{', .'.join(FORMATS)}."
        )
    picture = io.BytesIO()
    with style.context("tableau-colorblind10"):
        draw(rows, variables).savefig(picture, format=form, dpi=150)
    write_whole(path, picture.getvalue())


def draw(rows: Rows, variables: Sequence[str]) -> Figure:
    columns = {name: [row[k] for row in rows.values] for k, name in enumerate(rows.columns)}
    axes = [name for name in columns if name not in variables]
    varying = [axis for axis in axes if len(set(columns[axis])) > 1]
    along = _horizontal(varying, columns)
    lines = _lines(columns, [axis for axis in varying if axis != along])

    figure = Figure(figsize=(7.5, 4.5), layout="constrained")
    panel = figure.subplots()
    for name in variables:
        for point, members in lines.items():
            members = sorted(members, key=columns[along].__getitem__)
            x, y = ([columns[column][k] for k in members] for column in (along, name))
            legend = ", ".join(filter(None, [name if len(variables) > 1 else "", point]))
            look = _look(name, along, len(panel.lines))
            panel.plot(x, y, label=legend, **look)
    if along in _SIZES:
        panel.set_xscale("log")
        if len(sizes := sorted(set(columns[along]))) <= _MOST_TICKS:
            panel.set_xticks(sizes, [f"{size:g}" for size in sizes])
            panel.set_xticks([], minor=True)
        if "rate" not in variables[0] and all(np.min(columns[name]) > 0 for name in variables):
            panel.set_yscale("log")
    panel.set(xlabel=along, ylabel=", ".join(variables))
    panel.set_title(_point(columns, [a for a in axes if a not in varying], 0), fontsize="medium")
    if 1 < len(panel.lines) <= _MOST_IN_LEGEND:
        figure.legend(loc="outside right upper", fontsize="small", frameon=False)
    return figure


def _horizontal(varying: Sequence[str], columns: dict[str, list[Any]]) -> str:
    if not varying:
        raise InputError("--plot needs two or more values, along some axis. Select more.")
    numeric = [axis for axis in varying if not isinstance(columns[axis][0], str) and axis != "seed"]
    return next(axis for axis in ("x", "t", *_SIZES, *numeric, *varying) if axis in varying)


def _lines(columns: dict[str, list[Any]], axes: Sequence[str]) -> dict[str, list[int]]:
    """The rows of each line, under its name."""
    lines = defaultdict(list)
    for row in range(len(next(iter(columns.values())))):
        lines[_point(columns, axes, row)].append(row)
    if len(lines) > _MOST_LINES:
        raise InputError(
            f"--plot would draw {len(lines):,} lines, and takes {_MOST_LINES}. "
            f"Select values of {', '.join(axes)}."
        )
    return lines


def _point(columns: dict[str, list[Any]], axes: Sequence[str], row: int) -> str:
    return ", ".join(f"{axis} = {label(columns[axis][row])}" for axis in axes)


def _look(variable: str, along: str, number: int) -> dict[str, Any]:
    # The palette has ten colours, so dashes tell the next ten lines apart.
    look: dict[str, Any] = {"linestyle": "--" if number // 10 % 2 else "-", "linewidth": 1.2}
    if along not in ("t", "x"):
        look["marker"] = "o"
    elif variable in CURVES and not VARIABLES[variable].linear:
        look["drawstyle"] = "steps-post"
    return look
