"""The chance of being lost in each period, when the front follows a loss that was observed.

In a finite system it is the observed loss that pushes. Given that, each survivor is a free particle
before a known front, so the defaults of a period are nearly binomial.

Counts give the loss only at the periods' ends. In between it gets the model's own shape: it is a
*factor* times the mass that the front catches, with the one factor that meets the period's count.
That curve is followed in steps of equal length along its graph, so that a cascade gets as many
steps as a calm stretch does. The front is straight in each step, which makes its catch exact.

A leak is removed by a change of scale: the noise in e^(λt)·X is a Brownian motion on the clock
σ²(e^(2λt) − 1)/(2λ). See docs/methods.md, "Calibration".
"""

import math
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import scipy

from stefan_sweep.engines.grid.start import Distribution
from stefan_sweep.engines.grid.survivors import Survivors
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.problem import Problem

# The steps are so many that they move a period's count by about this share of its noise.
_STEP_ERROR, _MOST_STEPS = 0.1, 200
# A step lasts at most this share of 1/λ, since the leak bends the front.
_LONGEST_WITH_LEAK = 0.1
# Roots are found so closely that differences in the parameters give true slopes.
_CLOSELY, _MOST_ITERATIONS = 1e-7, 40
# No step is shorter than this share of its period.
_SLIVER = 1e-7
# The quadrature's error in a mass. No chance is taken to be smaller.
_LEAST_MASS = 1e-14
# The last survivors would move an unbounded front infinitely far.
_MOST_LOSS = 1 - 1e-9


class Hazards(NamedTuple):
    """What is found for each period.

    chance      that a survivor is lost in it
    unaided     the share of that chance which is left without the push of its own defaults
    strain      the deviance of the extra defaults that it takes to set off a cascade which the
                period holds, and which the model would not. As a rule it is 0.
    steepness   about how far the front strays from a straight line, over a particle's motion
    """

    chance: Floats
    unaided: Floats
    strain: Floats
    steepness: Floats


class Luck(NamedTuple):
    """Noise within one period: its defaults from the share `first` to `last` come `early`.

    That is by how much of the period's count they then exceed the mass that was caught.
    """

    period: int
    first: float
    last: float
    early: float

    def due(self, share: float) -> float:
        """The share of the period's mass that is caught by when this share of its count is."""
        ramp = min(max((share - self.first) / (self.last - self.first), 0.0), 1.0)
        return share - self.early * (ramp - share)


_NO_LUCK = Luck(-1, 0.0, 1.0, 0.0)


@dataclass(slots=True)
class _State:
    """The survivors at the time t. `caught` and `strain` are those of this period so far."""

    survivors: Survivors
    t: float = 0.0
    loss: float = 0.0
    delayed_loss: float = 0.0
    front: float = 0.0
    scaled_front: float = 0.0
    caught: float = 0.0
    strain: float = 0.0


class _Walk:
    """Steps the survivors along a front whose loss is prescribed, and rises steadily in a step."""

    def __init__(self, problem: Problem) -> None:
        (member,), self.alpha = problem.network.members, problem.network.couplings.item()
        self.front, self._leak = member.front, member.leak
        self._variance = member.front.variance
        self._knots = [*member.front.knots[1:-1].tolist(), math.inf]

    def push(self, delayed_loss: float) -> float:
        return self.alpha * self.front.scalar_push(min(delayed_loss, _MOST_LOSS))

    def longest_step(self, t: float, sliver: float) -> float:
        """The time for which the front stays straight by itself."""
        longest = _LONGEST_WITH_LEAK / self._leak if self._leak else math.inf
        return min(longest, self._knots[bisect_left(self._knots, t + sliver)] - t)

    def _clock(self, t: float) -> float:
        return self._variance * t * _exprel(2 * self._leak * t)

    def _moved(self, state: _State, duration: float, more: float) -> tuple[float, float, float]:
        """H, the front, and its rise in the scaled frame, after a step with so much `more` loss."""
        front, t, delayed = self.front, state.t + duration, state.loss + more
        if front.delay:
            x = duration / front.delay
            delayed -= (state.loss - state.delayed_loss) * math.exp(-x) + more * _exprel(-x)
        shock = float(front.shock.at(t)) if front.shock else 0.0
        position = self.push(delayed) - front.drift * t - shock
        scale = math.exp(self._leak * state.t) * _exprel(self._leak * duration)
        return delayed, position, scale * (position - state.front)

    def catch(self, state: _State, duration: float, more: float) -> float:
        """The mass that such a step would catch. No step is taken."""
        state.survivors.prepare(clock := self._clock(state.t + duration))
        return max(state.survivors.catch_touching(clock, self._moved(state, duration, more)[2]), 0)

    def step(self, state: _State, duration: float, more: float) -> None:
        state.caught += self.catch(state, duration, more)
        state.delayed_loss, state.front, rise = self._moved(state, duration, more)
        state.t, state.loss = state.t + duration, state.loss + more
        state.scaled_front += rise
        state.survivors.advance(self._clock(state.t), state.scaled_front)


