"""The front Λ = α·G(H) − μt − σρW − s(t), below which X_0- and a particle's own motion are lost.

Every model is this one front. Its first term answers the loss, and the rest is known in advance.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
import scipy

from stefan_sweep.model.common_noise import unit_path
from stefan_sweep.model.densities import Density, Floats
from stefan_sweep.model.shock import Shock


class Feedback(NamedTuple):
    """The loss H that is felt at one mesh time. The particle kernel compiles these methods."""

    alpha: float
    is_log: bool
    felt: float = 0.0

    def after(self, gain: float, loss: float) -> "Feedback":
        """At the next mesh time, by which H has made up the share `gain` of its lag."""
        return Feedback(self.alpha, self.is_log, (1 - gain) * self.felt + gain * loss)

    def push(self) -> float:
        """α·G(H)."""
        if not self.is_log:
            return self.alpha * self.felt
        return self.alpha * (-math.log1p(-self.felt) if self.felt < 1 else math.inf)


class Course(NamedTuple):
    """At each mesh time: the known part of the front, and the `gain` of Feedback."""

    known: Floats
    gains: Floats


@dataclass(frozen=True)
class Front:
    """It holds the problem's parameters of the same names."""

    alpha: float
    horizon: float
    drift: float
    volatility: float
    correlation: float
    scenario: int
    shock: Shock | None
    feedback: str
    delay: float

    @property
    def is_log(self) -> bool:
        return self.feedback == "log" and self.alpha != 0

    @property
    def cascades(self) -> bool:
        """Whether a loss brings on more at once, so that the front may jump."""
        return self.alpha > 0 and not self.delay

    @property
    def is_driven(self) -> bool:
        """Whether it has a known part."""
        return bool(self.drift or self.correlation or self.shock)

    @property
    def is_loss(self) -> bool:
        """Whether Λ = α·L with α > 0, as in the paper."""
        return self.cascades and not (self.is_log or self.is_driven)

    @property
    def variance(self) -> float:
        """That of a particle's own motion in a unit of time. The engines' clocks run at this."""
        return self.volatility**2 * (1 - self.correlation) * (1 + self.correlation)

    @property
    def at_rest(self) -> Feedback:
        return Feedback(self.alpha, self.is_log)

    def common_noise(self, t: Floats) -> Floats:
        return math.sqrt(self.horizon) * unit_path(self.scenario, t / self.horizon)

    def known(self, t: Floats, noise: Floats | None = None) -> Floats:
        """`noise` is W at these times, if that is at hand."""
        moved = self.drift * t + (self.shock.at(t) if self.shock else 0.0)
        if self.correlation:
            noise = self.common_noise(t) if noise is None else noise
            moved = moved + self.volatility * self.correlation * noise
        return 0.0 - moved

    @cached_property
    def known_range(self) -> tuple[float, float]:
        """The least and the most of the known part. W passes them with a chance of 2e-9."""
        knots = self.shock.times[self.shock.times < self.horizon] if self.shock else np.empty(0)
        t = np.array([0.0, *knots, self.horizon])
        certain = 0.0 - self.drift * t - (self.shock.at(t) if self.shock else 0.0)
        noise = 6 * self.volatility * self.correlation * math.sqrt(self.horizon)
        return float(certain.min()) - noise, float(certain.max()) + noise

    def gains(self, steps: Any) -> Any:
        if not self.delay:
            return np.ones(np.shape(steps))
        with np.errstate(over="ignore"):
            return -scipy.special.expm1(-np.divide(steps, self.delay))

    def course(self, t: Floats) -> Course:
        return Course(self.known(t), self.gains(np.diff(t, prepend=t[0])))

    def push(self, felt: Any) -> Any:
        """α·G(H), for arrays too."""
        if not self.is_log:
            return self.alpha * felt
        return self.alpha * -scipy.special.log1p(-np.minimum(felt, 1))

    def shortfall(self, density: Density, x: Any) -> Floats:
        """The mass lacking at time zero for a front that `cascades` to reach x at once."""
        linear = density.shortfall(x, self.alpha)
        if not self.is_log:
            return linear
        return linear - (x / self.alpha + scipy.special.expm1(-x / self.alpha))

    def pushes(self, t: Floats, loss: Floats, linear: bool = False, first: float = 0.0) -> Floats:
        """α·G(H) along a loss, as for `felt`."""
        felt = self.felt(t, loss, linear, first)
        if not (self.is_log and self.delay):
            return self.push(felt)
        # H rounds to 1 long before the front stops moving, so 1 − H is followed by itself.
        with np.errstate(divide="ignore", over="ignore"):
            unfelt = np.log(np.maximum(self.felt(t, 1 - loss, linear, 1 - first), 0))
            if loss[-1] == 1:  # from then on it only decays, and would underflow
                last = max(int((loss == 1).argmax()) - (not linear), 0)
                unfelt[last:] = unfelt[last] - (t[last:] - t[last]) / self.delay
        return np.where(felt < 0.5, self.push(felt), -self.alpha * unfelt)

    def felt(self, t: Floats, loss: Floats, linear: bool = False, first: float = 0.0) -> Floats:
        """H from `first` on, as the schemes make it, or for a loss `linear` between its rows."""
        if not self.delay:
            return loss
        gains = self.gains(steps := np.diff(t))
        added = gains * loss[1:]
        if linear:
            with np.errstate(over="ignore"):
                added -= np.diff(loss) * (scipy.special.exprel(-steps / self.delay) - (1 - gains))
        pairs = zip((1 - gains).tolist(), added.tolist(), strict=True)
        found = accumulate(pairs, lambda felt, step: step[0] * felt + step[1], initial=first)
        return np.fromiter(found, float, len(t))
