"""The part of a study that a query asks for, as rows to print or as arrays to plot.

Start with `select`. In a query the time of every curve is called t, and each key of the cases may
be used like an axis. The *keys* of some axes are those axes together with such keys.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from stefan_sweep.analysis.between_rows import smoothly_at
from stefan_sweep.analysis.distances import Curve
from stefan_sweep.basics.errors import InputError
from stefan_sweep.datasets.conditions import ROUNDING, Condition, listed
from stefan_sweep.datasets.coordinates import ROW_DIMS, case_keys, with_case_keys
from stefan_sweep.datasets.curves import StudyCurves
from stefan_sweep.datasets.rows import Rows
from stefan_sweep.datasets.variables import CURVES
from stefan_sweep.inputs.values import finite_number, label, shown, suggestion
from stefan_sweep.model.problem import PROBLEM_KEYS

# Axes that only count entries, and end in NaN where a problem has fewer than another.
_PADDED = ("jump", "limit_row", "mesh", "state")
# A statistic on a reference's mesh has this axis, and may stand beside one that lacks it.
_FINE = "reference_n"


def list_variables(study: xr.Dataset) -> Rows:
    """A row for each variable, with its axes and its description."""
    rows = [(v, " ".join(_axes(study, v)), _described(study[v])) for v in _variables(study)]
    return Rows(["variable", "axes", "description"], rows)


def _described(variable: xr.DataArray) -> str:
    unit = variable.attrs.get("units", "")
    return variable.attrs["description"] + (unit and f" In {unit}.")


def list_parameters(study: xr.Dataset) -> Rows:
    """A row for each axis and each fixed parameter, with its values."""
    axes = _axes(study, "error" if "error" in study else "seconds")
    axes += [
        axis
        for axis in ("group", "level", "quantile", "tranche", "parameter")
        if axis in study.dims
    ]
    names = [*_keys(study, list(dict.fromkeys(axes))), *_fixed(study)]
    return Rows(["parameter", "values"], [(name, listed(_labels(study, name))) for name in names])


@dataclass(frozen=True)
class Selection:
    """The variables `names` of a dataset that has been narrowed by a query's conditions.

    No values have been read yet. `axes` are the variables' axes, without a curve's time. `when` is
    the condition on that time, and is None unless the variables are curves.
    """

    study: xr.Dataset
    names: list[str]
    axes: list[str]
    when: Condition | None

    def rows(self) -> Rows:
        """A row for each position, and for a curve each time. Only the needed chunks are read."""
        study, axes = self.study, self.axes
        places = (
            zip(*(_labels(study, name) for name in _keys(study, [axis])), strict=True)
            for axis in axes
        )
        points = (sum(parts, ()) for parts in product(*places))
        keys = _keys(study, axes) + ["t"] * bool(self.when)
        if self.when:
            reader = StudyCurves(study)
            runs = list(zip(points, reader.points(axes), strict=True))
            first, *others = (
                _curve_rows([(at, reader.curve(name, k)) for at, k in runs], self.when)
                for name in self.names
            )
            together = zip(first, *others, strict=True)
            rows = [(*row, *(other[-1] for other in rest)) for row, *rest in together]
        else:
            columns = [self.array(name).values.ravel().tolist() for name in self.names]
            padded = any(axis in _PADDED for axis in axes)
            rows = [
                (*point, *values)
                for point, *values in zip(points, *columns, strict=True)
                if not (padded and np.isnan(values[0]))
            ]
        stored = {"t": "horizon"} | {str(name): str(name) for name in study.variables}
        units = {k: study[own].attrs.get("units", "") for k, own in stored.items() if own in study}
        return Rows([*keys, *self.names], rows, len(keys), units)

    def array(self, name: str) -> xr.DataArray:
        """One variable over all the axes. A curve needs single times, which become the axis t."""
        study, sizes = self.study, {axis: self.study.sizes[axis] for axis in self.axes}
        coords = {k: v.variable for k, v in study.coords.items() if set(v.dims) <= sizes.keys()}
        if not self.when:
            return xr.DataArray(study[name].variable.set_dims(sizes), coords)
        reader, parts = StudyCurves(study), self.when.parts
        curves = (reader.curve(name, index) for index in reader.points(self.axes))
        values = [
            [next((y for _, y in _sampled(curve, self.when, part)), np.nan) for part in parts]
            for curve in curves
        ]
        coords["t"] = xr.Variable("t", [float(finite_number("t", part)) for part in parts])
        coords["t"].attrs["units"] = study["horizon"].attrs.get("units", "")
        return xr.DataArray(np.reshape(values, (*sizes.values(), -1)), coords, [*sizes, "t"])


def select(
    study: xr.Dataset, asked: Sequence[str], conditions: Mapping[str, Condition]
) -> Selection:
    """Narrow a study to the variables and labels asked for. What it lacks is refused."""
    names = _checked_variables(study, asked)
    name, conditions = _widest(study, names), dict(conditions)
    axes, is_curve = _axes(study, name), _is_curve(study, name)
    if _FINE not in axes and any(_FINE in study[each].dims for each in names):
        axes.append(_FINE)
    # A curve's time may also go by its stored name, and t may stand for a field's time.
    for alias, own in ((CURVES.get(name), "t"), ("t", "field_t")):
        if alias in conditions and own in axes and own not in conditions:
            conditions[own] = conditions.pop(alias)
    _check_conditions(study, name, axes, conditions)
    when = conditions.pop("t", Condition("t", ":")) if is_curve else None
    axes = axes[:-1] if is_curve else axes
    positions: dict[str, list[int]] = {}
    for key in filter(conditions.__contains__, _keys(study, axes)):
        found, axis = conditions[key].positions(_labels(study, key)), str(study[key].dims[0])
        within = set(found)
        positions[axis] = [k for k in positions.get(axis, found) if k in within]
        if not positions[axis]:
            raise InputError(f"No case has {conditions[key]} and the other values. Ask for fewer.")
    return Selection(study.isel(positions), names, axes, when)


def _check_conditions(
    study: xr.Dataset, name: str, dims: list[str], conditions: Mapping[str, Condition]
) -> None:
    """Refuse a condition on anything but an axis, unless it names a parameter's only value."""
    axes, fixed = _keys(study, dims), _fixed(study)
    for axis, condition in conditions.items():
        if axis in fixed:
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


