"""The public functions that measure finished losses: their distances, and the rate of errors."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import xarray as xr

from stefan_sweep.analysis import distances
from stefan_sweep.analysis.distances import Curve
from stefan_sweep.basics.errors import InputError
from stefan_sweep.basics.floating_point import default_float_errors
from stefan_sweep.datasets import rates
from stefan_sweep.datasets.statistics import correlation_of
from stefan_sweep.datasets.variables import describe
from stefan_sweep.engines.request import (
    RANDOM_AXES,
)
from stefan_sweep.model.assets import CORRELATIONS
from stefan_sweep.model.groups import GROUP, TOTAL

Loss: TypeAlias = xr.Dataset | xr.DataTree | xr.DataArray


@default_float_errors()
def sup_distance(first: Loss, second: Loss) -> float:
    """The largest gap between two losses at any time, between their mesh times too.

    Parameters
    ----------
    first, second
        Two losses with one horizon. Each is a result of `simulate` or `limit`, one run of a
        study or one problem of a study of limits, or a `DataArray` over time, which is taken as
        constant between its times. Of several groups, the total is taken.

    Returns
    -------
    float
        The distance, in units of the loss. Across a jump it need not tend to zero.

    Examples
    --------
    >>> from stefan_sweep import Problem, limit, simulate, sup_distance
    >>> problem = Problem("gamma:shape=1.5,scale=0.5", alpha=0.8, horizon=1.3)
    >>> round(sup_distance(simulate(problem, n=1600, engine="grid"), limit(problem)), 3)
    0.047
    """
    return distances.sup_distance(*_curves(first, second))


@default_float_errors()
def m1_distance(first: Loss, second: Loss) -> float:
    """Skorokhod's M1 distance between two losses, in the max norm on (t, L).

    Parameters
    ----------
    first, second
        Two losses, as for `sup_distance`.

    Returns
    -------
    float
        The distance. It is small where one loss makes the other's jump a little late, and so
        it depends on the unit of time.

    Examples
    --------
    >>> import xarray as xr
    >>> from stefan_sweep import m1_distance, sup_distance
    >>> early = xr.DataArray([0, 0.8, 0.8], {"t": [0, 0.5, 1]})
    >>> late = xr.DataArray([0, 0.8, 0.8], {"t": [0, 0.6, 1]})
    >>> round(m1_distance(early, late), 6), sup_distance(early, late)
    (0.1, 0.8)
    """
    return distances.m1_distance(*_curves(first, second))


@default_float_errors()
def fit_rate(errors: xr.DataArray | Mapping[int, float], along: str = "n") -> xr.Dataset:
    """Minus the slope of log error on log n.

    Parameters
    ----------
    errors
        A mapping from n to the error, or an array with the dimension `along`. Over a dimension
        `seed` the rate is the seeds' mean, and the 95% interval comes from their spread. The same
        goes for `scenario`, where the errors have a `correlation`.
    along
        The dimension that counts the steps, or the particles.

    Returns
    -------
    xarray.Dataset
        `rate`, and its interval from `rate_low` to `rate_high`, which is NaN for a single run.
        `rate_bends` says whether the rates between neighbours disagree with it.

    Examples
    --------
    >>> from stefan_sweep import fit_rate
    >>> round(fit_rate({25: 0.4, 100: 0.2}).rate.item(), 6)
    0.5
    """
    if isinstance(errors, Mapping) and not isinstance(errors, xr.Dataset | xr.DataTree):
        errors = xr.DataArray(list(errors.values()), {along: list(errors)}, along)
    if not isinstance(errors, xr.DataArray):
        raise InputError(
            f"errors is a {type(errors).__name__}. Give the error for each {along}, "
            "as in {25: 0.4, 100: 0.2} or dataset.error."
        )
    if errors.dtype.kind not in "fiu":
        raise InputError(f"errors are not all numbers. Leave out each {along} that has none.")
    if errors.sizes.get(along, 0) < 2 or along not in errors.coords:
        raise InputError(f"errors need two or more values of {along}. They have {errors.sizes}.")
    over = (
        RANDOM_AXES
        if errors.coords.keys() & CORRELATIONS or correlation_of(errors).any()
        else ["seed"]
    )
    return describe(rates.fit_rate(errors[along].astype(float), errors, along, over))


def _curves(*losses: Loss) -> tuple[Curve, Curve]:
    """The two arguments of a distance as curves, which must end at one horizon."""
    first, second = map(_curve, losses)
    if not np.isclose(first.t[-1], second.t[-1], rtol=1e-12, atol=0):
        raise InputError(
            f"The losses end at t = {first.t[-1]} and t = {second.t[-1]}. Give them one horizon."
        )
    return first, second


def _loss_in(dataset: xr.Dataset) -> xr.DataArray:
    for name in ("loss", "limit_loss"):
        if name in dataset:
            return dataset[name]
    raise InputError(
        "The dataset has no loss. Give a result of simulate or limit, or a study's run."
    )


def _with_limit_times(loss: xr.DataArray, source: xr.Dataset | xr.DataArray) -> xr.DataArray:
    """A study's `limit_loss` over `t`. The study keeps those times in the variable `limit_t`."""
    if "limit_t" not in getattr(source, "variables", source.coords):
        raise InputError(
            'limit_loss has no times of its own. Give dataset[["limit_t", "limit_loss"]].'
        )
    if loss.ndim != 1:
        return loss
    times = source["limit_t"].squeeze().values
    return xr.DataArray(loss.values, {"t": times}, "t", attrs={"between_rows": "linear"})


def _curve(source: Loss) -> Curve:
    """The one loss in a user's dataset or array, without the NaN that pad a study's run."""
    source = source.to_dataset() if isinstance(source, xr.DataTree) else source
    if (
        "endless_from" in getattr(source, "variables", ())
        and source["endless_from"].notnull().any()
    ):
        raise InputError("The spikes run away, and leave no loss to measure. Shorten the horizon.")
    loss = _loss_in(source) if isinstance(source, xr.Dataset) else source
    if not isinstance(loss, xr.DataArray):
        raise InputError(
            f"The loss is a {type(loss).__name__}, which has no times. "
            'Give a result of simulate or limit, or xarray.DataArray(loss, {"t": t}).'
        )
    if GROUP in loss.dims and TOTAL in loss[GROUP]:
        source, loss = source.sel({GROUP: TOTAL}), loss.sel({GROUP: TOTAL})
    loss = loss.squeeze()
    if loss.name == "limit_loss":
        loss = _with_limit_times(loss, source)
    if loss.ndim != 1 or loss.dims[0] not in loss.coords:
        raise InputError(
            f"The loss has the dimensions {loss.dims}. Select one run over t, with .sel(...)."
        )
    if loss.attrs.get("between_rows") == "unknown":
        raise InputError("A limit at chosen times is no whole curve. Leave out its times.")
    has_value, is_linear = ~np.isnan(loss.values), loss.attrs.get("between_rows") == "linear"
    t = loss[loss.dims[0]].values[has_value].astype(float)
    curve = Curve(t, loss.values[has_value], is_linear)
    if not len(curve.t) or (np.diff(curve.t) < 0).any() or (np.diff(curve.loss) < -1e-12).any():
        raise InputError("A loss must have values, and neither it nor its times may decrease.")
    return curve
