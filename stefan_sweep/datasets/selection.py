"""From variables and conditions to rows: one for each value, with its place on every axis."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from stefan_sweep.analysis.distances import Curve
from stefan_sweep.basics.errors import InputError
from stefan_sweep.datasets.conditions import ROUNDING, Condition, listed
from stefan_sweep.datasets.curves import StudyCurves
from stefan_sweep.datasets.rows import Rows
from stefan_sweep.datasets.variables import CURVES
from stefan_sweep.inputs.values import finite_number, label, shown, suggestion
from stefan_sweep.model.problem import PROBLEM_KEYS

# Axes that only count entries, and end in NaN where a problem has fewer than another.
_PADDED = ("jump", "limit_row")


def list_variables(study: xr.Dataset) -> Rows:
    rows = [
        (v, " ".join(_axes(study, v)), study[v].attrs["description"]) for v in _variables(study)
    ]
    return Rows(["variable", "axes", "description"], rows)


def list_parameters(study: xr.Dataset) -> Rows:
    names = [*_axes(study, "error" if "error" in study else "steps"), *_fixed(study)]
    return Rows(["parameter", "values"], [(name, listed(_labels(study, name))) for name in names])


def select(study: xr.Dataset, names: Sequence[str], conditions: Mapping[str, Condition]) -> Rows:
    """Only the chunks that hold the selection are read."""
    _check_variables(study, names)
    name, axes, conditions = names[0], _axes(study, names[0]), dict(conditions)
    for stored, asked in ((CURVES.get(name), "t"), ("t", "field_t")):
        if stored in conditions and asked in axes and asked not in conditions:
            conditions[asked] = conditions.pop(stored)
    for axis, condition in conditions.items():
        if axis in (fixed := _fixed(study)):
            condition.positions(_labels(study, axis))
        elif (
            axis not in study.coords and (key := PROBLEM_KEYS.get(axis)) and key.default is not None
        ):
            condition.positions([key.default])
        elif axis not in axes:
            raise InputError(
                f"{shown(axis)} (= {shown(condition.text)}) is not an axis of {name}."
                f"{suggestion(axis, [*axes, *fixed])} Its axes are: "
                f"{', '.join(axes) or 'none'}. Fixed are: {', '.join(fixed)}."
            )
    labels = {axis: _labels(study, axis) for axis in (axes[:-1] if name in CURVES else axes)}
    positions = {
        axis: conditions[axis].positions(known) if axis in conditions else list(range(len(known)))
        for axis, known in labels.items()
    }
    points = product(*([labels[axis][k] for k in picked] for axis, picked in positions.items()))
    if name in CURVES:
        reader = StudyCurves(study.isel(positions))
        places = list(zip(points, reader.points(list(positions)), strict=True))
        first, *others = (
            _curve_rows([(at, reader.curve(each, k)) for at, k in places], conditions.get("t"))
            for each in names
        )
        together = zip(first, *others, strict=True)
        rows = [(*row, *(other[-1] for other in rest)) for row, *rest in together]
        return Rows([*axes, *names], rows)
    columns = [study[each].isel(positions).values.ravel().tolist() for each in names]
    padded = any(axis in _PADDED for axis in axes)
    rows = [
        (*point, *values)
        for point, *values in zip(points, *columns, strict=True)
        if not (padded and np.isnan(values[0]))
    ]
    return Rows([*axes, *names], rows)


def _variables(study: xr.Dataset) -> list[str]:
    return sorted(map(str, study.data_vars))


def _fixed(study: xr.Dataset) -> list[str]:
    return sorted(str(name) for name, coordinate in study.coords.items() if not coordinate.ndim)


def _axes(study: xr.Dataset, variable: str) -> list[str]:
    """The axes as a query names them: every curve's time is t."""
    dims = list(map(str, study[variable].dims))
    return [*dims[:-1], "t"] if variable in CURVES else dims


def _labels(study: xr.Dataset, axis: str) -> list[Any]:
    return study[axis].values.ravel().tolist()


def _check_variables(study: xr.Dataset, names: Sequence[str]) -> None:
    for name in names:
        if name not in (known := _variables(study)):
            raise InputError(
                f"The study has no variable {shown(name)}.{suggestion(name, known)} "
                f"Its variables are: {', '.join(known)}."
            )
    for name in names[1:]:
        if study[name].dims != study[names[0]].dims or CURVES.get(name) != CURVES.get(names[0]):
            raise InputError(f"{names[0]} and {name} do not share rows. Ask for one at a time.")


def _curve_rows(
    curves: Sequence[tuple[tuple[Any, ...], Curve]], when: Condition | None
) -> list[tuple[Any, ...]]:
    when = when or Condition("t", ":")
    rows = []
    for point, curve in curves:
        rows += [(*point, *row) for part in when.parts for row in _sampled(curve, when, part)]
    start, end = min(c.t[0] for _, c in curves), max(c.t[-1] for _, c in curves)
    for part in when.parts:
        if not any(_sampled(curve, when, part) for _, curve in curves):
            raise InputError(
                f"{when.axis} = {shown(part)} holds no time of these runs. They go from "
                f"{label(start)} to {label(end)}. Choose a time or a wider range in there."
            )
    return rows


def _sampled(curve: Curve, when: Condition, part: str) -> list[tuple[float, float]]:
    """The curve's own rows in a range, or its value at one time, if it reaches that."""
    if ":" in part:
        low, high = when.ends(part)
        inside = (low <= curve.t) & (curve.t <= high)
        return list(zip(curve.t[inside].tolist(), curve.loss[inside].tolist(), strict=True))
    asked = float(finite_number(when.axis, part))
    # A mesh time that rounding put just after the typed one must not give the step before.
    same = curve.t[np.abs(curve.t - asked) <= ROUNDING * abs(asked)]
    t = same[-1] if len(same) else asked
    return [(asked, curve.at(np.array([t])).item())] if curve.t[0] <= t <= curve.t[-1] else []
