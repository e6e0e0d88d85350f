"""The chart of a fit: the data beside it, the residuals, and each parameter's profile."""

import json

import numpy as np
import xarray as xr

from stefan_sweep.datasets.coordinates import PARAMETER
from stefan_sweep.datasets.fit import verdict
from stefan_sweep.report.charts import styles
from stefan_sweep.report.charts.arrangement import in_rows
from stefan_sweep.report.charts.model import Axis, Chart, Panel, Series, Style
from stefan_sweep.report.charts.series import time_axis
from stefan_sweep.report.wording import significant, symbol, worded

_DATA, _FIT = Style(styles.INK, "none", "circle"), Style(styles.VERMILION)
# A profile is shown up to so many times the level of its interval.
_HIGHEST = 2.0


def fit_chart(fit: xr.Dataset) -> Chart:
    """Panels of the loss, of any defaults, and of the residuals, and then the profiles."""
    t, notes = fit["t"].values, ["The data, and the limit with the fitted parameters."]
    loss, band = fit["loss"].values, None
    if "loss_stderr" in fit:
        band = loss - 2 * fit["loss_stderr"].values, loss + 2 * fit["loss_stderr"].values
        notes.append("The bars are two standard errors.")
    curve = Series(fit["limit_t"].values, fit["limit_loss"].values, _FIT, "fit")
    points = Series(t, loss, _DATA, "data", band=band)
    panels = [Panel("", time_axis(fit), Axis(worded(fit, "loss L")), [points, curve])]
    if "defaults" in fit:
        expected = Series(t, fit["expected_defaults"].values, _FIT, "fit")
        counts = [Series(t, fit["defaults"].values, _DATA, "data"), expected]
        panels.append(Panel("", time_axis(fit), Axis("defaults in the period"), counts))
        notes.append("The fitted defaults are those that the loss in the data leads one to expect.")
    guides = [Series(t[[0, -1]], np.full(2, height), styles.GUIDE) for height in (-2.0, 0.0, 2.0)]
    residuals = [*guides, Series(t, fit["residual"].values, _DATA, "data")]
    panels.append(Panel("", time_axis(fit), Axis("residual, in standard deviations"), residuals))
    profiles = [_profile(fit.isel({PARAMETER: k})) for k in range(fit.sizes[PARAMETER])]
    notes += [
        "A profile shows how much worse the best fit is at each value of one parameter. Its 95% "
        "interval lies below the dashed line.",
        fit.attrs["assumption"],
        verdict(fit),
    ]
    return Chart("Fit", [panels, *in_rows(profiles, 3)], notes, json.loads(fit.attrs["warnings"]))


def _profile(one: xr.Dataset) -> Panel:
    """One parameter's profile. Its signed root is nearly straight, so that is interpolated."""
    known, level = one["profile_value"].notnull().values, one["profile_level"].item()
    places, estimate = one["profile_value"].values[known], one["estimate"].item()
    roots = np.sqrt(np.minimum(one["profile_deviance"].values[known], 1e12))
    x = np.union1d(places, np.linspace(places[0], places[-1], 200))
    name, style = symbol(one[PARAMETER].item()), Style(styles.BLUE)
    value, low, high = (significant(one[k].item(), 4) for k in ("estimate", "low", "high"))
    series = [
        Series(x, np.interp(x, places, roots) ** 2, style, "profile"),
        Series(places[[0, -1]], np.full(2, level), styles.GUIDE),
        Series(
            np.array([estimate]), np.zeros(1), Style(styles.BLUE, "none", "diamond"), "estimate"
        ),
    ]
    up = Axis("deviance above the best", limits=(-0.05 * level, _HIGHEST * level))
    return Panel(f"{name} = {value}", Axis(name), up, series, note=f"{low} to {high}")
