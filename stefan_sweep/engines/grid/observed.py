"""The chance of being lost in each period, when the front follows a loss that was observed.

In a finite system it is the observed loss that pushes. Given that, each survivor is a free particle
before a known front, so the defaults of a period are nearly binomial.

Counts give the loss only at the periods' ends. In between it gets the model's own shape: it is a
*factor* times the mass that the front catches, with the one factor that meets the period's count.

Scale a period so that its time and its loss each go from 0 to 1. A step then covers one *stride*,
which is the sum of its time and its loss. The *pace* is the time's part of that: near 1 in a calm
stretch, and 0 in a jump. So a cascade gets as many steps as a calm stretch does.
See docs/methods.md, "Calibration".
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import scipy

from stefan_sweep.engines.grid.walk import Walk, WalkState
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.problem import Problem

# The steps are so many that they move a period's count by about this share of its noise.
_STEP_ERROR, _MOST_STEPS = 0.1, 200
# Roots are found so closely that differences in the parameters give true slopes.
_CLOSELY, _MOST_ITERATIONS = 1e-7, 40
# No step is shorter than this share of its period.
_SLIVER = 1e-7
# The quadrature's error in a mass. No chance is taken to be smaller.
_LEAST_MASS = 1e-14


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


class Fluctuation(NamedTuple):
    """Chance in the timing of one period's defaults, whose total stays the same.

    While the loss goes from the share `first` of the period's count to the share `last`, it gains
    a `lead` over the mass caught, as a share of the count too. Over the whole period it gives that
    back evenly.
    """

    period: int
    first: float
    last: float
    lead: float

    def caught_by(self, share: float) -> float:
        """The share of the period's mass that is caught by when this share of its count is."""
        ramp = min(max((share - self.first) / (self.last - self.first), 0.0), 1.0)
        return share - self.lead * (ramp - share)


_STEADY = Fluctuation(-1, 0.0, 1.0, 0.0)


class _Period:
    """The way from the state `start` over a time `length`, in which the loss rises by `rise`.

    `change` is that in the rate of loss between it and its neighbours, relative to its own rate.
    """

    def __init__(
        self, walk: Walk, start: WalkState, length: float, rise: float, change: float,
        population: float, most_steps: int,
    ) -> None:  # fmt: skip
        self.walk, self.start, self.length, self.rise = walk, start, length, rise
        self.population = population
        # A straight line misses the front by up to a quarter of its push, if the rate changes much
        # or the push is strong enough to change it. The miss counts against a particle's motion.
        push = abs(walk.push(start.loss + rise) - walk.push(start.delayed_loss))
        strength = push / math.sqrt(walk.front.variance * length)
        self.steepness = strength / 4 * min(change + strength, 1)
        # That is about the relative error of the catch, but z times as much for a catch from z
        # standard deviations away, as the first defaults are. The count's noise is 1/√count.
        z = math.sqrt(1 - 2 * math.log(rise + 1e-12))
        error = self.steepness * (1 + (z - 1) * min(change, 1)) * math.sqrt(1 + population * rise)
        # It falls as 1/steps². Their number is no whole one, or results would be staircases.
        self.stride = 2 / min(max(math.sqrt(error / _STEP_ERROR), 1), most_steps)

    def branch(self) -> WalkState:
        """A copy of its start, from which steps can be tried."""
        return replace(self.start, survivors=self.start.survivors.branch(), caught=0.0, strain=0.0)

    def unaided(self) -> float:
        """The catch without the period's own push, over that with it, both in one straight step."""
        catch = partial(self.walk.catch, self.branch(), self.length)
        return (catch(0.0) + _LEAST_MASS) / (catch(self.rise) + _LEAST_MASS) if self.rise else 1.0

    def end(self, timing: Fluctuation) -> WalkState:
        """The state at its end, with the factor that meets its count."""
        follow = cache(lambda log_factor: _Passage(self, math.exp(log_factor), timing).run())
        if not self.rise or self.stride == 2:
            return follow(0.0)

        def excess(log_factor: float) -> float:
            return log_factor + math.log(max(follow(log_factor).caught, _LEAST_MASS) / self.rise)

        return follow(_root(excess, 0.0, 1.0, -40.0, 40.0)[0])


