"""Densities that are linear between points, and zero outside them."""

import hashlib
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stefan_sweep.model.densities.base import Density, Floats

# Engines place a quadrature panel at every breakpoint. In a finer table most bends are slight.
MOST_BREAKPOINTS = 1024


def running_mass(nodes: Floats, heights: Floats) -> Floats:
    """Return the mass up to each node, by the trapezoid rule. All three arrays have one length."""
    with np.errstate(over="ignore"):
        return np.r_[0.0, np.cumsum(np.diff(nodes) * (heights[:-1] + heights[1:]) / 2)]


@dataclass(frozen=True)
class PiecewiseLinear(Density):
    """A density with f = `heights` at the rising `nodes`, linear between them and zero outside.

    At a distance d beyond the node x_k, F = F(x_k) + d·(f(x_k) + f(x_k + d))/2. The object holds
    its points, so a worker needs no file, and it compares by their digest.
    """

    digest: str
    nodes: Floats = field(compare=False, repr=False)
    heights: Floats = field(compare=False, repr=False)

    @classmethod
    def through(cls, nodes: Floats, heights: Floats) -> Self:
        """Make the density through points of rising x, scaled to unit mass."""
        points = np.array([nodes, heights / running_mass(nodes, heights)[-1]], dtype="<f8")
        points.flags.writeable = False
        return cls(hashlib.sha256(points.tobytes()).hexdigest(), *points)

    @property
    def numbers(self) -> dict[str, float]:
        return {}

    def identity(self) -> dict[str, Any]:
        return {"kind": self.kind, "points": len(self.nodes), "digest": self.digest}

    def __reduce__(self) -> tuple[Any, ...]:
        # The cached arrays are quicker to compute again than to send.
        return type(self), (self.digest, self.nodes, self.heights)

    @cached_property
    def _masses(self) -> Floats:
        return running_mass(self.nodes, self.heights)

    def _locate(self, x: ArrayLike) -> tuple[NDArray[np.intp], Floats, Floats]:
        """Return the index of the node to the left of x, the distance from that node, and f(x)."""
        inside = np.clip(x, self.nodes[0], self.nodes[-1])
        left = np.minimum(np.searchsorted(self.nodes, inside, "right"), len(self.nodes) - 1) - 1
        offset = inside - self.nodes[left]
        share = offset / (self.nodes[left + 1] - self.nodes[left])
        return left, offset, (1 - share) * self.heights[left] + share * self.heights[left + 1]

    def pdf(self, x: ArrayLike) -> Floats:
        x = np.asarray(x)
        return np.where((x >= self.nodes[0]) & (x <= self.nodes[-1]), self._locate(x)[2], 0.0)

    def cdf(self, x: ArrayLike) -> Floats:
        left, offset, height = self._locate(x)
        mass = self._masses[left] + offset * (self.heights[left] + height) / 2
        return np.minimum(mass, self._masses[left + 1]) / self._masses[-1]

    @cached_property
    def _sharpest_bends(self) -> Floats:
        """The inner nodes at which the slope of f changes most."""
        with np.errstate(all="ignore"):
            bends = np.abs(np.diff(np.diff(self.heights) / np.diff(self.nodes)))
        sharpest = np.argsort(-bends, kind="stable")[: MOST_BREAKPOINTS - 3]
        return self.nodes[1:-1][sharpest]

    @property
    def breakpoints(self) -> Floats:
        return np.unique(np.r_[0.0, self.nodes[[0, -1]], self._sharpest_bends])
