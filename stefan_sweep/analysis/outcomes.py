"""What became of one run, in a few numbers."""

import math
from collections.abc import Sequence

import numpy as np

from stefan_sweep.analysis.distances import Curve
from stefan_sweep.model.densities import Floats


def largest_rise(run: Curve) -> tuple[float, float]:
    """Its size and the end of its step, or NaN for that if there is no rise.

    A jump at time zero is a step of its own. The loss at a restart is none.
    """
    rises = np.diff(run.loss, prepend=0.0 if run.t[0] == 0 else run.loss[0])
    step = int(rises.argmax())
    return float(rises[step]), float(run.t[step]) if rises[step] > 0 else math.nan


def first_jump(limit: Curve) -> tuple[float, float]:
    """Its time and its size, or NaN."""
    return next(((time, top - foot) for time, foot, top in limit.jumps), (math.nan, math.nan))


def times_to_levels(curve: Curve, levels: Sequence[float]) -> Floats:
    """The first time with L ≥ level: infinite if never, and NaN if before a restart."""
    wanted, t, loss = np.asarray(levels), curve.t, np.maximum.accumulate(curve.loss)
    after = np.minimum(np.searchsorted(loss, wanted), len(t) - 1)
    times = t[after]
    if curve.linear:
        before = np.maximum(after - 1, 0)
        rise = loss[after] - loss[before]
        share = np.divide(loss[after] - wanted, rise, out=np.zeros(len(wanted)), where=rise > 0)
        times = times - share * (times - t[before])
    times = np.where((wanted <= loss[0]) & (t[0] > 0), np.nan, times)
    return np.where(wanted > loss[-1], np.inf, times)