def _variables(study: xr.Dataset) -> list[str]:
    return sorted(map(str, study.data_vars))


def _fixed(study: xr.Dataset) -> list[str]:
    """The parameters that have a single value, and no axis."""
    return sorted(str(name) for name, coordinate in study.coords.items() if not coordinate.ndim)


def _is_curve(study: xr.Dataset, variable: str) -> bool:
    return variable in CURVES or ROW_DIMS["t"] in study[variable].dims


def _axes(study: xr.Dataset, variable: str) -> list[str]:
    """The axes as a query names them: every curve's time is t."""
    dims = list(map(str, study[variable].dims))
    return [*dims[:-1], "t"] if _is_curve(study, variable) else dims


def _keys(study: xr.Dataset, axes: Sequence[str]) -> list[str]:
    return with_case_keys(axes, case_keys(study))


def _labels(study: xr.Dataset, axis: str) -> list[Any]:
    return study[axis].values.ravel().tolist()


def _widest(study: xr.Dataset, names: Sequence[str]) -> str:
    return max(names, key=lambda each: len({*study[each].dims} - {_FINE}))


def _checked_variables(study: xr.Dataset, asked: Sequence[str]) -> list[str]:
    """The stored names of the variables asked for, which must exist and fit into one table.

    In a study of limits, `loss` stands for `limit_loss`, and so on for the other curves.
    """
    known = _variables(study)
    names = [f"limit_{k}" if k not in known and f"limit_{k}" in CURVES else k for k in asked]
    for name, typed in zip(names, asked, strict=True):
        if name not in known:
            raise InputError(
                f"The study has no variable {shown(typed)}.{suggestion(typed, known)} "
                f"Its variables are: {', '.join(known)}."
            )
    widest = _widest(study, names)
    for name in names:
        dims, needed = study[name].dims, study[widest].dims
        has_own_rows = _is_curve(study, widest) or any(axis in _PADDED for axis in needed)
        is_alike = dims == needed and CURVES.get(name) == CURVES.get(widest)
        if not (is_alike if has_own_rows else set(dims) <= {*needed, _FINE} and name not in CURVES):
            first, second = sorted([widest, name], key=names.index)
            raise InputError(f"{first} and {second} do not share rows. Ask for one at a time.")
    return names


def _curve_rows(
    curves: Sequence[tuple[tuple[Any, ...], Curve]], when: Condition
) -> list[tuple[Any, ...]]:
    """The rows (*labels, t, value) of labelled curves. A time that none reaches is refused."""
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
    """The pairs (t, value): the curve's own rows in a range, or its value at a time it covers."""
    if ":" in part:
        low, high = when.ends(part)
        inside = (low <= curve.t) & (curve.t <= high)
        return list(zip(curve.t[inside].tolist(), curve.loss[inside].tolist(), strict=True))
    asked = float(finite_number(when.axis, part))
    # A mesh time that rounding put just after the typed one must not give the step before.
    same = curve.t[np.abs(curve.t - asked) <= ROUNDING * abs(asked)]
    t = same[-1] if len(same) else asked
    return (
        [(asked, smoothly_at(curve, np.array([t])).item())]
        if curve.t[0] <= t <= curve.t[-1]
        else []
    )
