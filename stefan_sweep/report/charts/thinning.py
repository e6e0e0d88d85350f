"""Fewer rows for a long curve, with its jumps as sharp as they were."""

import numpy as np

from stefan_sweep.analysis.distances import Curve


def thinned(curve: Curve, levels: int) -> Curve:
    """The rows on both sides of each crossing of evenly spaced levels of the loss.

    So the curve is nowhere off by more than one spacing, and any larger jump keeps its exact time,
    foot and top. A few rows evenly spaced in time keep flat stretches readable on hover.
    """
    if len(curve.t) <= 2 * levels:
        return curve
    crosses = np.zeros(len(curve.t) - 1, bool)
    for values, count in ((curve.loss, levels), (curve.t, levels // 8)):
        if (extent := np.ptp(values)) > 0:
            crosses |= np.diff(np.floor((values - values.min()) / extent * count)) != 0
    kept = np.append(crosses, True) | np.append(True, crosses)
    return Curve(curve.t[kept], curve.loss[kept], curve.linear)


def between(curve: Curve, start: float, end: float) -> Curve:
    """The part of the curve from `start` to `end`, which must overlap it."""
    ends = np.array([max(start, curve.t[0]), min(end, curve.t[-1])])
    inside = (curve.t > ends[0]) & (curve.t <= ends[1])
    t = np.insert(ends, 1, curve.t[inside])
    return Curve(t, np.insert(curve.at(ends), 1, curve.loss[inside]), curve.linear)
