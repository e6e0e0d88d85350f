"""The survivors at the start of a stage of the limit, in a form that is cheap to diffuse.

F(x) is the mass of the survivors within the distance x of the front, and S(x) = x − F(x) is their
*linear deficit*: in the paper's equation, the mass that is lacking for the front to advance by x
at once. Lengths are in the solver's units, in which that equation has α = 1.

Where the density is near 1, the *critical level*, S is far smaller than x and F, and would be lost
to rounding if it were found from F. Far from the front, F would be lost if it were found from S.
So a `Profile` holds S within a *near range* of the front, and −F beyond. One is made for each
*stage*, a stretch of time without a jump. See docs/methods.md, "The survivors' profile".
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.polynomial import legendre

from stefan_sweep.model.densities import Floats

# The number of terms in a panel's Legendre series, and the Gauss rule with as many nodes.
TERMS = 16
NODES, WEIGHTS = legendre.leggauss(TERMS)
# Beyond this distance F ≤ 1 is at most a quarter of x, whatever the density.
NEAR_RANGE = 4.0
# A Gaussian has less than 1e-17 of its mass beyond this many standard deviations.
REACH = 8.5

_NORMS = np.arange(TERMS) + 0.5
_AT_NODES = legendre.legvander(NODES, TERMS - 1)
_AT_ENDS = legendre.legvander([-1.0, 1.0], TERMS - 1)
_MOST_SPLITS_AT_ONCE, _MOST_ROUNDS = 1024, 100


class MassWithin(NamedTuple):
    """S and F at some distances from the front, each with the shape of those distances."""

    linear_deficit: Floats
    mass: Floats


@dataclass(frozen=True)
class SurvivorMass:
    """The survivors at one time, as a function `within(distances)` that may be slow.

    S is smooth between the `breakpoints`, and has the absolute `error`. `loss_scale` is about the
    least share of all particles that will be lost, or 1 if that is of ordinary size.
    """

    within: Callable[[Floats], MassWithin]
    breakpoints: Floats
    error: float = 0.0
    near_range: float = NEAR_RANGE
    has_atoms: bool = False
    loss_scale: float = 1.0

    def after_jump(self, length: float, lost: float) -> Self:
        """Those who are left once the front has jumped by `length`, over the mass `lost`."""

        def within(x: Floats) -> MassWithin:
            deficit, mass = self.within(x + length)
            return MassWithin(deficit + (lost - length), mass - lost)

        error = max(self.error, rounding(length))
        return replace(self, within=within, breakpoints=self.breakpoints - length, error=error)


NOBODY = SurvivorMass(lambda x: MassWithin(x, np.zeros_like(x)), np.empty(0))


class Profile(NamedTuple):
    """S within `near_range`, and −F beyond, as Legendre series on a binary tree of panels.

    A *panel* is an interval of distances. `edges`, of shape (leaves + 1,), bounds the finest.
    In `series`, of shape (2·leaves, TERMS), row 1 is the root, row k has the children 2k and
    2k + 1, and the second half are the leaves. A parent holds the projection of its children, which
    a Gaussian wider than the parent cannot tell from them. A Gaussian mean takes in the mass up to
    `reach` standard deviations ahead, which is further where a small loss comes from the far tail.
    """

    edges: Floats
    series: Floats
    near_range: float
    reach: float

    def linear_deficit(self, x: Floats) -> Floats:
        """S(x), for x within the edges."""
        leaf = np.maximum(np.searchsorted(self.edges, x) - 1, 0)
        low, high = self.edges[leaf], self.edges[leaf + 1]
        series = self.series[len(self.series) // 2 + leaf]
        value = legendre.legval((2 * x - low - high) / (high - low), series.T, tensor=False)
        return np.where(low < self.near_range, value, x + value)


class _Panels(NamedTuple):
    """Panels in any order: their ends, their series, and how badly each needs to be split."""

    low: Floats
    high: Floats
    series: Floats
    urgency: Floats


def rounding(x: float) -> float:
    """The rounding error of a deficit that is found as the difference of two numbers near x."""
    return 32 * 2.0**-52 * x


def reach_for(loss_scale: float) -> float:
    """The standard deviations beyond which a Gaussian has under 1e-17 of so small a loss."""
    return math.sqrt(REACH**2 - 2 * math.log(loss_scale))


def fit_profile(
    survivors: SurvivorMass, nearest: float, farthest: float, tolerance: float, most_panels: int
) -> Profile:
    """Approximate the survivors out to `farthest`, to a relative tolerance.

    The first panels double in width from `nearest` on. The worst are then split, until all meet
    the tolerance or there are `most_panels`.
    """
    # A mass from a far tail is an exponential, which has the rounding error of its large exponent.
    tolerance = max(tolerance, -1e-13 * math.log(survivors.loss_scale))
    octaves = np.arange(np.floor(np.log2(nearest)), np.ceil(np.log2(farthest)) + 1)
    edges = np.append(0.0, np.ldexp(1.0, octaves.astype(int)))
    panels = _fit_panels(survivors, edges[:-1], edges[1:], tolerance)
    for _ in range(_MOST_ROUNDS):
        unresolved = int(np.count_nonzero(panels.urgency))
        if (count := min(unresolved, _MOST_SPLITS_AT_ONCE, most_panels - len(panels.low))) <= 0:
            break
        worst = np.argpartition(-panels.urgency, count - 1)[:count]
        low, high = panels.low[worst], panels.high[worst]
        cut = _cuts(low, high, survivors.breakpoints)
        halves = _fit_panels(survivors, np.append(low, cut), np.append(cut, high), tolerance)
        kept = (np.delete(column, worst, axis=0) for column in panels)
        panels = _Panels(*map(np.concatenate, zip(kept, halves, strict=True)))
    order = np.argsort(panels.low)
    edges = np.append(panels.low[order], edges[-1])
    reach = reach_for(survivors.loss_scale)
    return Profile(*_build_tree(edges, panels.series[order]), survivors.near_range, reach)


def _fit_panels(survivors: SurvivorMass, low: Floats, high: Floats, tolerance: float) -> _Panels:
    """Interpolate on each panel. Its error is judged by its last two terms, and at its ends."""
    width = high - low
    # The ends are sampled too, so that no mass can hide outside the outermost nodes.
    x = low[:, None] + width[:, None] * np.append((NODES + 1) / 2, [0, 1])
    if survivors.has_atoms:  # just inside, or an atom at a panel's end would split it for ever
        x[:, TERMS:] *= [1 + 1e-15, 1 - 1e-15]
    deficit, mass = (part.reshape(x.shape) for part in survivors.within(x.ravel()))
    values = np.where(low[:, None] < survivors.near_range, deficit, -mass)
    series = (values[:, :TERMS] * WEIGHTS) @ _AT_NODES * _NORMS
    miss_at_ends = np.abs(series @ _AT_ENDS.T - values[:, TERMS:]).max(axis=1)
    error = np.maximum(np.abs(series[:, -2:]).max(axis=1), miss_at_ends / TERMS)
    allowed = tolerance * np.abs(values).max(axis=1) + survivors.error
    allowed += rounding(1) * np.minimum(high, survivors.near_range)
    # A fast front's speed is about 1/S. So S needs relative accuracy at a panel's lower end too.
    at_low, at_high = values[:, TERMS:].T
    steep = (low > 0) & (at_low > survivors.error) & (at_high > 100 * at_low)
    unresolved = ((error > allowed) | steep) & (width > 1e-13 * high)
    return _Panels(low, high, series, np.where(unresolved, error * width / high, 0.0))


def _cuts(low: Floats, high: Floats, breakpoints: Floats) -> Floats:
    """Where to split each panel: at the median breakpoint inside it, or else in its middle."""
    margin = 1e-14 * high
    first = np.searchsorted(breakpoints, low + margin, "right")
    last = np.searchsorted(breakpoints, high - margin)
    cut, inside = (low + high) / 2, first < last
    cut[inside] = breakpoints[(first + last)[inside] // 2]
    return cut


def _build_tree(edges: Floats, leaves: Floats) -> tuple[Floats, Floats]:
    """A profile's edges and series: the leaves, padded to a power of two, and their parents."""
    size = 1 << (len(leaves) - 1).bit_length()
    bounds = edges = np.pad(edges, (0, size - len(leaves)), "edge")
    series = np.zeros((2 * size, TERMS))
    series[size : size + len(leaves)] = leaves
    # The padding has no width. It carries the last value, which stands for all beyond the edges.
    series[size + len(leaves) :, 0] = leaves[-1].sum()
    while size > 1:
        width, parent_width = np.diff(bounds), np.repeat(np.diff(bounds[::2]), 2)
        share = np.divide(width, parent_width, out=np.zeros(size), where=parent_width > 0)[:, None]
        u = share * (NODES + 1) - 1  # each child's nodes, on its parent's [−1, 1]
        u[1::2] += 2 * share[::2]
        weighted = series[size : 2 * size] @ _AT_NODES.T * WEIGHTS * share
        moments = np.einsum("cn,cnk->ck", weighted, legendre.legvander(u, TERMS - 1))
        series[size // 2 : size] = (moments[::2] + moments[1::2]) * _NORMS
        size, bounds = size // 2, bounds[::2]
    return edges, series
