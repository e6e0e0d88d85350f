"""Exact distances between non-decreasing loss curves."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from stefan_sweep.model.densities import Floats


@dataclass(frozen=True, eq=False)
class Curve:
    """A right-continuous loss: constant between its rows, or linear if `linear` is set.

    Two rows with the same t are a jump.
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

    def between(self, start: float, end: float) -> "Curve":
        """Its part from `start` to `end`, which must overlap it."""
        ends = np.array([max(start, self.t[0]), min(end, self.t[-1])])
        inside = (self.t > ends[0]) & (self.t <= ends[1])
        t = np.insert(ends, 1, self.t[inside])
        return Curve(t, np.insert(self.at(ends), 1, self.loss[inside]), self.linear)

    def graph(self, start: float) -> tuple[Floats, Floats]:
        """The vertices of the graph from `start` on, with its jumps filled in."""
        t, loss = self.t, self.loss
        if not self.linear:
            t, loss = np.repeat(t, 2)[1:], np.repeat(loss, 2)[:-1]
        later, first = t > start, np.array([start])
        # A jump at time zero is part of the start. One at a later start is still to be made.
        before = self.at(first, "left" if start > 0 else "right")
        losses = np.concatenate([before, self.at(first), loss[later]])
        return np.concatenate([first, first, t[later]]), losses

    @property
    def jumps(self) -> list[tuple[float, float, float]]:
        """The time of each jump, with the loss before and after it."""
        rows = np.flatnonzero(np.diff(self.t) == 0)
        return [(float(self.t[k]), float(self.loss[k]), float(self.loss[k + 1])) for k in rows]


def sup_distance(first: Curve, second: Curve) -> float:
    """The largest gap at any time that both curves cover, between mesh times too."""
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
    """All is found from differences, since t + L rounds the smaller of the two away."""
    after = np.searchsorted(_exact_sum(other_t, other_loss), _exact_sum(t, loss), "right")
    before, after = np.maximum(after - 1, 0), np.minimum(after, len(other_t) - 1)
    run, rise = other_t[after] - other_t[before], other_loss[after] - other_loss[before]
    later, higher = t - other_t[before], loss - other_loss[before]
    length = run + rise
    # On a segment the gaps in t and in L are equal and opposite. Past an end they need not be.
    across = np.abs(later * rise - higher * run) / np.where(length > 0, length, 1)
    return float(np.where(length > 0, across, np.maximum(np.abs(later), np.abs(higher))).max())


def _exact_sum(first: Floats, second: Floats) -> Any:
    """The rounded sum and what it left out, as complex numbers, which sort in that order."""
    rounded = first + second
    return rounded + 1j * (np.minimum(first, second) - (rounded - np.maximum(first, second)))


@dataclass(frozen=True)
class Metric:
    distance: Callable[[Curve, Curve], float]
    title: str


METRICS = {"sup": Metric(sup_distance, "sup norm"), "m1": Metric(m1_distance, "M1")}


def noise_by_metric(t: Floats, mean: Floats, deviation: Floats) -> dict[str, float]:
    """Half the width of the band that is one standard deviation on either side of a mean loss."""
    low = Curve(t, np.maximum.accumulate(np.maximum(mean - deviation, 0)))
    high = Curve(t, np.minimum.accumulate((mean + deviation)[::-1])[::-1])
    widths = {name: metric.distance(low, high) / 2 for name, metric in METRICS.items()}
    return widths | {"sup": float(deviation.max())}
