"""A study's rates of convergence, the reasons to distrust them, and the rates to compare them with.

docs/methods.md, "Errors and rates", defines each. `analysis/rates.py` has the regression itself.
"""

from collections.abc import Collection

import numpy as np
import pandas as pd
import xarray as xr

from stefan_sweep.analysis.distances import METRICS, SUP
from stefan_sweep.analysis.order import conjectured_order, expected_order
from stefan_sweep.analysis.rates import bends, decay_rate, local_rates, mean_rate
from stefan_sweep.basics.resources import PRINTED_RATES
from stefan_sweep.datasets.statistics import Randomness
from stefan_sweep.datasets.structure import references_of
from stefan_sweep.engines.request import RANDOM_AXES
from stefan_sweep.model.groups import GROUP
from stefan_sweep.study.study import Study

# If a limit's own error is this share of a run's error, it moves a local rate by about 0.1.
_NEAR_LIMIT_ERROR = 0.1


def fit_rate(
    sizes: xr.DataArray, errors: xr.DataArray, along: str, over: Collection[str] = RANDOM_AXES
) -> xr.Dataset:
    """Fit error = C/size^rate along one dimension, and average the rate over the repeats `over`.

    It gives `rate`, `rate_low`, `rate_high` and `rate_bends`, over the remaining dimensions. A size
    of NaN leaves its point out.
    """
    if "seed" not in errors.dims:
        errors = errors.drop_vars("seed", errors="ignore").expand_dims("seed")
    errors, sizes = xr.broadcast(errors, sizes.reset_coords(drop=True))
    repeats = [axis for axis in _repeat_axes(errors) if axis in over]
    x, y = (each.transpose(..., *repeats, along) for each in (sizes, errors))
    template = y.isel(dict.fromkeys([*repeats, along], 0), drop=True)
    rate = mean_rate(decay_rate(x.values, y.values), len(repeats))
    fit: dict[str, np.ndarray] = {"rate": rate.rate, "rate_low": rate.low, "rate_high": rate.high}
    fit["rate_bends"] = bends(x.values, y.values, len(repeats))
    return xr.Dataset({name: template.copy(data=values) for name, values in fit.items()})


def fit_rates(study: Study, dataset: xr.Dataset) -> dict[str, xr.Variable]:
    """All rates of a study, from a dataset with its outcomes and errors."""
    mesh, error, steps = str(study.mesh), dataset["error"], dataset["steps"]
    is_grid = xr.DataArray([each.is_grid for each in references_of(dataset)], dims="reference")
    is_fitted = steps >= study.values.get("fit_from", 0)
    # Against the grid the error is all noise, and has a rate in N, not in the steps.
    step_error = error.where(~is_grid)
    rates = fit_rate(steps.where(is_fitted), step_error, mesh)
    for end in ("rate_low", "rate_high"):
        rates[end] = rates[end].where(Randomness(dataset).runs_differ)
    rates = rates.assign(_warning_flags(dataset, is_fitted, rates, mesh))
    local = xr.apply_ufunc(
        local_rates, steps, step_error, input_core_dims=[[mesh]] * 2, output_core_dims=[[mesh]]
    ).transpose(*error.dims)
    rates["local_rate"] = local.mean(_repeat_axes(local), skipna=False)
    if is_grid.any() and "particles" in dataset.dims:
        noise = error.isel(reference=is_grid).squeeze("reference", drop=True)
        in_particles = fit_rate(dataset["particles"].astype(float), noise, "particles")
        rates = rates.assign({f"particle_{name}": fit for name, fit in in_particles.items()})
    found = [*rates.items(), *_rates_to_compare(study, dataset).items()]
    return {str(name): array.variable for name, array in found}


def _repeat_axes(array: xr.DataArray) -> list[str]:
    return [axis for axis in RANDOM_AXES if axis in array.dims]


def _warning_flags(
    dataset: xr.Dataset, is_fitted: xr.DataArray, rates: xr.Dataset, mesh: str
) -> dict[str, xr.DataArray]:
    """Each reason not to trust a rate, and `rate_unreliable` for any. They lie along `rate`."""
    error, rate = dataset["error"], rates["rate"]
    counts_time = xr.DataArray([metric.counts_time for metric in METRICS.values()], dims="metric")
    in_noise, near_limit = (rates["rate_low"] < 0) & (rates["rate_high"] > 0), xr.DataArray(False)
    if "noise" in dataset:
        noise = dataset["noise_by_metric"]
        error, is_fitted = error.mean(_repeat_axes(error)), is_fitted.any(_repeat_axes(is_fitted))
        is_below = noise.mean(_repeat_axes(noise)) > error
        # Such a metric may see only the shift in time that noise in the loss has caused.
        is_below = is_below | (counts_time & is_below.sel(metric=SUP, drop=True))
        in_noise = in_noise | (is_below & is_fitted).any(mesh)
    if "limit_error" in dataset:
        is_limit = xr.DataArray([r.is_limit for r in references_of(dataset)], dims="reference")
        time_error = dataset["jump_t_error"].fillna(0).max("jump") * counts_time
        is_near = dataset["limit_error"] + time_error > _NEAR_LIMIT_ERROR * error
        near_limit = is_near & is_fitted & is_limit
        near_limit = near_limit.any([mesh, *_repeat_axes(near_limit)])
    flags = {"rate_in_noise": in_noise, "rate_near_limit_error": near_limit}
    flags["rate_unreliable"] = in_noise | near_limit | rates["rate_bends"]
    return {name: (rate.notnull() & flag).transpose(*rate.dims) for name, flag in flags.items()}


def _rates_to_compare(study: Study, dataset: xr.Dataset) -> dict[str, xr.DataArray]:
    """The rate that theory expects of each problem, and those that the paper gives for its own."""
    dims, problems = study.problem_dims, study.problems
    shape = [len(study.axes[dim]) for dim in dims]
    is_continuous = np.zeros(shape, bool)
    if "solved_until" in dataset:  # the limit tells whether there is a jump after time zero
        is_solved = dataset["solved_until"] >= dataset["horizon"]
        is_smooth = is_solved & ~(dataset["jump_t"] > 0).any(["jump", *{GROUP} & {*dataset.dims}])
        is_continuous = is_smooth.transpose(*dims).values
    expected = list(map(expected_order, problems, is_continuous.ravel()))
    is_the_papers, of_paper = xr.DataArray(np.reshape(study.is_the_papers(), shape), dims=dims), {}
    if study.densities.kind == "monomial" and is_the_papers.any():
        of_paper["conjectured_rate"] = conjectured_order(dataset["a"])
    if "printed" in study.values:
        of_paper["printed_rate"] = _printed_rates(study.values["printed"], dataset)
    if not is_the_papers.all():
        of_paper = {name: rate.where(is_the_papers) for name, rate in of_paper.items()}
    return of_paper | {"expected_rate": xr.DataArray(np.reshape(expected, shape), dims=dims)}


def _printed_rates(name: str, dataset: xr.Dataset) -> xr.DataArray:
    """The rates in one of the paper's tables, at the dataset's parameters, and NaN elsewhere."""
    table = pd.read_csv(PRINTED_RATES / f"{name}.csv", comment="#")
    printed = xr.DataArray(np.nan)
    for row in table.to_dict("records"):
        rate, matches = row.pop("rate"), xr.DataArray(True)
        for axis, value in row.items():
            matches = matches & (dataset.coords.get(axis, np.nan) == value)
        printed = xr.where(matches, rate, printed)
    return printed