class _Passage:
    """One passage through a period, with a loss that keeps up with `factor` times the catch."""

    def __init__(self, period: _Period, factor: float, timing: Fluctuation) -> None:
        self._period, self._factor, self._timing = period, factor, timing
        self._state, self._time_left, self._loss_left = period.branch(), 1.0, 1.0
        # A step must take some time, even in a jump. This share of the time passes evenly.
        self._creep = min(period.stride**2 / 8, 1e-3)

    def run(self) -> WalkState:
        period, pace, slope = self._period, 0.5, 1.0
        while (left := self._time_left + self._loss_left) > _SLIVER:
            stride = min(period.stride, left)
            longest = period.walk.longest_step(self._state.t, _SLIVER * period.length)
            # Neither the time nor the loss may overshoot its end.
            least, most = max(1 - self._loss_left / stride, 0.0), min(self._time_left / stride, 1.0)
            pace = min(max(pace, least), most)
            if period.rise and most - least > _CLOSELY:
                pace, slope = _root(
                    partial(self._surplus, stride, longest), pace, slope, least, most
                )
            stride, duration, more = self._step_sizes(stride, longest, pace)
            period.walk.step(self._state, duration, more)
            self._time_left -= stride * pace
            self._loss_left -= stride * (1 - pace)
            if period.stride < left:
                self._note_strain()
        return self._state

    def _step_sizes(self, stride: float, longest: float, pace: float) -> tuple[float, float, float]:
        """The stride, cut short so that it lasts no more than `longest`, with its time and loss."""
        duration = stride * self._period.length * ((1 - self._creep) * pace + self._creep / 2)
        part = min(longest / duration, 1.0)
        return part * stride, part * duration, part * stride * (1 - pace) * self._period.rise

    def _surplus(self, stride: float, longest: float, pace: float) -> float:
        """How far the catch would be ahead of the loss after such a step, in strides."""
        stride, duration, more = self._step_sizes(stride, longest, pace)
        mass = self._state.caught + self._period.walk.catch(self._state, duration, more)
        needed = self._timing.caught_by(1 - self._loss_left + stride * (1 - pace))
        return (self._factor * mass / self._period.rise - needed) / stride

    def _note_strain(self) -> None:
        """Where the time runs out, the loss must outrun the catch. Note how unlikely that is."""
        needed = self._period.rise * self._timing.caught_by(1 - self._loss_left)
        if needed > (caught := self._factor * self._state.caught + _LEAST_MASS):
            deviance = 2 * self._period.population * float(scipy.special.kl_div(needed, caught))
            self._state.strain = max(self._state.strain, deviance)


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
    problem: Problem,
    t: Floats,
    defaults: Floats,
    population: float,
    timing: Fluctuation = _STEADY,
    most_steps: int = _MOST_STEPS,
) -> Hazards:
    """The hazards of the periods that end at the times t, in which so many defaults were seen."""
    rates = np.append(0.0, defaults / np.diff(t, prepend=0.0))
    steps = np.abs(np.diff(rates, append=rates[-1]))
    changes = np.maximum(steps[1:], steps[:-1]) / np.maximum(rates[1:], 1e-100)
    walk = Walk(problem)
    state, left, found = walk.start(), 1.0, []
    for k, (end, count, change) in enumerate(np.column_stack([t, defaults, changes]).tolist()):
        period = _Period(
            walk, state, end - state.t, count / population, change, population, most_steps
        )
        if left <= _LEAST_MASS:  # nobody is left to follow
            found.append((1 - _LEAST_MASS, 1.0, 0.0, 0.0))
            continue
        state = period.end(timing if timing.period == k else _STEADY)
        caught = max(state.caught, _LEAST_MASS)
        chance = caught / max(left, caught + _LEAST_MASS)
        found.append((chance, period.unaided(), state.strain, period.steepness))
        left -= state.caught
    return Hazards(*np.transpose(found))
