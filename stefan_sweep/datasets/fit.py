"""The dataset of a fit, and the short table as which it prints."""

import html
import json
import math
from typing import Any

import numpy as np
import xarray as xr

from stefan_sweep.calibration.fit import Fit
from stefan_sweep.calibration.likelihood import chi_square_in_words, p_in_words
from stefan_sweep.datasets.coordinates import PARAMETER, description_of_coordinate
from stefan_sweep.datasets.rows import Rows, as_table
from stefan_sweep.datasets.run_variables import Variable
from stefan_sweep.datasets.units import add_units
from stefan_sweep.datasets.variables import VARIABLES
from stefan_sweep.solve import Solution

_OTHER, _POINT = "other_parameter", "profile_point"
_COLUMNS = "estimate", "low", "high", "stderr"
FIT_VARIABLES = {
    "estimate": Variable("The value that fits best.", (PARAMETER,)),
    "low": Variable("The lower end of its 95% interval, from its profile.", (PARAMETER,)),
    "high": Variable("The upper end of that interval.", (PARAMETER,)),
    "stderr": Variable("Its standard error, from the slopes at the estimate.", (PARAMETER,)),
    "correlation": Variable("The correlation of two estimates.", (PARAMETER, _OTHER)),
    "loss": Variable("The loss in the data.", ("t",)),
    "loss_stderr": Variable("Its error, as given or as the residuals show it.", ("t",)),
    "fitted_loss": Variable("The loss of the limit with the estimates.", ("t",)),
    "defaults": Variable("The number lost in the period that ends at t.", ("t",)),
    "expected_defaults": Variable(
        "The fit's mean of that, for the front that the data's loss makes.", ("t",)
    ),
    "residual": Variable("The data less the fit, in standard deviations.", ("t",)),
    "chi_square": Variable("The sum of the squared residuals, or NaN with no stderr."),
    "degrees_of_freedom": Variable("The mean of chi_square, if the model is right."),
    "durbin_watson": Variable("About 2 for independent residuals, and near 0 for streaks."),
    "p_value": Variable("The chance of so bad a fit, if the model is right. NaN if untested."),
    "profile_value": Variable("Values of the parameter. NaN after the last.", (PARAMETER, _POINT)),
    "profile_deviance": Variable(
        "How much worse the best fit with that value is: twice the fall in the log-likelihood.",
        (PARAMETER, _POINT),
    ),
    "profile_level": Variable("The profile_deviance at which the 95% intervals end."),
    "limit_t": VARIABLES["limit_t"],
    "limit_loss": VARIABLES["limit_loss"],
}


class FitDataset(xr.Dataset):
    """An ordinary dataset, which prints as a table for as long as it holds a whole fit."""

    __slots__ = ()

    def _is_whole(self) -> bool:
        has_all = {*_COLUMNS, "correlation", "p_value"} <= self.keys() and "warnings" in self.attrs
        return has_all and self["estimate"].dims == (PARAMETER,) and self["p_value"].ndim == 0

    def __repr__(self) -> str:
        if not self._is_whole():
            return super().__repr__()
        warnings = (f"Warning: {each}" for each in json.loads(self.attrs["warnings"]))
        return "\n".join([as_table(estimate_rows(self)), *remarks(self), *warnings])

    def _repr_html_(self) -> str:
        return (
            f"<pre>{html.escape(repr(self))}</pre>" if self._is_whole() else super()._repr_html_()
        )


def fit_dataset(fit: Fit, limit: Solution) -> FitDataset:
    """Label a fit. `limit` is the solution with its estimates."""
    longest = max(len(profile.places) for profile in fit.profiles)
    places, heights = np.swapaxes(
        [
            np.pad(p, [(0, 0), (0, longest - len(p.places))], constant_values=np.nan)
            for p in fit.profiles
        ],
        0,
        1,
    )
    values: dict[str, Any] = {
        **dict(zip(_COLUMNS, [fit.estimate, *fit.intervals.T, fit.stderr], strict=True)),
        "correlation": fit.correlation,
        "loss": fit.data.loss,
        "fitted_loss": limit.curve().at(fit.data.t),
        **fit.diagnosis.variables,
        "profile_value": places,
        "profile_deviance": heights**2,
        "profile_level": fit.level**2,
        "limit_t": limit.t,
        "limit_loss": limit.loss[0, -1],
    }
    variables = {
        name: (each.dims, values[name], {"description": each.description})
        for name, each in FIT_VARIABLES.items()
        if name in values
    }
    names, stated = fit.box.names, fit.best.labels.items()
    fixed = {k: v for k, v in stated if k not in names}
    coords: dict[str, Any] = {
        k: ((), v, {"description": description_of_coordinate(k)}) for k, v in fixed.items()
    }
    attrs = {
        "density": fit.best.density_kind,
        "assumption": fit.assumption,
        "warnings": json.dumps(fit.notices),
    }
    coords = {PARAMETER: names, _OTHER: names, "t": fit.data.t, **coords}
    add_units(dataset := FitDataset(variables, coords, attrs), fit.best.physics)
    return dataset


def estimate_rows(fit: xr.Dataset) -> Rows:
    """A row for each parameter, with its estimate, its interval and its standard error."""
    columns = [PARAMETER, *_COLUMNS]
    return Rows(columns, list(zip(*(fit[name].values.tolist() for name in columns), strict=True)))


def verdict(fit: xr.Dataset) -> str:
    """The test of the fit, as a sentence."""
    if math.isnan(p_value := fit["p_value"].item()):
        return "The data are too few for a test of the fit."
    chi_square, freedom = fit["chi_square"].item(), fit["degrees_of_freedom"].item()
    parts = [chi_square_in_words(chi_square, freedom)] * (chi_square >= 0)
    if (streaks := fit.get("durbin_watson")) is not None and streaks.notnull():
        parts.append(f"Durbin–Watson {streaks.item():.2f}")
    return f"Test of the fit: {', '.join([*parts, p_in_words(p_value)])}."


def remarks(fit: xr.Dataset) -> list[str]:
    """The lines below the table: the strongest correlation, what is assumed, and the test."""
    lines = ["From low to high is a 95% interval."]
    if (table := fit["correlation"]).ndim == 2 and table.shape[0] == table.shape[1] > 1:
        upper = np.triu(np.abs(table.values) + 1, 1)
        pair = table[np.unravel_index(upper.argmax(), upper.shape)]
        names = f"{pair[PARAMETER].item()} and {pair[_OTHER].item()}"
        lines.append(f"The strongest correlation is {pair.item():.3f}, of {names}.")
    return [*lines, fit.attrs["assumption"], verdict(fit)]
