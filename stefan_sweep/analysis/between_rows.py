"""Reading a limit between its rows as well as its solver knows it. See docs/methods.md, "Rows".

The rows are exact values of the solver's polynomials. A straight line between two of them is good
to 5e-7, but the rows move with the problem's last digits, so that error is not smooth in the
parameters. A polynomial through some more rows gives the solver's own back, to about 1e-11.
"""

import numpy as np
import scipy
from numpy.typing import NDArray

from stefan_sweep.analysis.distances import Curve
from stefan_sweep.model.densities import Floats

# The most rows that a polynomial takes in.
_WINDOW = 8


def _smoothest_windows(curve: Curve, intervals: NDArray[np.intp]) -> Floats:
    """The first of the _WINDOW rows around each interval whose polynomial has the least last term.

    It is NaN where every window has a jump in it. One row at a time would not find these, since the
    first row beyond a knot may by chance bend a polynomial little.
    """
    t, differences = curve.t, curve.loss
    if len(t) < _WINDOW:
        return np.full(len(intervals), np.nan)
    for order in range(1, _WINDOW):
        differences = np.diff(differences) / (t[order:] - t[:-order])
    firsts = np.clip(intervals[:, None] - np.arange(_WINDOW - 1), 0, len(differences) - 1)
    middles = (t[intervals] + t[intervals + 1])[:, None, None] / 2
    distances = np.abs(t[firsts[..., None] + np.arange(_WINDOW)] - middles)
    terms = np.abs(differences[firsts]) * distances.prod(axis=-1) / distances.max(axis=-1)
    terms[np.isnan(terms)] = np.inf
    best = firsts[np.arange(len(firsts)), terms.argmin(axis=1)]
    return np.where(np.isfinite(terms).any(axis=1), best, np.nan)


class LocalPolynomials:
    """A polynomial for each of some intervals between rows, in Newton's form.

    The interval k lies between the rows k and k + 1. Its polynomial starts as their line, and takes
    in one neighbouring row at a time, from the side that bends it less, within its smoothest window
    of rows. So it keeps clear of jumps and of a shock's knots. It ends where its terms are least,
    since later ones are only rounding.
    """

    def __init__(self, curve: Curve, intervals: NDArray[np.intp]) -> None:
        t, y = curve.t, curve.loss
        first, self._nodes, self._factors = intervals, [t[intervals]], []
        # A jump has an infinite difference, and so has the padding beyond each end of the curve.
        with np.errstate(all="ignore"):
            differences = np.diff(y) / np.diff(t)
            self._factors.append(differences[intervals])
            newest, window = intervals + 1, _smoothest_windows(curve, intervals)
            for order in range(2, min(_WINDOW, len(t))):
                self._nodes.append(t[newest])
                differences = np.diff(differences) / (t[order:] - t[:-order])
                padded = np.r_[np.inf, np.where(np.isnan(differences), np.inf, differences), np.inf]
                left, right = (padded.take(k, mode="clip") for k in (first, first + 1))
                goes_left = (np.abs(left) < np.abs(right)) & (first != window)
                goes_left |= first + order == window + _WINDOW
                first = first - goes_left
                newest = np.minimum(np.where(goes_left, first, first + order), len(t) - 1)
                self._factors.append(np.where(goes_left, left, right))
            sizes = np.abs(self._terms((t[intervals] + t[intervals + 1]) / 2))
        # One term may vanish by chance, so the error of stopping is the larger of the next two.
        sizes = np.pad(np.where(np.isfinite(sizes), sizes, np.inf), [(0, 2), (0, 0)], "edge")
        self._counts = 1 + np.maximum(sizes[1:-1], sizes[2:]).argmin(axis=0)

    def _terms(self, t: Floats) -> Floats:
        """The terms of each polynomial at its own time, of shape (term, interval)."""
        return np.array(self._factors) * np.cumprod(t - np.array(self._nodes), axis=0)

    def bulges(self, t: Floats) -> Floats:
        """How far each polynomial lies above its line, at its own time."""
        with np.errstate(all="ignore"):
            terms = self._terms(t)[1:]
        is_kept = np.arange(1, len(terms) + 1)[:, None] < self._counts
        return np.where(is_kept & np.isfinite(terms), terms, 0).sum(axis=0)


def smoothly_at(curve: Curve, t: Floats) -> Floats:
    """A curve at the times t, with a limit's read smoothly. One that never falls still does not."""
    straight = curve.at(t)
    if not curve.linear or len((curve := curve.known_part()).t) < 2:
        return straight
    rows = np.clip(np.searchsorted(curve.t, t, "right") - 1, 0, len(curve.t) - 2)
    values = straight + LocalPolynomials(curve, rows).bulges(t)
    never_falls = (curve.loss[:-1] <= curve.loss[1:]).all()
    return np.clip(values, curve.loss[rows], curve.loss[rows + 1]) if never_falls else values


def midpoint_bulges(limit: Curve) -> Floats:
    """How far a limit lies above its line in the middle of each interval, of shape (row − 1,)."""
    middles = (limit.t[:-1] + limit.t[1:]) / 2
    most = np.diff(limit.loss) / 2
    return np.clip(LocalPolynomials(limit, np.arange(len(middles))).bulges(middles), -most, most)


def time_at_loss(limit: Curve, interval: int, level: float) -> float:
    """When a limit reaches a level that it passes between the rows `interval` and the next."""
    ends = slice(interval, interval + 2)
    (start, end), (low, high) = limit.t[ends], limit.loss[ends]
    if start == end or level == high:
        return float(end)
    polynomial = LocalPolynomials(limit, np.array([interval]))

    def excess(t: float) -> float:
        line = (low - level) * (end - t) + (high - level) * (t - start)
        return float(line / (end - start) + polynomial.bulges(np.array([t]))[0])

    return float(scipy.optimize.brentq(excess, start, end, xtol=np.spacing(end)))
