"""The state that a run of the grid starts from: after the jump at time zero, or at a restart.

A *restart* takes over at a later time from the *limit*, the physical solution in continuous time.

The survivors are given by their distribution function F, since a density may be unbounded or have
atoms. The grid needs them on *panels*: intervals on which the density is one Legendre series, in
the array of shape (panel, 2 + ORDER) that `panels` describes. `Distribution.project` makes those.
See docs/methods.md, "The start and a restart".
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from stefan_sweep.engines.compiled import kernel
from stefan_sweep.engines.grid import panels
from stefan_sweep.engines.grid.panels import COEFFICIENTS, LEFT, NODES, ORDER, REACH, RIGHT
from stefan_sweep.engines.limit import state_before
from stefan_sweep.engines.limit.accuracy import TARGET
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.problem import Problem

# On a panel two standard deviations wide, a Gaussian is a polynomial to 1e-12. So a step cannot
# tell a density from its projection on such panels, however rough the density is.
_PROJECTION_WIDTH, _PROJECTION_ERROR = 2.0, 1e-12
_MOST_INTERVALS_AT_ONCE = 2**15
# The error allowed in the mass of a restart's panel, well below that of the limit itself.
_RESTART_ERROR, _MOST_RESTART_PANELS = 1e-10, 4096

# Lobatto's rule with 7 nodes. They include the ends, so no rise of F can hide from them.
_P6 = legendre.Legendre.basis(6)
_LOBATTO = np.concatenate([[-1.0], _P6.deriv().roots().real, [1.0]])
_LOBATTO_WEIGHTS = 2 / (6 * 7 * _P6(_LOBATTO) ** 2)
# This takes values at those nodes to their Legendre coefficients of degrees 5 and 6.
_TO_LAST_COEFFICIENTS = legendre.legvander(_LOBATTO, 6).T[5:] * _LOBATTO_WEIGHTS * [[5.5], [3.0]]
_QUARTERS = np.arange(4) / 4


class _Intervals(NamedTuple):
    """Intervals of space, with F at their Lobatto nodes in an array of shape (interval, 7)."""

    left: Floats
    length: Floats
    values: Floats


@dataclass(frozen=True, eq=False)
class Distribution:
    """The positions of the survivors at one time, who all lie right of `front`.

    `cdf` is their F from `front` on, up to a constant. It is smooth between the sorted
    `breakpoints`.
    """

    front: float
    cdf: Callable[[Floats], Floats]
    breakpoints: Floats

    def mass_up_to(self, x: Floats) -> Floats:
        """The mass between the front and each x."""
        return self.cdf(np.maximum(x, self.front)) - self.cdf(np.array([self.front]))

    def project(self, origin: float, low: float, high: float, sd: float) -> Floats:
        """The density on panels that cover the distances [low, high] from `origin`.

        They are good to 1e-12 for a step whose standard deviation is `sd` or more. On a panel
        [a, b] the k-th coefficient is (2k + 1)/(b − a)·∫ P_k dF. That integral is taken by parts,
        as F(b) − F(a) − ∫ (F − F(a))·P_k′ dx, so that the density itself is never needed.
        """
        low = max(low, self.front - origin)
        count = max(math.ceil((high - low) / (_PROJECTION_WIDTH * sd)), 1)
        edges = low + max(_PROJECTION_WIDTH * sd, 8 * math.ulp(low)) * np.arange(count + 1)
        density = np.zeros((count, COEFFICIENTS + ORDER))
        density[:, LEFT], density[:, RIGHT] = edges[:-1], edges[1:]
        at_edges = self.cdf(origin + edges)
        density[:, COEFFICIENTS:] = np.diff(at_edges)[:, None]
        for left, length, values in self._smooth_intervals(origin, edges):
            rows = np.minimum(np.searchsorted(edges, left + length / 2, "right") - 1, count - 1)
            _subtract_integrals(density, rows, left, length, values - at_edges[rows, None])
        density[:, COEFFICIENTS:] *= (2 * np.arange(ORDER) + 1) / np.diff(edges)[:, None]
        return density

    def _smooth_intervals(self, origin: float, edges: Floats) -> Iterator[_Intervals]:
        """Cut the panels at breakpoints, and then in quarters until F is nearly a polynomial."""
        width = edges[1] - edges[0]
        first, last = np.searchsorted(self.breakpoints, origin + edges[[0, -1]])
        kinks = np.clip(self.breakpoints[first:last] - origin, edges[0], edges[-1])
        quarters = edges[:-1, None] + width * _QUARTERS
        cuts = np.unique(np.concatenate([quarters.ravel(), edges[-1:], kinks]))
        pending, most = [(cuts[:-1], np.diff(cuts))], _MOST_INTERVALS_AT_ONCE
        while pending:
            left, length = pending.pop()
            if len(left) > most:
                pending.append((left[most:], length[most:]))
                left, length = left[:most], length[:most]
            x = origin + (left[:, None] + length[:, None] * (1 + _LOBATTO) / 2)
            values = self.cdf(x.ravel()).reshape(x.shape)
            error = np.abs(np.einsum("in,kn->ki", values, _TO_LAST_COEFFICIENTS)).sum(axis=0)
            rough = error * length > _PROJECTION_ERROR * width
            yield _Intervals(left[~rough], length[~rough], values[~rough])
            if rough.any():
                parts = left[rough, None] + length[rough, None] * _QUARTERS
                pending.append((parts.ravel(), np.repeat(length[rough] / 4, 4)))


@kernel
def _subtract_integrals(
    density: Floats, rows: NDArray[np.intp], left: Floats, length: Floats, values: Floats
) -> None:
    """Subtract ∫ values·P_k′ dx over interval i from the k-th coefficient of the panel rows[i]."""
    a, b = panels.RECURRENCE_A, panels.RECURRENCE_B
    for i in range(len(rows)):
        panel = density[rows[i]]
        scale = 2 / (panel[RIGHT] - panel[LEFT])
        for node in range(len(_LOBATTO)):
            u = (left[i] - panel[LEFT] + length[i] * (1 + _LOBATTO[node]) / 2) * scale - 1
            weight = _LOBATTO_WEIGHTS[node] * length[i] / 2 * scale * values[i, node]
            before, current, slope = 0.0, 1.0, 0.0
            for k in range(ORDER):
                panel[COEFFICIENTS + k] -= weight * slope
                slope = (k + 1) * current + u * slope
                before, current = current, a[k] * u * current - b[k] * before


class Start(NamedTuple):
    """The survivors and the loss at the first mesh time. Only a delay needs `delayed_loss`."""

    survivors: Distribution
    loss: float
    delayed_loss: float
    warning: str = ""


def after_initial_jump(problem: Problem) -> Start:
    """The state at time zero, once the front has made its jump there, if any."""
    density, front = problem.density, problem.initial_front
    survivors = Distribution(front, density.cdf, density.breakpoints)
    return Start(survivors, float(density.cdf(front)), 0.0)


def restart_from_limit(problem: Problem, time: float) -> Start:
    """The state of the physical solution at `time`, before any jump there."""
    front, state = problem.front, state_before(problem, time)
    if state.front == math.inf:
        return Start(Distribution(math.inf, np.zeros_like, np.empty(0)), 1.0, 1.0)
    # The first edges of the panels, as distances from the front. Far from it the mass is still
    # about where it started, so edges around the starting quantiles miss no narrow bump.
    spread = math.sqrt(front.variance * time)
    shares = np.append(np.linspace(0, 1, 65)[:-1], 1 - 0.5 ** np.arange(7.0, 40))
    quantiles = np.minimum(problem.density.quantile(shares), 1e100 * spread) - state.front
    edges = (quantiles[:, None] + REACH * spread * np.array([-1, 0, 1])).ravel()
    # A front that is not simply α·L may have fallen back from the edge of the mass, by at most
    # `highest`. So edges go up to there, and a little beyond.
    if not front.is_proportional:
        highest = (front.push(state.delayed_loss) if front.alpha > 0 else 0) - state.front
        highest += front.external_shift_range[1]
        edges = np.append(edges, np.linspace(0, max(highest, 0) + REACH * spread, 65))
    # A fast front has a thin layer ahead of it, in which the density falls to zero.
    layer = REACH * spread * 0.25 ** np.arange(20)
    edges = np.unique([0.0, *layer, *edges[edges > 0]])
    density, error = _interpolate_adaptively(state.density, edges)
    warning = state.warning or bool(error > TARGET) * (
        f"The restart is good only to about {error:.1g}, because the density is still too rough "
        "at that time: restart later, or smooth the density."
    )

    def cdf(x: Floats) -> Floats:
        return panels.cumulative_mass(density, x - state.front)

    survivors = Distribution(state.front, cdf, state.front + density[:, LEFT])
    return Start(survivors, state.loss, state.delayed_loss, warning)


def _interpolate_adaptively(pdf: Callable[[Floats], Floats], edges: Floats) -> tuple[Floats, float]:
    """Put a density on panels, halving each until its last two coefficients carry no mass.

    The halving also stops where it would make more than _MOST_RESTART_PANELS. Returns the
    panels, and the largest error in the mass of one.
    """
    left, right, accepted = edges[:-1], edges[1:], []
    splits_left, error = _MOST_RESTART_PANELS - len(left), 0.0
    while len(left):
        width = right - left
        new = panels.interpolate(left, right, pdf(left[:, None] + width[:, None] * (1 + NODES) / 2))
        errors = np.abs(new[:, -2:]).sum(axis=1) * width
        rough = errors > _RESTART_ERROR
        splits_left -= int(rough.sum())
        rough &= splits_left >= 0
        accepted.append(new[~rough])
        error = errors[~rough].max(initial=error)
        middle = left[rough] + width[rough] / 2
        left, right = np.append(left[rough], middle), np.append(middle, right[rough])
    density = np.concatenate(accepted)
    return density[np.argsort(density[:, LEFT])], error
