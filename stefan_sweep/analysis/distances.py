"""A loss as a function of time, the exact distances between two such, and the table of metrics.

docs/methods.md, "Errors and rates", defines the distances.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stefan_sweep.model.densities import Floats


class Jump(NamedTuple):
    """The time of a jump, with the loss just before it and the loss after it."""

    t: float
    before: float
    after: float


@dataclass(frozen=True, eq=False)
class Curve:
    """A right-continuous loss: constant between its rows, or linear if `linear` is set.

    `t` and `loss` have the shape (row,), and `t` never falls. Two rows with the same t are a jump.
    """

    t: Floats
    loss: Floats
    linear: bool = False

    def at(self, t: Floats, side: Literal["left", "right"] = "right") -> Floats:
        """The loss at the times t, or just before them for side="left"."""
        after = np.searchsorted(self.t, t, side)
        before = np.maximum(after - 1, 0)
        if not self.linear:
            return self.loss[before]
        after = np.minimum(after, len(self.t) - 1)
        width = self.t[after] - self.t[before]
        share = np.divide(t - self.t[before], width, out=np.zeros(np.shape(t)), where=width > 0)
        low, high = self.loss[before], self.loss[after]
        moves = (share > 0) & (low != high)  # a front may be infinite
        return low + share * np.subtract(high, low, out=np.zeros(np.shape(t)), where=moves)

    def sampled(self, t: Floats) -> "Curve":
        """The curve with a row at each of the rising times `t` that lie within its interval."""
        inside = t[(self.t[0] <= t) & (t <= self.t[-1])]
        return Curve(inside, self.at(inside), self.linear)

    def between(self, start: float, end: float) -> "Curve":
        """The part of the curve from `start` to `end`. That interval must overlap the curve's."""
        ends = np.array([max(start, self.t[0]), min(end, self.t[-1])])
        inside = (self.t > ends[0]) & (self.t <= ends[1])
        t = np.insert(ends, 1, self.t[inside])
        return Curve(t, np.insert(self.at(ends), 1, self.loss[inside]), self.linear)

    def graph(self, start: float) -> tuple[Floats, Floats]:
        """The times and losses of the graph's vertices from `start` on, with jumps filled in."""
        t, loss = self.t, self.loss
        if not self.linear:
            t, loss = np.repeat(t, 2)[1:], np.repeat(loss, 2)[:-1]
        later, first = t > start, np.array([start])
        # A jump at time zero is part of the start. One at a later start is still to be made.
        before = self.at(first, "left" if start > 0 else "right")
        losses = np.concatenate([before, self.at(first), loss[later]])
        return np.concatenate([first, first, t[later]]), losses

    @property
    def is_whole(self) -> bool:
        """Whether it has a value up to its end. Spikes that run away leave NaN."""
        return not np.isnan(self.loss[-1:]).any()

    def known_part(self) -> "Curve":
        """The curve without the rows that are NaN."""
        if self.is_whole:
            return self
        is_known = ~np.isnan(self.loss)
        return Curve(self.t[is_known], self.loss[is_known], self.linear)

    @property
    def jumps(self) -> list[Jump]:
        """The jumps, in order of time. Only a limit has any: a scheme's steps do not count."""
        rows = np.flatnonzero(np.diff(self.t) == 0)
        return [Jump(float(self.t[k]), float(self.loss[k]), float(self.loss[k + 1])) for k in rows]


def sup_distance(first: Curve, second: Curve) -> float:
    """The sup norm of the gap, over the times that both curves cover, between mesh times too.

    The gap is linear between the curves' rows, so it is largest at a row or just before one.
    """
    t = np.union1d(first.t, second.t)
    t = t[t >= max(first.t[0], second.t[0])]
    at = np.abs(first.at(t) - second.at(t))
    just_before = np.abs(first.at(t[1:], "left") - second.at(t[1:], "left"))
    return float(max(at.max(), just_before.max(initial=0)))


def m1_distance(first: Curve, second: Curve) -> float:
    """Skorokhod's M1 distance, in the max norm on (t, L).

    Along a non-decreasing graph t + L rises strictly. Pairing the points of equal t + L is
    optimal, and the gap is linear between vertices, so the vertices decide.
    """
    start = max(first.t[0], second.t[0])
    one, other = first.graph(start), second.graph(start)
    return max(_gap_at_vertices(*one, *other), _gap_at_vertices(*other, *one))


def _gap_at_vertices(t: Floats, loss: Floats, other_t: Floats, other_loss: Floats) -> float:
    """The largest gap from a vertex of one graph to the other graph's point of equal t + L.

    The gap is found from differences, since t + L rounds the smaller of the two away.
    """
    after = np.searchsorted(_exact_sum(other_t, other_loss), _exact_sum(t, loss), "right")
    before, after = np.maximum(after - 1, 0), np.minimum(after, len(other_t) - 1)
    run, rise = other_t[after] - other_t[before], other_loss[after] - other_loss[before]
    later, higher = t - other_t[before], loss - other_loss[before]
    length = run + rise
    # On a segment the gaps in t and in L are equal and opposite. Past an end they need not be.
    across = np.abs(later * rise - higher * run) / np.where(length > 0, length, 1)
    return float(np.where(length > 0, across, np.maximum(np.abs(later), np.abs(higher))).max())


def _exact_sum(first: Floats, second: Floats) -> NDArray[np.complex128]:
    """The rounded sum and what it left out, as complex numbers, which sort in that order."""
    rounded = first + second
    return rounded + 1j * (np.minimum(first, second) - (rounded - np.maximum(first, second)))


@dataclass(frozen=True)
class Metric:
    """A way to measure a run's error, in units of the loss. `title` names it in the report.

    A metric that `counts_time` takes a shift in time for a distance of that size, as M1 does. The
    error of a limit's jump times then adds to the limit's own error, and the metric's rate is
    also flagged wherever noise exceeds the error in the sup norm.
    """

    distance: Callable[[Curve, Curve], float]
    title: str
    counts_time: bool = False


# The paper's rates and bound, and the variable `noise`, are in this metric.
SUP = "sup"
METRICS = {
    SUP: Metric(sup_distance, "sup norm"),
    "m1": Metric(m1_distance, "M1", counts_time=True),
}


def noise_by_metric(t: Floats, mean: Floats, deviation: Floats) -> dict[str, float]:
    """The size of a loss's noise in each metric: half the distance from mean − sd to mean + sd.

    All three arrays have the shape (time,). The two curves are first made non-decreasing, as a
    distance needs. The sup norm does not need that, and gets the largest standard deviation.
    """
    if np.isnan(mean).any():
        return dict.fromkeys(METRICS, np.nan)
    low = Curve(t, np.maximum.accumulate(np.maximum(mean - deviation, 0)))
    high = Curve(t, np.minimum.accumulate((mean + deviation)[::-1])[::-1])
    widths = {name: metric.distance(low, high) / 2 for name, metric in METRICS.items()}
    return widths | {SUP: float(deviation.max())}
