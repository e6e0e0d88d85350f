"""The outcomes of one run: a few numbers from its curve. See docs/methods.md, "Outcomes"."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stefan_sweep.analysis.between_rows import smoothly_at, time_at_loss
from stefan_sweep.analysis.distances import Curve
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.simulation import EQUAL_RISES


class Rise(NamedTuple):
    """How much the loss rises in one step or jump, and when that ends."""

    size: float
    t: float


def largest_rise(run: Curve) -> Rise:
    """The largest rise of the loss in one step. Its time is NaN if the loss never rises.

    A jump at time zero counts as a step. The loss that a restart begins with does not.
    Of equal rises, which few particles often have, the first counts.
    """
    rises = np.diff(run.loss, prepend=0.0 if run.t[0] == 0 else run.loss[0])
    step = int((rises >= rises.max() - EQUAL_RISES * run.loss).argmax())
    return Rise(float(rises[step]), float(run.t[step]) if rises[step] > 0 else math.nan)


def late_rate(curve: Curve) -> float:
    """The mean slope of the loss from the middle of the run on, or from the mesh time before it."""
    middle = curve.t[-1] / 2
    start = (
        middle if curve.linear else curve.t[curve.t.searchsorted(middle * (1 + 1e-12), "right") - 1]
    )
    return float(
        (curve.loss[-1] - smoothly_at(curve, np.array([start]))[0]) / (curve.t[-1] - start)
    )


def first_jump(limit: Curve) -> Rise:
    """The first jump of a limit. Its size and its time are NaN if there is none."""
    rises = (Rise(jump.after - jump.before, jump.t) for jump in limit.jumps)
    return next(rises, Rise(math.nan, math.nan))


def times_to_levels(curve: Curve, levels: Sequence[float]) -> Floats:
    """The first time with L ≥ level, of shape (level,).

    It is infinite if the level is never reached, and NaN if it was reached before a restart.
    """
    wanted, t, loss = np.asarray(levels), curve.t, np.maximum.accumulate(curve.loss)
    after = np.minimum(np.searchsorted(loss, wanted), len(t) - 1)
    times = t[after]
    if curve.linear:
        for k in np.flatnonzero((wanted > loss[0]) & (wanted <= loss[-1])):
            times[k] = time_at_loss(curve, after[k] - 1, wanted[k])
    times = np.where((wanted <= loss[0]) & (t[0] > 0), np.nan, times)
    return np.where(wanted > loss[-1], np.inf, times)
