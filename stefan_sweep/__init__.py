"""Parameter sweeps for the supercooled Stefan problem.

The names here are the public interface. All modules below are private.
"""

import importlib
import logging
from typing import TYPE_CHECKING, Any

from stefan_sweep.basics.errors import InputError, StefanSweepError, StefanSweepWarning
from stefan_sweep.basics.resources import SNAKEFILE
from stefan_sweep.version import __version__

if TYPE_CHECKING:
    from stefan_sweep.api.inverse import calibrate, critical_alpha, threshold
    from stefan_sweep.api.measures import fit_rate, m1_distance, sup_distance
    from stefan_sweep.api.single import estimate, limit, simulate, steady_rates
    from stefan_sweep.api.sweep import run
    from stefan_sweep.datasets.opening import open_results, open_study
    from stefan_sweep.model.problem import Problem

__all__ = [
    "SNAKEFILE",
    "InputError",
    "Problem",
    "StefanSweepError",
    "StefanSweepWarning",
    "__version__",
    "calibrate",
    "critical_alpha",
    "estimate",
    "fit_rate",
    "limit",
    "m1_distance",
    "open_results",
    "open_study",
    "run",
    "simulate",
    "steady_rates",
    "sup_distance",
    "threshold",
]

logging.getLogger(__name__).addHandler(logging.NullHandler())

_HOMES = {
    "Problem": "model.problem",
    "run": "api.sweep",
    **dict.fromkeys(("calibrate", "critical_alpha", "threshold"), "api.inverse"),
    **dict.fromkeys(("fit_rate", "m1_distance", "sup_distance"), "api.measures"),
    **dict.fromkeys(("open_results", "open_study"), "datasets.opening"),
}


def __getattr__(name: str) -> Any:
    # Importing on first use keeps xarray out of the commands and workers that do not need it.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES.get(name, 'api.single')}"), name)


def __dir__() -> list[str]:
    return __all__
