"""What must agree between a run and its workers, for their numbers to be the run's."""

import hashlib
import sys
from functools import cache
from importlib.metadata import version
from pathlib import Path

import stefan_sweep
from stefan_sweep.version import __version__

MISMATCH = "has another version"


@cache
def identity() -> str:
    """The digest tells apart two checkouts that carry one version number."""
    package = Path(stefan_sweep.__file__).parent
    digest = hashlib.sha256()
    for part in ("model", "engines"):
        for source in sorted((package / part).rglob("[!.]*.py")):
            digest.update(source.read_bytes())
    return (
        f"stefan-sweep {__version__} (numerics {digest.hexdigest()[:8]}, "
        f"Dask {version('distributed')}, Python {sys.version_info[0]}.{sys.version_info[1]})"
    )


def mismatch(who: str, theirs: str, ours: str) -> str:
    return (
        f"{who} {MISMATCH}: {theirs}, where the run has {ours}. "
        "Install the same version on both sides, or let both use one environment."
    )
