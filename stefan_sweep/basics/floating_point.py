"""What NumPy and SciPy do about underflow and its like, which a caller may have changed."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

import numpy as np


@contextmanager
def default_float_errors() -> Iterator[None]:
    """Put both libraries' defaults in force, in this thread and until the block ends.

    A Gaussian's tail underflows in every run, which after `numpy.seterr(all="raise")` is fatal.
    """
    # SciPy is slow to import, and at its defaults until then. Another thread may be importing it.
    special_errors = getattr(sys.modules.get("scipy.special"), "errstate", None)
    with (
        np.errstate(all="warn", under="ignore"),
        special_errors(all="ignore") if special_errors else nullcontext(),
    ):
        yield