class _Period:
    """The way from the state `start` over a time `length`, in which the loss rises by `rise`.

    Its graph is measured in shares of those two, so its whole length is 2. `bend` is the relative
    change in the rate of loss between it and its neighbours.
    """

    def __init__(
        self, walk: _Walk, start: _State, length: float, rise: float, bend: float, population: float
    ) -> None:
        self._walk, self._start, self._length, self._rise = walk, start, length, rise
        self._population = population
        # A chord misses the front by up to a quarter of its way. Strong feedback bends it itself.
        way = abs(walk.push(start.loss + rise) - walk.push(start.delayed_loss))
        miss = way / 4 / math.sqrt(walk.front.variance * length)
        self.steepness = miss * min(bend + 4 * miss, 1)
        # A catch from the far tail, as at the first defaults, is the more sensitive to a miss.
        tail = math.sqrt(1 - 2 * math.log(rise + 1e-12))
        error = self.steepness * (1 + (tail - 1) * min(bend, 1)) * math.sqrt(1 + population * rise)
        # The number of steps is no whole one, or the results would be staircases.
        steps = math.sqrt(error / _STEP_ERROR)
        self._stride = 2 / min(max(steps, 1), _MOST_STEPS)
        # Time passes in a jump too, if ever so slowly: by this share of the way along the graph.
        self._creep = min(self._stride**2 / 8, 1e-3)

    def unaided(self) -> float:
        """The catch without the period's own push, over that with it, both in one straight step."""
        catch = partial(self._walk.catch, self._branch(), self._length)
        return (catch(0.0) + _LEAST_MASS) / (catch(self._rise) + _LEAST_MASS) if self._rise else 1.0

    def end(self, luck: Luck) -> _State:
        """The state at its end, with the factor that meets its count."""
        follow = cache(lambda log_factor: self._follow(math.exp(log_factor), luck))
        if not self._rise or self._stride == 2:
            return follow(0.0)

        def excess(log_factor: float) -> float:
            return log_factor + math.log(max(follow(log_factor).caught, _LEAST_MASS) / self._rise)

        return follow(_root(excess, 0.0, 1.0, -40.0, 40.0)[0])

    def _branch(self) -> _State:
        return replace(
            self._start, survivors=self._start.survivors.branch(), caught=0.0, strain=0.0
        )

    def _follow(self, factor: float, luck: Luck) -> _State:
        """Go through the period with a loss that keeps up with `factor` times the mass caught."""
        walk, state, rise, creep = self._walk, self._branch(), self._rise, self._creep
        time_left = loss_left = 1.0
        pace, slope = 0.5, 1.0

        def part_of(pace: float) -> tuple[float, float, float]:
            """The share of a stride that fits before the next knot, with its time and its loss."""
            duration = stride * self._length * ((1 - creep) * pace + creep / 2)
            part = min(longest / duration, 1.0)
            return part, part * duration, part * stride * (1 - pace) * rise

        def surplus(pace: float) -> float:
            """How far the mass caught would be ahead of the loss after a step, in strides."""
            part, duration, more = part_of(pace)
            caught = factor * (state.caught + walk.catch(state, duration, more)) / rise
            return (caught - luck.due(1 - loss_left + more / rise)) / (part * stride)

        while (left := time_left + loss_left) > _SLIVER:
            stride = min(self._stride, left)
            longest = walk.longest_step(state.t, _SLIVER * self._length)
            # The *pace* is the part of a stride that goes into time. Neither may overshoot its end.
            least, most = max(1 - loss_left / stride, 0.0), min(time_left / stride, 1.0)
            pace = min(max(pace, least), most)
            if rise and most - least > _CLOSELY:
                pace, slope = _root(surplus, pace, slope, least, most)
            part, duration, more = part_of(pace)
            walk.step(state, duration, more)
            time_left -= part * stride * pace
            loss_left -= part * stride * (1 - pace)
            counted, caught = rise * luck.due(1 - loss_left), factor * state.caught + _LEAST_MASS
            if counted > caught and stride < left:
                cost = 2 * self._population * float(scipy.special.kl_div(counted, caught))
                state.strain = max(state.strain, cost)
        return state


def _exprel(x: float) -> float:
    return math.expm1(x) / x if x else 1.0


def _root(
    rising: Callable[[float], float], x: float, slope: float, low: float, high: float
) -> tuple[float, float]:
    """A rising function's root or the nearer end, and its slope there, from guesses of both.

    This is the secant method, with bisection where it leaves the bracket. SciPy's would take longer
    than the function does, or use no guess.
    """
    value, below, above = rising(x), -math.inf, math.inf
    for _ in range(_MOST_ITERATIONS):
        below, above = (x, above) if value < 0 else (below, x)
        trial = min(max(x - value / slope, low), high)
        if abs(trial - x) < _CLOSELY or above - below < _CLOSELY:
            break
        trial = trial if below < trial < above else (below + above) / 2
        last, value = value, rising(trial)
        slope, x = max((value - last) / (trial - x), slope / 10), trial
    return x, max(slope, 0.01)


def hazards(
    problem: Problem, t: Floats, defaults: Floats, population: float, luck: Luck | None = None
) -> Hazards:
    """The hazards of the periods that end at the times t, in which so many defaults were seen."""
    walk, density = _Walk(problem), problem.density
    state = _State(Survivors(Distribution(0.0, density.cdf, density.breakpoints), 0.0))
    rates = np.append(0.0, defaults / np.diff(t, prepend=0.0))
    changes = np.abs(np.diff(rates, append=rates[-1]))
    bends = np.maximum(changes[1:], changes[:-1]) / np.maximum(rates[1:], 1e-100)
    left, found = 1.0, []
    for k, (end, count, bend) in enumerate(np.column_stack([t, defaults, bends]).tolist()):
        period = _Period(walk, state, end - state.t, count / population, bend, population)
        state = period.end(luck if luck and luck.period == k else _NO_LUCK)
        caught = max(state.caught, _LEAST_MASS)
        chance = caught / max(left, caught + _LEAST_MASS)
        found.append((chance, period.unaided(), state.strain, period.steepness))
        left -= state.caught
    return Hazards(*np.transpose(found))
