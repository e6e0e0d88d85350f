"""The front Λ, below which X_0- + B is lost. This is the one place where the loss moves it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from stefan_sweep.model.densities import Density, Floats

ROUNDING = 8 * np.finfo(float).eps
# Below this share of the particles, an F that is found as a difference has few digits left.
FAINT = 2.0**-30
# No particle is drawn for a smaller jump at time zero. A draw would shift a seed's later numbers.
UNDRAWN = 2.0**-59
_NEAR_ZERO = 2.0 ** np.arange(-500.0, -14)
_EVERYWHERE = np.append(_NEAR_ZERO, np.arange(1, 2**14 + 1) / 2**14)


class Front(NamedTuple):
    """Λ = α·L, as it stands at one mesh time.

    It holds the problem's parameters of the same names, and all that it remembers of the past.
    The particle kernel compiles `advance`, which must therefore be plain arithmetic.
    """

    alpha: float
    position: float = 0.0

    @classmethod
    def of(cls, parameters: Mapping[str, Any]) -> "Front":
        """The front before any loss."""
        return cls(**{name: float(parameters[name]) for name in cls._fields if name in parameters})

    def advance(self, time: float, loss: float) -> "Front":
        """The front at the next mesh time, which feels this loss."""
        return Front(self.alpha, self.alpha * loss)

    def along(self, times: Floats, losses: Floats) -> Floats:
        """Its position at each of the mesh times to come."""
        front, steps = self, zip(times.tolist(), losses.tolist(), strict=True)
        return np.array([(front := front.advance(time, loss)).position for time, loss in steps])

    def push(self, loss: Any) -> Any:
        """How far the loss of this share of the particles moves the front."""
        return self.alpha * loss

    def jump_at_zero(self, density: Density) -> float:
        """Λ_0 = inf{x > 0: F(x) < x/α}.

        Whether it is 0 follows from f at 0. No probe beside 0 can tell, since f may cross 1/α
        nearer to it than any floating-point number.
        """
        excess = self.alpha * density.at_zero - 1
        if excess < -ROUNDING:
            return 0.0
        alpha, kinks = self.alpha, density.breakpoints
        for shares in _NEAR_ZERO, _EVERYWHERE:
            scan = self.push(shares)
            scan = np.union1d(scan[scan > 0], kinks[(kinks > 0) & (kinks < scan[-1])])
            # A density of exactly 1/α carries the front on, and rounding must not stop it.
            shortfall, rounding = density.shortfall(scan, alpha), ROUNDING * scan / alpha
            short = shortfall > rounding
            faint = scan <= self.push(FAINT)
            short[faint] &= self._has_dipped(density, scan[faint])
            if short.any():
                break
        else:
            return alpha
        first = int(short.argmax())
        # Where f leaves 1/α smoothly, the shortfall is there but too small to see.
        in_surplus = excess > ROUNDING or (shortfall[:first] < -rounding[:first]).any()
        on_plateau = np.isin(scan[:first], kinks).any()
        if first == 0 or not (in_surplus or on_plateau):
            return 0.0
        low, high = float(scan[first - 1]), float(scan[first])
        while low < (middle := (low + high) / 2) < high:
            if density.shortfall(middle, alpha) > rounding[first]:
                high = middle
            else:
                low = middle
        return low

    def _has_dipped(self, density: Density, x: Floats) -> Any:
        """No mass can lack before f dips below 1/α. Near 0, F and f may only round to nothing."""
        f = density.pdf(x)
        is_told = np.logical_or.accumulate(f > 0)
        dips = (is_told & (self.alpha * f < 1)) | np.isin(x, density.breakpoints)
        return np.logical_or.accumulate(dips)
