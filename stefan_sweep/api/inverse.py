"""The public functions that go backwards, from an outcome or from data to the parameters."""

import os
from collections.abc import Mapping
from typing import Any

import xarray as xr

from stefan_sweep.api.single import checked_problem
from stefan_sweep.basics.floating_point import default_float_errors
from stefan_sweep.datasets.single_run import threshold_dataset
from stefan_sweep.dispatch.single import run_fit, run_single
from stefan_sweep.engines.request import SEARCH_KEYS, build_search, build_threshold
from stefan_sweep.inputs.lists import INTERVAL
from stefan_sweep.inputs.values import POSITIVE, check_names, user_path
from stefan_sweep.model.problem import Problem
from stefan_sweep.model.search import Search
from stefan_sweep.solve import Bracket


def calibrate(
    problem: Problem,
    data: Any,
    vary: Mapping[str, tuple[float, float]],
    population: int | None = None,
    *,
    plot: str | os.PathLike[str] | None = None,
) -> xr.Dataset:
    """Fit some of a problem's numbers to data, with 95% intervals.

    It searches the whole box that `vary` spans. A `StefanSweepWarning` says if the model does not
    fit, if the data cannot tell some numbers apart, and if an interval ends at a bound.

    Parameters
    ----------
    problem
        The `Problem`, with no `correlation` and no `groups`. It gives all that does not vary.
    data
        A DataFrame or the path of a file, with the column `t` and one of two others. `defaults` is
        the number lost in the period that ends at t. `loss` is a curve that was measured with
        independent errors, whose sizes may stand in `stderr`.
    vary
        The lowest and the highest value of each number to fit, of the problem or of its density.
    population
        The number of all who were there at t = 0. `defaults` need it. With it, a `loss` is taken
        as their share, and is fitted as the defaults would be.
    plot
        A PDF, PNG or SVG file to draw the data, the fit, the residuals and the profiles into.

    Returns
    -------
    xarray.Dataset
        `estimate`, `low`, `high` and `stderr` along `parameter`, and their `correlation`. Over `t`
        it has the data, `fitted_loss` and `residual`. `p_value` is the test of the fit. It prints
        as a short table.

    Examples
    --------
    >>> import pandas as pd
    >>> from stefan_sweep import Problem, calibrate
    >>> banks = Problem("uniform:low=0.5,high=1.5", alpha=0, horizon=1)
    >>> # Synthetic counts, from α = 0.8
    >>> data = pd.DataFrame({"t": [0.25, 0.5, 0.75, 1], "defaults": [519, 757, 612, 416]})
    >>> fit = calibrate(banks, data, vary={"alpha": (0, 2)}, population=5000)
    >>> fit.low.item() < 0.8 < fit.high.item()
    True
    """
    from stefan_sweep.datasets.fit import fit_dataset  # it loads the compiler

    if picture := None if plot is None else user_path(plot):
        from stefan_sweep.report.charts.fit import fit_chart  # and these load Matplotlib
        from stefan_sweep.report.figures.saving import check_picture_name, save_chart

        check_picture_name("plot", picture)
    with default_float_errors():
        dataset = fit_dataset(*run_fit(checked_problem(problem), data, vary, population))
        if picture:
            save_chart(fit_chart(dataset), picture)
        return dataset


def threshold(
    problem: Problem, key: str, interval: tuple[float, float], final_loss: float | None = None
) -> xr.Dataset:
    """The value of one number at which the limit begins or ceases to jump, or has a final loss.

    A `StefanSweepWarning` says if both ends of the interval are on one side, if the outcome changes
    more than once, and if the final loss jumps over the target.

    Parameters
    ----------
    problem
        The `Problem`, with no `correlation` and no `groups`. Its own value of `key` is ignored.
    key
        The name of a number of the problem or of its density, such as `"drift"` or `"shape"`.
    interval
        The lowest and the highest value to try.
    final_loss
        The loss at the horizon to aim for. Without it, the outcome is whether the front jumps.

    Returns
    -------
    xarray.Dataset
        `threshold_low` and `threshold_high`, which differ by at most 1e-4 of the interval, and
        are NaN if no threshold was found. `outcome_at_low` and `outcome_at_high` are the final
        loss at each, or 1 for a jump and 0 for none.

    Examples
    --------
    >>> from stefan_sweep import Problem, threshold
    >>> banks = Problem("point:x=0.5", alpha=1, horizon=1)
    >>> round(threshold(banks, "drift", (0, 2)).threshold_high.item(), 3)
    0.193
    """
    low, high = INTERVAL.convert("interval", interval)
    target = None if final_loss is None else POSITIVE.convert("final_loss", final_loss)
    with default_float_errors():
        search = build_threshold(checked_problem(problem), Search(key, low, high, target))
        return threshold_dataset(run_single(search))


def critical_alpha(density: Any, horizon: float | None = None, **keys: Any) -> Bracket:
    """The α below which the limit has no jump up to the horizon, not even at the start.

    Parameters
    ----------
    density
        Anything that `Problem` takes as one. A `Problem` may stand for all the arguments, and
        its α is then ignored.
    horizon
        The final time T.
    **keys
        The other arguments of `Problem`, but `alpha`, `correlation` and `scenario`.

    Returns
    -------
    Bracket
        The named pair `no_jump_at_alpha` and `jump_at_alpha`, which as a rule differ by 1e-4 of
        their size. Any other bracket comes with a `StefanSweepWarning`: both ends are 0 if every
        α > 0 jumps, and NaN with a delay. The upper is infinite if no α was found to jump, and
        the bracket is wider where the solver cannot tell.

    Examples
    --------
    >>> from stefan_sweep import critical_alpha
    >>> low, high = critical_alpha("exponential:mean=2", horizon=1)
    >>> low < 2 < high
    True
    """
    if isinstance(density, Problem):
        own = {name: getattr(density, name) for name in SEARCH_KEYS}
        keys = own | keys | ({} if horizon is None else {"horizon": horizon})
        density, horizon = density.density, keys.pop("horizon")
    check_names({"horizon": horizon, **keys} if horizon is not None else keys, SEARCH_KEYS)
    with default_float_errors():
        return run_single(build_search(density, horizon, keys)).bracket
