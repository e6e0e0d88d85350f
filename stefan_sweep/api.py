"""The functions for notebooks. They take plain values, and return labelled xarray objects."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from stefan_sweep.analysis import distances
from stefan_sweep.analysis.distances import Curve
from stefan_sweep.basics.errors import InputError
from stefan_sweep.datasets import rates
from stefan_sweep.datasets.variables import describe
from stefan_sweep.dispatch.single import run_limit, run_single
from stefan_sweep.engines.request import METHOD_KEYS, build_simulation
from stefan_sweep.inputs.values import read_keys, shown
from stefan_sweep.model.problem import Problem


def simulate(
    problem: Problem,
    n: int | None = None,
    *,
    engine: str = "particles",
    particles: float | None = None,
    seed: int | None = None,
    scheme: str = "plain",
    grading: float | None = None,
    times: Sequence[float] | None = None,
    tolerance: float | None = None,
    restart: float | None = None,
    field: Sequence[float] | Mapping[str, Any] | None = None,
    threads: int | None = None,
    chunk_size: int | None = None,
    workers: int | None = None,
) -> xr.Dataset:
    """Run the scheme once. The dataset has `loss` over `t`, and `temperature` given `field`.

    The arguments mean what a study's keys of the same names mean. One of `n`, `times` and
    `tolerance` chooses the mesh. `threads`, `chunk_size` and `workers` never change the numbers.

    >>> problem = Problem("gamma:shape=1.5,scale=0.5", alpha=0.8, horizon=1.3)
    >>> round(simulate(problem, n=100, engine="grid").loss.sel(t=1.3).item(), 6)
    0.70962
    """
    given = {
        "n": n, "engine": engine, "particles": particles, "seed": seed, "scheme": scheme,
        "grading": grading, "times": times, "tolerance": tolerance, "restart": restart,
        "field": field,
    }  # fmt: skip
    values = read_keys({k: value for k, value in given.items() if value is not None}, METHOD_KEYS)
    simulation = build_simulation(_checked(problem), values)
    result = run_single(simulation, threads=threads, chunk_size=chunk_size, workers=workers)
    labels = {"n": len(result.t) - 1, "particles": simulation.particles, "seed": simulation.seed}
    coords = {"t": result.t} | {name: value for name, value in labels.items() if value is not None}
    run = xr.Dataset({"loss": ("t", result.loss)}, coords, {"engine": engine, "scheme": scheme})
    if request := simulation.field:
        field_coords = {"field_t": list(request.times), "x": request.centres}
        run["temperature"] = xr.DataArray(result.temperature, field_coords, ("field_t", "x"))
    return _with_problem(run, problem)


def limit(problem: Problem) -> xr.Dataset:
    """The physical solution: `loss` over `t`, `jump_t`, `jump_size` and `limit_error`.

    The loss is linear between its rows, and a jump is two rows with the same t.
    A StefanSweepWarning says when the solver could not reach its accuracy.
    """
    result = run_limit(_checked(problem))
    jumps = np.reshape(Curve(result.t, result.loss).jumps, (-1, 3))
    variables = {
        "loss": ("t", result.loss),
        "jump_t": ("jump", jumps[:, 0]),
        "jump_size": ("jump", jumps[:, 2] - jumps[:, 1]),
        "limit_error": result.diagnostics["error_estimate"],
    }
    solution = _with_problem(xr.Dataset(variables, {"t": result.t}), problem)
    solution["loss"].attrs = {"description": "The loss L = Λ/α.", "between_rows": "linear"}
    return solution


def sup_distance(first: xr.Dataset | xr.DataArray, second: xr.Dataset | xr.DataArray) -> float:
    """The largest gap between two losses at any time, between their mesh times too."""
    return distances.sup_distance(*_curves(first, second))


def m1_distance(first: xr.Dataset | xr.DataArray, second: xr.Dataset | xr.DataArray) -> float:
    """Skorokhod's M1 distance between two losses, in the max norm on (t, L)."""
    return distances.m1_distance(*_curves(first, second))


def fit_rate(errors: xr.DataArray | Mapping[int, float], along: str = "n") -> xr.Dataset:
    """Minus the slope of log error on log n, as `rate`, `rate_low` and `rate_high`.

    `errors` maps n to the error, or is an array with the dimension `along`. With a dimension
    `seed` the rate is the seeds' mean, and the 95% interval comes from their spread.

    >>> round(fit_rate({25: 0.4, 100: 0.2}).rate.item(), 6)
    0.5
    """
    if isinstance(errors, Mapping) and not isinstance(errors, xr.Dataset):
        errors = xr.DataArray(list(errors.values()), {along: list(errors)}, along)
    if not isinstance(errors, xr.DataArray):
        raise InputError(
            f"errors is a {type(errors).__name__}. Give the error for each {along}, "
            "as in {25: 0.4, 100: 0.2} or dataset.error."
        )
    if errors.sizes.get(along, 0) < 2 or along not in errors.coords:
        raise InputError(f"errors need two or more values of {along}. They have {errors.sizes}.")
    return describe(rates.fit_rate(errors[along].astype(float), errors, along))


def _checked(problem: object) -> Problem:
    if not isinstance(problem, Problem):
        raise InputError(
            f"problem = {shown(problem)} is not one. Use Problem(density, alpha, horizon)."
        )
    return problem


def _with_problem(dataset: xr.Dataset, problem: Problem) -> xr.Dataset:
    dataset = dataset.assign_coords(alpha=problem.alpha, horizon=problem.horizon)
    return describe(dataset.assign_attrs(density=problem.density.kind))


def _curves(*losses: xr.Dataset | xr.DataArray) -> tuple[Curve, Curve]:
    first, second = map(_curve, losses)
    if not np.isclose(first.t[-1], second.t[-1], rtol=1e-12, atol=0):
        raise InputError(
            f"The losses end at t = {first.t[-1]} and t = {second.t[-1]}. Give them one horizon."
        )
    return first, second


def _curve(source: xr.Dataset | xr.DataArray) -> Curve:
    loss = source["loss"] if isinstance(source, xr.Dataset) else source
    if not isinstance(loss, xr.DataArray):
        raise InputError(
            f"The loss is a {type(loss).__name__}, which has no times. "
            'Give a result of simulate or limit, or xarray.DataArray(loss, {"t": t}).'
        )
    loss = loss.squeeze()
    if loss.ndim != 1 or loss.dims[0] not in loss.coords:
        raise InputError(
            f"The loss has the dimensions {loss.dims}. Select one run over t, with .sel(...)."
        )
    loss = loss.dropna(loss.dims[0])
    t = loss[loss.dims[0]].values.astype(float)
    if not len(t) or (np.diff(t) < 0).any() or (np.diff(loss.values) < -1e-12).any():
        raise InputError("A loss must have values, and neither it nor its times may decrease.")
    return Curve(t, loss.values, loss.attrs.get("between_rows") == "linear")
