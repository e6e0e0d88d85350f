"""A guard for importing Matplotlib, which may fail or warn over the user's settings.

Our figures never use those settings, so a broken backend or matplotlibrc must not stop a run.
"""

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from stefan_sweep.basics.errors import StefanSweepError

# MPLCONFIGDIR is restored too, since Matplotlib changes it if that folder is not writable.
_VARIABLES = ("MPLBACKEND", "MATPLOTLIBRC", "MPLCONFIGDIR")


@contextmanager
def importing_matplotlib() -> Iterator[None]:
    """Hide the user's settings and Matplotlib's warnings while a module imports it.

    The process may go on to draw the user's own plots, so their valid settings are then applied.
    """
    is_first = "matplotlib" not in sys.modules
    logger = logging.getLogger("matplotlib")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with _users_settings_hidden():
            yield
        if is_first:
            _apply_users_settings()
    finally:
        logger.setLevel(level)


@contextmanager
def _users_settings_hidden() -> Iterator[None]:
    """Point Matplotlib at an empty matplotlibrc and no backend, and then restore the variables.

    A matplotlibrc in the working folder cannot be hidden so. If it is unreadable, it is named.
    """
    users = {name: os.environ[name] for name in _VARIABLES if name in os.environ}
    os.environ.update(MPLBACKEND="", MATPLOTLIBRC=os.devnull)
    try:
        yield
    except UnicodeDecodeError:
        if not (file := Path("matplotlibrc").absolute()).exists():
            raise
        raise StefanSweepError(
            f"Matplotlib cannot read {file}, which is not UTF-8. Save it so, or move it away."
        ) from None
    finally:
        os.environ.update(users)
        for name in set(_VARIABLES) - users.keys():
            os.environ.pop(name, None)


def _apply_users_settings() -> None:
    """Load the user's matplotlibrc and backend, ignoring what is invalid."""
    import matplotlib

    with suppress(OSError, ValueError):
        file = matplotlib.matplotlib_fname()
        matplotlib.rcParams.update(matplotlib.rc_params_from_file(file, use_default_template=False))
    if backend := os.environ.get("MPLBACKEND"):
        with suppress(ValueError):
            matplotlib.rcParams["backend"] = backend
