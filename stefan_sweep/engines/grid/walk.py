"""The survivors, stepped along a front whose loss is prescribed, as it is by a fit's data.

The front is straight in each step, so the bridge scheme's catch is exact. A leak is removed by a
change of scale: the noise in e^(λt)·X is a Brownian motion on the clock σ²(e^(2λt) − 1)/(2λ).
"""

import math
from bisect import bisect_left
from dataclasses import dataclass

import numpy as np

from stefan_sweep.engines.grid.panels import REACH
from stefan_sweep.engines.grid.start import Distribution
from stefan_sweep.engines.grid.survivors import Survivors
from stefan_sweep.model.problem import Problem

# A step lasts at most this share of 1/λ, since the leak bends the front.
_LONGEST_WITH_LEAK = 0.1
# The last survivors would move an unbounded front infinitely far.
_MOST_LOSS = 1 - 1e-9
# The places at which the end of the starts is looked for.
_PLACES = 2.0 ** np.arange(-100, 100)


@dataclass(slots=True)
class WalkState:
    """The survivors at the time t. `caught` and `strain` are those of this period so far."""

    survivors: Survivors
    t: float = 0.0
    loss: float = 0.0
    delayed_loss: float = 0.0
    front: float = 0.0
    scaled_front: float = 0.0
    caught: float = 0.0
    strain: float = 0.0


class Walk:
    """Steps the survivors along a front whose loss is prescribed, and rises steadily in a step."""

    def __init__(self, problem: Problem) -> None:
        (member,), self.alpha = problem.network.members, problem.network.couplings.item()
        self.front, self._leak = member.front, member.leak
        self._density = member.density
        self._last_start = _PLACES[self._density.cdf(_PLACES) == 1].min(initial=math.inf)
        self._variance = member.front.variance
        self._knots = [*member.front.knots[1:-1].tolist(), math.inf]

    def start(self) -> WalkState:
        return WalkState(
            Survivors(Distribution(0.0, self._density.cdf, self._density.breakpoints), 0.0)
        )

    def push(self, delayed_loss: float) -> float:
        return self.alpha * self.front.scalar_push(min(delayed_loss, _MOST_LOSS))

    def longest_step(self, t: float, sliver: float) -> float:
        """The time for which the front stays straight by itself."""
        longest = _LONGEST_WITH_LEAK / self._leak if self._leak else math.inf
        return min(longest, self._knots[bisect_left(self._knots, t + sliver)] - t)

    def _clock(self, t: float) -> float:
        return self._variance * t * _exprel(2 * self._leak * t)

    def _moved(self, state: WalkState, duration: float, more: float) -> tuple[float, float, float]:
        """H, the front, and its rise in the scaled frame, after a step with so much `more` loss."""
        front, t, delayed = self.front, state.t + duration, state.loss + more
        if front.delay:
            x = duration / front.delay
            delayed -= (state.loss - state.delayed_loss) * math.exp(-x) + more * _exprel(-x)
        shock = float(front.shock.at(t)) if front.shock else 0.0
        position = self.push(delayed) - front.drift * t - shock
        scale = math.exp(self._leak * state.t) * _exprel(self._leak * duration)
        # Beyond all particles there is nothing to catch, and a long way costs much time.
        beyond = self._last_start + REACH * math.sqrt(self._clock(t)) - state.scaled_front
        return delayed, position, min(scale * (position - state.front), max(beyond, 0.0))

    def catch(self, state: WalkState, duration: float, more: float) -> float:
        """The mass that such a step would catch. No step is taken."""
        state.survivors.prepare(clock := self._clock(state.t + duration))
        return max(state.survivors.catch_touching(clock, self._moved(state, duration, more)[2]), 0)

    def step(self, state: WalkState, duration: float, more: float) -> None:
        state.caught += self.catch(state, duration, more)
        state.delayed_loss, state.front, rise = self._moved(state, duration, more)
        state.t, state.loss = state.t + duration, state.loss + more
        state.scaled_front += rise
        state.survivors.advance(self._clock(state.t), state.scaled_front)


def _exprel(x: float) -> float:
    return math.expm1(x) / x if x else 1.0
