"""The rates of a study, and the rates that the paper gives for it."""

import numpy as np
import pandas as pd
import xarray as xr

from stefan_sweep.analysis.rates import ROUNDING, decay_rate, rate_over_seeds
from stefan_sweep.basics.resources import PRINTED_RATES
from stefan_sweep.engines import GRID, NOISY
from stefan_sweep.study.study import Study


def fit_rate(sizes: xr.DataArray, errors: xr.DataArray, along: str) -> xr.Dataset:
    """The variables rate, rate_low and rate_high, over the dimensions but `along` and seed."""
    rates = xr.apply_ufunc(decay_rate, sizes, errors, input_core_dims=[[along], [along]])
    rates = rates.transpose(*(dim for dim in errors.dims if dim != along), ...)
    rates = rates.transpose(..., "seed") if "seed" in rates.dims else rates.expand_dims("seed", -1)
    like = rates.isel(seed=0, drop=True)
    fit = zip(("rate", "rate_low", "rate_high"), rate_over_seeds(rates.values), strict=True)
    return xr.Dataset({name: like.copy(data=values) for name, values in fit})


def fit_rates(study: Study, dataset: xr.Dataset) -> xr.Dataset:
    along = "n" if "n" in dataset.dims else "tolerance"
    error, steps = dataset["error"], dataset["steps"]
    fitted = steps >= study.values.get("fit_from", 0)
    # Against the grid the error is all noise, and has a rate in N, not in the steps.
    in_steps = error.where(error["reference"] != GRID)
    rates = fit_rate(steps.where(fitted), in_steps, along)
    # Where engines are an axis, the seeds of one without noise are copies of one run.
    for end in ("rate_low", "rate_high"):
        rates[end] = rates[end].where(rates["engine"].isin(NOISY))
    rates["rate_unreliable"] = _unreliable(dataset, fitted, rates, along)
    rates["local_rate"] = _local_rates(steps, in_steps, along)
    if GRID in study.references and "particles" in dataset.dims:
        noise = error.sel(reference=GRID, drop=True)
        in_particles = fit_rate(dataset["particles"].astype(float), noise, "particles")
        rates = rates.assign({f"particle_{name}": fit for name, fit in in_particles.items()})
    if study.values["density"].get("kind") == "monomial":
        rates["conjectured_rate"] = 1 / (2 * (dataset["a"] + 1))
    if "printed" in study.values:
        rates["printed_rate"] = _printed(study.values["printed"], dataset)
    return rates


def _unreliable(
    dataset: xr.Dataset, fitted: xr.DataArray, rates: xr.Dataset, along: str
) -> xr.DataArray:
    unsure = (rates["rate_low"] < 0) & (rates["rate_high"] > 0)
    if "noise" in dataset:
        # M1 is at most the sup norm, and may measure a gap in time, so the sup norm decides.
        error = dataset["error"].sel(metric="sup", drop=True).mean("seed")
        unsure = unsure | ((dataset["noise"] > error) & fitted.any("seed")).any(along)
    return (unsure & rates["rate"].notnull()).transpose(*rates["rate"].dims)


def _local_rates(steps: xr.DataArray, error: xr.DataArray, along: str) -> xr.DataArray:
    coarse_first = steps.mean([dim for dim in steps.dims if dim != along])
    steps, error = steps.sortby(coarse_first), error.sortby(coarse_first)
    with np.errstate(divide="ignore", invalid="ignore"):
        gain = np.log(error.shift({along: 1}) / error.where(error > ROUNDING))
        local = gain / np.log(steps / steps.shift({along: 1}))
    assert isinstance(local, xr.DataArray)
    local = local.where(np.isfinite(local)).reindex({along: coarse_first[along]})
    return local.mean("seed", skipna=False) if "seed" in local.dims else local


def _printed(name: str, dataset: xr.Dataset) -> xr.DataArray:
    table = pd.read_csv(PRINTED_RATES / f"{name}.csv", comment="#")
    printed = xr.DataArray(np.nan)
    for row in table.to_dict("records"):
        rate, here = row.pop("rate"), xr.DataArray(True)
        for axis, value in row.items():
            here = here & (dataset.coords.get(axis, np.nan) == value)
        printed = xr.where(here, rate, printed)
    return printed
