"""The shortfall at the start of a stage, in a form that is cheap to smooth at any scale.

The shortfall S(x) = x − F(x) is the mass lacking for the front to advance by x at once, where
F(x) is the mass of the survivors within x of the front.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.polynomial import legendre

from stefan_sweep.model.densities import Floats

TERMS = 16
NODES, WEIGHTS = legendre.leggauss(TERMS)
# Beyond this distance F is a small part of x, whatever the density.
FAR = 4.0

_NORMS = np.arange(TERMS) + 0.5
_AT_NODES = legendre.legvander(NODES, TERMS - 1)
_AT_ENDS = legendre.legvander([-1.0, 1.0], TERMS - 1)
_MOST_SPLITS_AT_ONCE = 1024
_MOST_ROUNDS = 100


@dataclass(frozen=True)
class Remainder:
    """The survivors at one time. `measure(x)` gives S and F at the distances x from the front.

    S is uncertain by `noise`, and smooth between the `breakpoints`. A profile holds S out to the
    distance `held`, and beyond it −F, which x − F would round away.
    """

    measure: Callable[[Floats], tuple[Floats, Floats]]
    breakpoints: Floats
    noise: float
    held: float = FAR
    has_atoms: bool = False

    def beyond(self, jump: float, taken: float) -> Self:
        """Those left after a jump of this length, which has taken so much mass."""

        def measure(x: Floats) -> tuple[Floats, Floats]:
            shortfall, mass = self.measure(x + jump)
            return shortfall + (taken - jump), mass - taken

        noise = max(self.noise, rounding(jump))
        return replace(self, measure=measure, breakpoints=self.breakpoints - jump, noise=noise)


NOBODY = Remainder(lambda x: (x, np.zeros_like(x)), np.empty(0), 0.0)


class Profile(NamedTuple):
    """Legendre series on a binary tree of cells.

    Row 1 of `series` is the root, row k has the children 2k and 2k + 1, and the second half are
    the leaves between the `edges`. A parent holds the projection of its children, which is all
    that a Gaussian wider than the cell can feel of them.
    """

    edges: Floats
    series: Floats
    held: float

    def at(self, x: Floats) -> Floats:
        """S(x), for x within the edges."""
        cell = np.maximum(np.searchsorted(self.edges, x) - 1, 0)
        low, high = self.edges[cell], self.edges[cell + 1]
        series = self.series[len(self.series) // 2 + cell]
        value = legendre.legval((2 * x - low - high) / (high - low), series.T, tensor=False)
        return np.where(low < self.held, value, x + value)


def rounding(x: float) -> float:
    """The rounding error of a shortfall found as the difference of two numbers near x."""
    return 32 * 2.0**-52 * x


def fit_profile(
    survivors: Remainder, nearest: float, farthest: float, tolerance: float, most_cells: int
) -> Profile:
    """Split cells until each meets the relative tolerance, or there are too many."""
    octaves = np.arange(np.floor(np.log2(nearest)), np.ceil(np.log2(farthest)) + 1)
    edges = np.append(0.0, np.ldexp(1.0, octaves.astype(int)))
    low, high = edges[:-1], edges[1:]
    series, urgency = _fit_cells(survivors, low, high, tolerance)
    for _ in range(_MOST_ROUNDS):
        count = min(int(np.count_nonzero(urgency)), _MOST_SPLITS_AT_ONCE, most_cells - len(low))
        if count <= 0:
            break
        worst = np.argpartition(-urgency, count - 1)[:count]
        cut = _cuts(low[worst], high[worst], survivors.breakpoints)
        halves = np.append(low[worst], cut), np.append(cut, high[worst])
        new = *halves, *_fit_cells(survivors, *halves, tolerance)
        low, high, series, urgency = (
            np.concatenate([np.delete(old, worst, axis=0), added])
            for old, added in zip((low, high, series, urgency), new, strict=True)
        )
    order = np.argsort(low)
    return Profile(*_tree(np.append(low[order], edges[-1]), series[order]), survivors.held)


def _fit_cells(
    survivors: Remainder, low: Floats, high: Floats, tolerance: float
) -> tuple[Floats, Floats]:
    """Each cell's series, and how badly it needs splitting."""
    width = high - low
    # The ends are sampled too, so that no mass can hide outside the outermost nodes.
    x = low[:, None] + width[:, None] * np.append((NODES + 1) / 2, [0, 1])
    if survivors.has_atoms:  # or else a cell would be cut down to the atom at its end
        x[:, TERMS:] *= [1 + 1e-15, 1 - 1e-15]
    shortfall, mass = (part.reshape(x.shape) for part in survivors.measure(x.ravel()))
    values = np.where(low[:, None] < survivors.held, shortfall, -mass)
    series = (values[:, :TERMS] * WEIGHTS) @ _AT_NODES * _NORMS
    miss_at_ends = np.abs(series @ _AT_ENDS.T - values[:, TERMS:]).max(axis=1)
    error = np.maximum(np.abs(series[:, -2:]).max(axis=1), miss_at_ends / TERMS)
    allowed = tolerance * np.abs(values).max(axis=1) + survivors.noise
    allowed += rounding(1) * np.minimum(high, survivors.held)
    # A fast front feels the relative error of a tiny shortfall, at a cell's lower end too.
    at_low, at_high = values[:, TERMS:].T
    steep = (low > 0) & (at_low > survivors.noise) & (at_high > 100 * at_low)
    unresolved = ((error > allowed) | steep) & (width > 1e-13 * high)
    return series, np.where(unresolved, error * width / high, 0.0)


def _cuts(low: Floats, high: Floats, breakpoints: Floats) -> Floats:
    """The median breakpoint inside each cell, or else its middle."""
    margin = 1e-14 * high
    first = np.searchsorted(breakpoints, low + margin, "right")
    last = np.searchsorted(breakpoints, high - margin)
    cut = (low + high) / 2
    inside = first < last
    cut[inside] = breakpoints[(first + last)[inside] // 2]
    return cut


def _tree(edges: Floats, leaves: Floats) -> tuple[Floats, Floats]:
    size = 1 << (len(leaves) - 1).bit_length()
    edges = np.pad(edges, (0, size - len(leaves)), "edge")
    series = np.zeros((2 * size, TERMS))
    series[size : size + len(leaves)] = leaves
    # The padding has no width. It carries the last value, which stands for all beyond the edges.
    series[size + len(leaves) :, 0] = leaves[-1].sum()
    bounds = edges
    while size > 1:
        width = np.diff(bounds)
        whole = np.repeat(np.diff(bounds[::2]), 2)
        share = np.divide(width, whole, out=np.zeros(size), where=whole > 0)[:, None]
        place = share * (NODES + 1) - 1
        place[1::2] += 2 * share[::2]
        masses = series[size : 2 * size] @ _AT_NODES.T * WEIGHTS * share
        moments = np.einsum("cn,cnk->ck", masses, legendre.legvander(place, TERMS - 1))
        series[size // 2 : size] = (moments[::2] + moments[1::2]) * _NORMS
        size, bounds = size // 2, bounds[::2]
    return edges, series
