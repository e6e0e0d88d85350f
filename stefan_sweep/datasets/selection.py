"""From variables and conditions to rows: one for each value, with its place on every axis."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np

from stefan_sweep.analysis.distances import Curve
from stefan_sweep.basics.errors import InputError
from stefan_sweep.datasets.arrays import Positions, StudyArrays
from stefan_sweep.datasets.conditions import ROUNDING, Condition
from stefan_sweep.datasets.rows import Rows
from stefan_sweep.inputs.values import finite_number, label, shown, suggestion

# The variables that are functions of time, and where their times are.
CURVES = {"loss": "t", "grid_loss": "t", "reference_loss": "reference_t", "limit_loss": "limit_t"}
# Axes that only count entries, and end in NaN where a problem has fewer than another.
_PADDED = ("jump", "limit_row")


def axes_of(study: StudyArrays, variable: str) -> list[str]:
    """The axes as a query names them: every curve's time is t."""
    dims = study.dims(variable)
    return [*dims[:-1], "t"] if variable in CURVES else list(dims)


def select(study: StudyArrays, names: Sequence[str], conditions: Mapping[str, Condition]) -> Rows:
    _check_variables(study, names)
    name, axes, conditions = names[0], axes_of(study, names[0]), dict(conditions)
    for stored, asked in ((CURVES.get(name), "t"), ("t", "field_t")):
        if stored in conditions and asked in axes and asked not in conditions:
            conditions[asked] = conditions.pop(stored)
    for axis, condition in conditions.items():
        if axis in study.fixed:
            condition.positions(study.labels(axis))
        elif axis not in axes:
            raise InputError(
                f"{shown(axis)} (= {shown(condition.text)}) is not an axis of {name}."
                f"{suggestion(axis, [*axes, *study.fixed])} Its axes are: "
                f"{', '.join(axes) or 'none'}. Fixed are: {', '.join(sorted(study.fixed))}."
            )
    labels = {axis: study.labels(axis) for axis in (axes[:-1] if name in CURVES else axes)}
    positions = {
        axis: conditions[axis].positions(known) if axis in conditions else list(range(len(known)))
        for axis, known in labels.items()
    }
    points = product(*([labels[axis][k] for k in picked] for axis, picked in positions.items()))
    if name in CURVES:
        curves = zip(points, _curves(study, name, positions), strict=True)
        return Rows([*axes, name], _curve_rows(list(curves), conditions.get("t")))
    columns = [study.read(each, positions).ravel().tolist() for each in names]
    padded = any(axis in _PADDED for axis in axes)
    rows = [
        (*point, *values)
        for point, *values in zip(points, *columns, strict=True)
        if not (padded and np.isnan(values[0]))
    ]
    return Rows([*axes, *names], rows)


def _check_variables(study: StudyArrays, names: Sequence[str]) -> None:
    for name in names:
        if name not in study.variables:
            raise InputError(
                f"The study has no variable {shown(name)}.{suggestion(name, study.variables)} "
                f"Its variables are: {', '.join(study.variables)}."
            )
    for name in names[1:]:
        if study.dims(name) != study.dims(names[0]) or CURVES.keys() & names:
            raise InputError(f"{names[0]} and {name} do not share rows. Ask for one at a time.")


def _curves(study: StudyArrays, name: str, positions: Positions) -> Iterator[Curve]:
    """Each selected curve at its own times, in C order."""
    loss = study.read(name, positions)
    t = np.broadcast_to(study.read(CURVES[name], positions), loss.shape)
    own = ~np.isnan(loss)
    if CURVES[name] == "t":
        # Runs that differ only in axes that the variable lacks have one mesh.
        first_run = {dim: [0] for dim in study.dims("on_mesh") if dim not in study.dims(name)}
        own &= study.read("on_mesh", {**first_run, **positions}).reshape(loss.shape)
    if not own.any(axis=-1).all():
        raise study.damaged(f"a chunk of {name} is missing")
    for run in np.ndindex(*loss.shape[:-1]):
        yield Curve(t[run][own[run]], loss[run][own[run]], linear=name == "limit_loss")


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
