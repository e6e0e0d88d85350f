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
        values = np.nan_to_num(values, posinf=values[np.isfinite(values)].max(initial=0))
        if (extent := np.ptp(values)) > 0:
            crosses |= np.diff(np.floor((values - values.min()) / extent * count)) != 0
    kept = np.append(crosses, True) | np.append(True, crosses)
    return Curve(curve.t[kept], curve.loss[kept], curve.linear)
