"""The supercooled Stefan problem on a time interval."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from stefan_sweep.inputs.values import POSITIVE
from stefan_sweep.model.densities import Density, make_density


@dataclass(frozen=True, init=False)
class Problem:
    """X_t = X_0- + B_t − α·L_t on [0, horizon], where L_t is the chance that X has reached 0.

    `density` is the law of X_0-, written as on the command line
    (`"gamma:shape=1.5,scale=0.5"`) or as in a config (`{"kind": "monomial", "a": 2}`).
    """

    density: Density
    alpha: float
    horizon: float

    def __init__(
        self, density: str | Mapping[str, Any] | Density, alpha: float, horizon: float
    ) -> None:
        object.__setattr__(self, "alpha", POSITIVE.convert("alpha", alpha))
        object.__setattr__(self, "horizon", POSITIVE.convert("horizon", horizon))
        law = density if isinstance(density, Density) else make_density(density, self.alpha)
        object.__setattr__(self, "density", law)

    @cached_property
    def initial_front(self) -> float:
        """Λ_0 = inf{x > 0: F(x) < x/α}, the jump at time zero."""
        scan = self.alpha * np.union1d(2.0 ** -np.arange(60.0), np.arange(1, 2**14) / 2**14)
        kinks = self.density.breakpoints
        scan = np.union1d(scan, kinks[(kinks > 0) & (kinks < self.alpha)])
        # A density of exactly 1/α carries the front on, and rounding must not stop it.
        rounding = 8 * np.finfo(float).eps * scan / self.alpha
        shortfall = self.density.shortfall(scan, self.alpha)
        short = shortfall > rounding
        if not short.any():
            return self.alpha
        first = int(short.argmax())
        # Where f leaves 1/α smoothly, the shortfall is there but too small to see.
        in_surplus = (shortfall[:first] < -rounding[:first]).any()
        on_plateau = first > 0 and np.isin(scan[:first], kinks).any()
        if not (in_surplus or on_plateau):
            return 0.0
        low, high = float(scan[first - 1]), float(scan[first])
        while low < (middle := (low + high) / 2) < high:
            if self.density.shortfall(middle, self.alpha) > rounding[first]:
                high = middle
            else:
                low = middle
        return low
