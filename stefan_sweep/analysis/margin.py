"""The ψ of the local convergence theorem: how far below 1/α the density of X_0 stays."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from stefan_sweep.model.densities import Density, Floats
from stefan_sweep.model.problem import Problem


@dataclass(frozen=True)
class Margin:
    """The largest non-decreasing ψ ≤ 1/α − g on (0, δ], for a density g with one peak.

    g(x) = f(start + x) is the density after the jump at time zero, which takes the front to
    `start`. g peaks at `mode`, and `sup` is ‖f‖∞.

    The theorem wants ψ strictly increasing. Such functions come as close to this one as we
    like, and the bound is continuous in ψ, which is how the paper's remark allows a constant.
    """

    density: Density
    alpha: float
    start: float
    mode: float
    sup: float

    @classmethod
    def of(cls, problem: Problem) -> Self | None:
        """A problem's margin, or None if its peak is not known or no mass outlives time zero."""
        density, mode = problem.density, problem.density.mode
        if mode is None or (start := problem.initial_front) >= problem.alpha:
            return None
        return cls(density, problem.alpha, start, max(mode - start, 0), float(density.pdf(mode)))

    @cached_property
    def is_critical(self) -> bool:
        """Whether ψ(0) = 0, so that the density starts at the critical level 1/α."""
        return self.mode == 0 and bool(self.psi(0, 0) == 0)

    def psi(self, x: ArrayLike, delta: ArrayLike) -> Floats:
        """ψ(x) = 1/α − the largest value of g on [x, δ], or 0 if that is not positive."""
        highest = np.minimum(np.maximum(x, self.mode), delta)
        gap = 1 / self.alpha - self.density.pdf(self.start + highest)
        # A density meant to start at 1/α may miss it by a rounding error.
        return np.where(gap * self.alpha > 1e-14, gap, 0.0)

    def integral(self, x: ArrayLike, delta: ArrayLike) -> Floats:
        """Ψ(x) = ∫₀ˣ ψ. If δ comes before the peak, ψ is constant, and is continued beyond δ."""
        if self.mode == 0:
            return np.maximum(self._deficit(x) - self._deficit_at_start, 0)
        level_until = np.where(np.asarray(delta) <= self.mode, x, np.minimum(x, self.mode))
        falling = self._deficit(x) - self._deficit(level_until)
        return self.psi(0, delta) * level_until + np.maximum(falling, 0)

    @cached_property
    def _deficit_at_start(self) -> Floats:
        return self._deficit(0)

    def _deficit(self, x: ArrayLike) -> Floats:
        """y/α − F(y) at y = start + x. Its slope is 1/α − g(x)."""
        return self.density.deficit(self.start + np.asarray(x), self.alpha)
