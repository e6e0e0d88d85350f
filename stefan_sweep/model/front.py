"""The front Λ: a particle is lost when its start plus its own Brownian motion falls below it.

    Λ_t = α·G(H_t) − μt − σρW_t − s(t)

The first term is the *push*, by which the front answers the loss. H is the *delayed loss*, which
is the loss itself unless there is a delay. The other terms are the *external shift*, which is
known before a run. Engines see the model only through `Front`, so their particles are plain
Brownian motions. docs/model.md, "The front", has the definitions.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple, Self

import numpy as np
import scipy

from stefan_sweep.model.common_noise import unit_path
from stefan_sweep.model.densities import Density, Floats
from stefan_sweep.model.feedback import LINEAR, FeedbackLaw, Numbers, law_of
from stefan_sweep.model.shock import Shock


class Forcing(NamedTuple):
    """What is known of the front before a run, at each mesh time: two arrays of shape (n + 1,)."""

    external_shift: Floats
    delay_weights: Floats


def next_delayed_loss(delayed_loss: float, weight: float, loss: float) -> float:
    """H_m = (1 − w)·H_(m−1) + w·L_m, for the step's delay weight w. Kernels compile this too."""
    return (1 - weight) * delayed_loss + weight * loss


@dataclass(frozen=True)
class Front:
    """The front of one problem, as a function of the time and of the loss so far.

    `alpha` is what multiplies G. The other fields are the problem's keys of the same names.
    """

    alpha: float
    law: FeedbackLaw
    horizon: float
    drift: float
    volatility: float
    correlation: float
    scenario: int
    shock: Shock | None
    delay: float

    @classmethod
    def of(cls, keys: Mapping[str, Any]) -> Self:
        """The front for the values of all of a problem's keys."""
        alpha = keys["alpha"]
        # With no feedback the law is idle, and an unbounded one would give 0·∞.
        law = law_of(keys["feedback"]) if alpha else LINEAR
        same = "horizon", "drift", "volatility", "correlation", "scenario", "shock", "delay"
        return cls(alpha, law, *(keys[name] for name in same))

    @property
    def cascades(self) -> bool:
        """Whether a loss brings on more at once, so that the front may jump."""
        return self.alpha > 0 and not self.delay

    @property
    def has_external_shift(self) -> bool:
        return bool(self.drift or self.correlation or self.shock)

    @property
    def is_proportional(self) -> bool:
        """Whether Λ = α·L with α > 0, as in the paper."""
        return self.cascades and self.law.is_linear and not self.has_external_shift

    @property
    def overflows(self) -> bool:
        """Whether the front can move further than a floating-point number holds."""
        shock = float(np.abs(self.shock.values).max()) if self.shock else 0.0
        # An unbounded G has finite values only up to about log(1e323).
        push = abs(self.alpha) * min(self.law.formula(1.0, self.law.parameters), 745)
        return 2 * (abs(self.drift) * self.horizon + shock) + push == math.inf

    @property
    def variance(self) -> float:
        """σ²(1 − ρ²), the variance that a particle's own motion gains in a unit of time."""
        return self.volatility**2 * (1 - self.correlation) * (1 + self.correlation)

    @property
    def spread(self) -> float:
        """The standard deviation of a particle's own motion at the horizon."""
        return math.sqrt(self.variance * self.horizon)

    def common_noise(self, t: Floats) -> Floats:
        """W at the times t."""
        return math.sqrt(self.horizon) * unit_path(self.scenario, t / self.horizon)

    def external_shift(self, t: Floats, common_noise: Floats | None = None) -> Floats:
        """−μt − σρW − s(t). W is slow to draw, so a caller that has it at these times gives it."""
        moved = self.drift * t + (self.shock.at(t) if self.shock else 0.0)
        if self.correlation:
            noise = self.common_noise(t) if common_noise is None else common_noise
            moved = moved + self.volatility * self.correlation * noise
        return 0.0 - moved

    @cached_property
    def knots(self) -> Floats:
        """0, the shock's knots and the horizon. Without W the shift is straight between them."""
        if not self.shock:
            return np.array([0.0, self.horizon])
        inner = self.shock.times[1:]
        return np.r_[0.0, inner[inner < self.horizon], self.horizon]

    def certain_shift(self, t: Floats) -> Floats:
        """−μt − s(t), the external shift without the common noise."""
        return self.external_shift(t, np.zeros(len(t)))

    @cached_property
    def external_shift_range(self) -> tuple[float, float]:
        """The least and the largest external shift. W passes them with a chance of 2e-9."""
        certain = self.certain_shift(self.knots).tolist()
        noise = 6 * self.volatility * self.correlation * math.sqrt(self.horizon)
        return min(certain) - noise, max(certain) + noise

    def delay_weights(self, step_lengths: Numbers) -> Numbers:
        """w = 1 − exp(−Δ/d): the share of its lag that H makes up in a step. 1 with no delay."""
        if not self.delay:
            return np.ones(np.shape(step_lengths))
        with np.errstate(over="ignore"):
            return -scipy.special.expm1(-np.divide(step_lengths, self.delay))

    def forcing(self, t: Floats, common_noise: Floats | None = None) -> Forcing:
        """The external shift at the mesh times t, and the delay weight of the step to each."""
        steps = np.append(0.0, t[1:] - t[:-1])
        return Forcing(self.external_shift(t, common_noise), self.delay_weights(steps))

    def push(self, delayed_loss: Numbers) -> Numbers:
        """α·G(H), for a number or an array."""
        return self.alpha * self.law.value(delayed_loss)

    def scalar_push(self, delayed_loss: float) -> float:
        """α·G(H) for one number, rounded as the particle kernel rounds it."""
        return self.alpha * self.law.formula(delayed_loss, self.law.parameters)

    def deficit(self, density: Density, x: Numbers) -> Floats:
        """G⁻¹(x/α) − F(x): the mass that is lacking at time zero for a jump to reach x.

        It starts from the density's own x/α − F(x), which keeps its digits where the two cancel.
        """
        distance = x / self.alpha
        return density.deficit(x, self.alpha) - (distance - self.law.inverse(distance))

    def pushes(
        self, t: Floats, loss: Floats, bulges: Floats | None = None, first: float = 0.0
    ) -> Floats:
        """α·G(H) along a whole loss curve. The arguments are those of `delayed_loss`."""
        delayed = self.delayed_loss(t, loss, bulges, first)
        if self.law.is_bounded or not self.delay:
            return self.push(delayed)
        # H rounds to 1 long before the front stops moving, so 1 − H is followed by itself.
        left = self.delayed_loss(t, 1 - loss, None if bulges is None else -bulges, 1 - first)
        with np.errstate(divide="ignore", over="ignore"):
            log_left = np.log(np.maximum(left, 0))
            if loss[-1] == 1:  # from then on 1 − H only decays, and would underflow
                last = max(int((loss == 1).argmax()) - (bulges is None), 0)
                log_left[last:] = log_left[last] - (t[last:] - t[last]) / self.delay
            near_one = self.alpha * self.law.value_from_log_survivors(log_left)
        return np.where(delayed < 0.5, self.push(delayed), near_one)

    def delayed_loss(
        self, t: Floats, loss: Floats, bulges: Floats | None = None, first: float = 0.0
    ) -> Floats:
        """H at the times t, from H = `first` at t[0].

        This is the schemes' recursion, `next_delayed_loss`. With `bulges` it is the exact solution
        of H′ = (L − H)/d, for a loss that is a parabola between its rows. Each parabola's middle
        lies so far above the line between those rows.
        """
        if not self.delay:
            return loss
        weights = self.delay_weights(steps := np.diff(t))
        added = weights * loss[1:]
        if bulges is not None:
            with np.errstate(over="ignore"):
                x = np.minimum(steps / self.delay, 1e100)
            added -= np.diff(loss) * (scipy.special.exprel(-x) - (1 - weights))
            # ∫ 4s(1 − s)·x·exp(−x(1 − s)) ds over [0, 1], in a form that holds for small x too.
            added += bulges * (2 / 3) * x * scipy.special.hyp1f1(2, 4, -x)
        pairs = zip((1 - weights).tolist(), added.tolist(), strict=True)
        found = accumulate(pairs, lambda before, step: step[0] * before + step[1], initial=first)
        return np.fromiter(found, float, len(t))
