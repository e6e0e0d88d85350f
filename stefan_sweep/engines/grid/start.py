"""The law that a run starts from, and its projection on panels."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from stefan_sweep.engines.compiled import kernel
from stefan_sweep.engines.grid.panels import COEFFICIENTS, FALL, LEFT, ORDER, RIGHT, RISE
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.problem import Problem

# On panels two deviations wide a Gaussian is a polynomial to 1e-12, so it cannot tell a density
# from its projection, however rough the density is.
_PANEL_WIDTH = 2.0
_TOLERANCE = 1e-12
_BATCH = 2**15

# Lobatto's nodes include the ends, so no rise of a distribution function can hide from them.
_POLYNOMIAL = legendre.Legendre.basis(6)
_NODES = np.concatenate([[-1.0], _POLYNOMIAL.deriv().roots().real, [1.0]])
_WEIGHTS = 2 / (6 * 7 * _POLYNOMIAL(_NODES) ** 2)
_TWO_HIGHEST_COEFFICIENTS = legendre.legvander(_NODES, 6).T[5:] * _WEIGHTS * [[5.5], [3.0]]
_QUARTERS = np.arange(4) / 4


@dataclass(frozen=True, eq=False)
class Start:
    """The survivors at the first mesh time, who all lie right of `front`.

    `mass_below` is their distribution function, up to a constant, from `front` on. It is smooth
    between the sorted `breakpoints`.
    """

    front: float
    mass_below: Callable[[Floats], Floats]
    breakpoints: Floats

    @classmethod
    def after_initial_jump(cls, problem: Problem) -> "Start":
        return cls(problem.initial_front, problem.density.cdf, problem.density.breakpoints)

    def mass_up_to(self, x: Floats) -> Floats:
        return self.mass_below(np.maximum(x, self.front)) - self.mass_below(np.array([self.front]))

    def project(self, origin: float, low: float, high: float, sigma: float) -> Floats:
        """Panels on origin + [low, high] that are exact for steps of deviation sigma or more."""
        low = max(low, self.front - origin)
        count = max(math.ceil((high - low) / (_PANEL_WIDTH * sigma)), 1)
        width = max(_PANEL_WIDTH * sigma, 8 * math.ulp(low))
        edges = low + width * np.arange(count + 1)
        panels = np.zeros((count, COEFFICIENTS + ORDER))
        panels[:, LEFT], panels[:, RIGHT] = edges[:-1], edges[1:]

        # Moments come by parts from F, which stays bounded and continuous where f does not.
        at_edges = self.mass_below(origin + edges)
        panels[:, COEFFICIENTS:] = np.diff(at_edges)[:, None]
        for left, length, values in self._smooth_intervals(origin, edges):
            rows = np.minimum(np.searchsorted(edges, left + length / 2, "right") - 1, count - 1)
            _integrate_by_parts(panels, rows, left, length, values - at_edges[rows, None])
        panels[:, COEFFICIENTS:] *= (2 * np.arange(ORDER) + 1) / np.diff(edges)[:, None]
        return panels

    def _smooth_intervals(
        self, origin: float, edges: Floats
    ) -> Iterator[tuple[Floats, Floats, Floats]]:
        """Batches of intervals on which F is nearly a polynomial, with F at their nodes."""
        width = edges[1] - edges[0]
        first, last = np.searchsorted(self.breakpoints, origin + edges[[0, -1]])
        kinks = np.clip(self.breakpoints[first:last] - origin, edges[0], edges[-1])
        quarters = edges[:-1, None] + width * _QUARTERS
        cuts = np.unique(np.concatenate([quarters.ravel(), edges[-1:], kinks]))
        pending = [(cuts[:-1], np.diff(cuts))]
        while pending:
            left, length = pending.pop()
            if len(left) > _BATCH:
                pending.append((left[_BATCH:], length[_BATCH:]))
                left, length = left[:_BATCH], length[:_BATCH]
            x = origin + (left[:, None] + length[:, None] * (1 + _NODES) / 2)
            values = self.mass_below(x.ravel()).reshape(x.shape)
            highest = np.einsum("in,kn->ki", values, _TWO_HIGHEST_COEFFICIENTS)
            rough = np.abs(highest).sum(axis=0) * length > _TOLERANCE * width
            yield left[~rough], length[~rough], values[~rough]
            if rough.any():
                parts = left[rough, None] + length[rough, None] * _QUARTERS
                pending.append((parts.ravel(), np.repeat(length[rough] / 4, 4)))


@kernel
def _integrate_by_parts(
    panels: Floats, rows: np.ndarray, left: Floats, length: Floats, values: Floats
) -> None:
    """Take ∫ F·P_k′ over each interval from the k-th moment of its panel."""
    for i in range(len(rows)):
        panel = panels[rows[i]]
        scale = 2 / (panel[RIGHT] - panel[LEFT])
        for node in range(len(_NODES)):
            u = (left[i] - panel[LEFT] + length[i] * (1 + _NODES[node]) / 2) * scale - 1
            weight = _WEIGHTS[node] * length[i] / 2 * scale * values[i, node]
            previous, polynomial, slope = 0.0, 1.0, 0.0
            for k in range(ORDER):
                panel[COEFFICIENTS + k] -= weight * slope
                slope = (k + 1) * polynomial + u * slope
                previous, polynomial = polynomial, RISE[k] * u * polynomial - FALL[k] * previous
