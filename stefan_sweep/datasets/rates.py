"""The rates of a study, and the rates that the paper gives for it."""

from collections.abc import Collection

import numpy as np
import pandas as pd
import xarray as xr

from stefan_sweep.analysis.order import conjectured_order, expected_order
from stefan_sweep.analysis.rates import (
    NEAR_REFERENCE_ERROR,
    bends,
    decay_rate,
    local_rates,
    rate_over_seeds,
)
from stefan_sweep.basics.resources import PRINTED_RATES
from stefan_sweep.datasets.statistics import Randomness
from stefan_sweep.engines import GRID, LIMIT
from stefan_sweep.engines.request import REPEATS
from stefan_sweep.study.study import Study


def _repeats(array: xr.DataArray) -> list[str]:
    return [axis for axis in REPEATS if axis in array.dims]


def fit_rate(
    sizes: xr.DataArray, errors: xr.DataArray, along: str, over: Collection[str] = REPEATS
) -> xr.Dataset:
    """rate, rate_low, rate_high and rate_bends, over the dimensions but `along` and `over`."""
    errors = (
        errors
        if "seed" in errors.dims
        else errors.drop_vars("seed", errors="ignore").expand_dims("seed")
    )
    errors, sizes = xr.broadcast(errors, sizes.reset_coords(drop=True))
    repeats = [axis for axis in _repeats(errors) if axis in over]
    x, y = (each.transpose(..., *repeats, along) for each in (sizes, errors))
    like = y.isel(dict.fromkeys([*repeats, along], 0), drop=True)
    rates = rate_over_seeds(decay_rate(x.values, y.values), len(repeats))
    fit = (*rates, bends(x.values, y.values, len(repeats)))
    names = "rate", "rate_low", "rate_high", "rate_bends"
    return xr.Dataset({name: like.copy(data=each) for name, each in zip(names, fit, strict=True)})


def fit_rates(study: Study, dataset: xr.Dataset) -> xr.Dataset:
    along = str(study.mesh)
    error, steps = dataset["error"], dataset["steps"]
    fitted = steps >= study.values.get("fit_from", 0)
    # Against the grid the error is all noise, and has a rate in N, not in the steps.
    in_steps = error.where(error["reference"] != GRID)
    rates = fit_rate(steps.where(fitted), in_steps, along)
    for end in ("rate_low", "rate_high"):
        rates[end] = rates[end].where(Randomness(dataset).runs_differ)
    rates = rates.assign(_doubts(dataset, fitted, rates, along))
    local = xr.apply_ufunc(
        local_rates, steps, in_steps, input_core_dims=[[along]] * 2, output_core_dims=[[along]]
    ).transpose(*error.dims)
    rates["local_rate"] = local.mean(_repeats(local), skipna=False)
    if GRID in study.references and "particles" in dataset.dims:
        noise = error.sel(reference=GRID, drop=True)
        in_particles = fit_rate(dataset["particles"].astype(float), noise, "particles")
        rates = rates.assign({f"particle_{name}": fit for name, fit in in_particles.items()})
    shape = [len(study.axes[dim]) for dim in study.problem_dims]
    is_the_papers = xr.DataArray(np.reshape(study.is_the_papers(), shape), dims=study.problem_dims)

    def for_the_papers(rate: xr.DataArray) -> xr.DataArray:
        return rate if is_the_papers.all() else rate.where(is_the_papers)

    if study.densities.kind == "monomial" and is_the_papers.any():
        rates["conjectured_rate"] = for_the_papers(conjectured_order(dataset["a"]))
    if "printed" in study.values:
        rates["printed_rate"] = for_the_papers(_printed(study.values["printed"], dataset))
    rates["expected_rate"] = is_the_papers.copy(data=_expected(study, dataset).reshape(shape))
    return rates


def _expected(study: Study, dataset: xr.Dataset) -> np.ndarray:
    """For each problem, in C order."""
    problems = study.problems
    is_continuous = np.zeros(len(problems), bool)
    if LIMIT in study.references:
        is_solved = dataset["solved_until"] >= dataset["horizon"]
        seen = is_solved & ~(dataset["jump_t"] > 0).any("jump")
        is_continuous = seen.transpose(*study.problem_dims).values.ravel()
    return np.array(list(map(expected_order, problems, is_continuous)))


def _doubts(
    dataset: xr.Dataset, fitted: xr.DataArray, rates: xr.Dataset, along: str
) -> dict[str, xr.DataArray]:
    """Each reason not to trust a rate, and whether there is any."""
    error, rate = dataset["error"], rates["rate"]
    noisy, near_limit = (rates["rate_low"] < 0) & (rates["rate_high"] > 0), xr.DataArray(False)
    if "noise" in dataset:
        noise = dataset["noise_by_metric"]
        error, fitted = error.mean(_repeats(error)), fitted.any(_repeats(fitted))
        # M1 is at most the sup norm, and may measure a gap in time, so both have a say.
        drowned = noise.mean(_repeats(noise)) > error
        noisy = noisy | ((drowned | drowned.sel(metric="sup", drop=True)) & fitted).any(along)
    if "limit_error" in dataset:
        lag = dataset["jump_t_error"].fillna(0).max("jump") * (error["metric"] != "sup")
        blurred = dataset["limit_error"] + lag > NEAR_REFERENCE_ERROR * error
        near_limit = blurred & fitted & (error["reference"] == LIMIT)
        near_limit = near_limit.any([along, *_repeats(near_limit)])
    doubts = {"rate_in_noise": noisy, "rate_near_limit_error": near_limit}
    doubts["rate_unreliable"] = noisy | near_limit | rates["rate_bends"]
    return {name: (rate.notnull() & each).transpose(*rate.dims) for name, each in doubts.items()}


def _printed(name: str, dataset: xr.Dataset) -> xr.DataArray:
    table = pd.read_csv(PRINTED_RATES / f"{name}.csv", comment="#")
    printed = xr.DataArray(np.nan)
    for row in table.to_dict("records"):
        rate, here = row.pop("rate"), xr.DataArray(True)
        for axis, value in row.items():
            here = here & (dataset.coords.get(axis, np.nan) == value)
        printed = xr.where(here, rate, printed)
    return printed
