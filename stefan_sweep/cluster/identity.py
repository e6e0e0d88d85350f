"""The check that a run and its workers have the same code, and so give the same numbers."""

import hashlib
import sys
from functools import cache
from importlib.metadata import version
from pathlib import Path

import stefan_sweep
from stefan_sweep.version import __version__

# The run looks for these words in the log of a worker that ended before it connected.
MISMATCH = "has another version"


@cache
def identity() -> str:
    """The versions of stefan-sweep, Dask and Python, with a digest of the numerical source files.

    The digest tells apart two checkouts that carry one version number.
    """
    package = Path(stefan_sweep.__file__).parent
    digest = hashlib.sha256()
    for pattern in ("model/**/[!.]*.py", "engines/**/[!.]*.py", "solve.py"):
        for source in sorted(package.glob(pattern)):
            digest.update(source.read_bytes())
    return (
        f"stefan-sweep {__version__} (numerics {digest.hexdigest()[:8]}, "
        f"Dask {version('distributed')}, Python {sys.version_info[0]}.{sys.version_info[1]})"
    )


def mismatch(who: str, theirs: str, ours: str) -> str:
    """The message for a worker or scheduler, `who`, whose identity differs from the run's."""
    return (
        f"{who} {MISMATCH}: {theirs}, where the run has {ours}. "
        "Install the same version on both sides, or let both use one environment."
    )
