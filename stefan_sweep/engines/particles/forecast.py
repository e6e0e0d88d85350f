"""Forecasting the front: how long the next window of steps should be, and a band that holds it.

A *window* is a range of steps, and its *band* is a floor and a ceiling for the front at each step.
Particles are compared with the band, and the true front is found afterwards. A wide band leaves
many *undecided points*, the positions inside it, and a front that leaves a narrow one ends the
window early. So a poor forecast costs time, and never changes a count. The constants are tuned.

The front is an *external shift*, which is known, plus α·G(H), its answer to the (delayed) loss H.
Only that is forecast. A *push* here is its size, which never falls, and pushes[m] is the one with
which step m begins. It is extrapolated from its past, by the *rule* that has lately erred least.
Where that pays, the grid engine first solves the same scheme with N = ∞, the *mean field*, and only
the gap to that is extrapolated. A *long forecast* is a generous guess beyond the window, by which
the particles that later windows need are chosen.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from stefan_sweep.basics.errors import InputError
from stefan_sweep.engines import GRID, costs
from stefan_sweep.engines.particles.window import Band, LongForecast
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.feedback import Numbers
from stefan_sweep.model.schemes import SCHEMES
from stefan_sweep.model.simulation import Simulation

# A front with common noise, or with a shock of more knots than this, is too rough to extrapolate.
# It gets a mean field only with so many particles for each step. With fewer, the grid costs more.
_ROUGH_KNOTS, PARTICLES_PER_GRID_STEP = 100, 100
# Any front is hard to extrapolate at first, so the grid gets this share of a run's expected time.
GRID_TIME_SHARE = 0.021
# A mean field of so many steps is worth a thread of its own.
_STEPS_FOR_A_THREAD = 2000
# The grid's cost grows without bound with the front's move in a step, in units of a particle's.
_FASTEST_FRONT = 100

# A band's half-width is this many times the last error, plus so many standard deviations of the
# number of losses. So many losses are added to that number, which may be expected to be zero.
_SAFETY, _DEVIATIONS, _EXTRA_LOSSES = 2, 4, 4
# A band also allows for a front that is early or late by at least, and at most, so many steps.
_LEAST_MISTIMING, _MOST_MISTIMING = 0.08, 1.0
# A band's allowance for error has a minimum, which costs a run about so many undecided points for
# each particle.
_FREE_POINTS = 0.1
# A window is shortened if it would have more undecided points than the sum of these: so many for
# each loss, so many for the window itself, and so many for each particle over the whole mesh.
_POINTS_PER_LOSS, _POINTS_PER_WINDOW, _POINTS_PER_PARTICLE = 1, 40_000, 2
# A window's losses and undecided points take memory, so each are to stay below this share of N.
_MOST_LOGGED = 0.35
# What is left of an error, and of a rule's penalty, after one more window.
_ERROR_DECAY, _PENALTY_DECAY = 0.5, 0.8
# The long forecast is this much faster than the front, and ends with the loss of this share of N.
_LONG_SPEED_UP, _LONG_LOSS = 1.4, 0.25
# It is made for so many steps ahead.
_LONG_STEPS = np.unique(np.rint(1.5 ** np.arange(-2, 37)).astype(int))


class MeanField(NamedTuple):
    """The pushes with N = ∞ at the `steps` 0, 1, 2, …. They may be used up to step `last`."""

    steps: Floats
    pushes: Floats
    last: int

    def rise(self, step: int, ahead: Numbers) -> Numbers:
        """Find how much the push rises from a step until so many steps `ahead`."""
        return np.interp(step + ahead, self.steps, self.pushes) - self.pushes[step]


def _mean_field_steps(simulation: Simulation) -> int:
    """Choose for how many of a run's first steps the mean field is worth its cost."""
    front, steps = simulation.problem.front, simulation.steps or 0
    if front.has_external_shift:
        motions = np.sqrt(front.variance * np.diff(simulation.mesh_times()))
        if (np.abs(np.diff(simulation.forcing().external_shift)) > _FASTEST_FRONT * motions).any():
            return 0
    if front.correlation or (front.shock and len(front.shock.times) > _ROUGH_KNOTS):
        return steps if (simulation.particles or 0) >= PARTICLES_PER_GRID_STEP * steps else 0
    return min(costs.grid_steps_in(GRID_TIME_SHARE * costs.of_particles(simulation).seconds), steps)


@contextmanager
def mean_fields_of(simulations: Sequence[Simulation]) -> Iterator[Iterator[MeanField | None]]:
    """Yield an iterator over the mean fields. Long ones are solved while the caller works on."""
    if max(map(_mean_field_steps, simulations)) < _STEPS_FOR_A_THREAD:
        yield map(mean_field_of, simulations)
        return
    with ThreadPoolExecutor(1) as beside:
        yield beside.map(mean_field_of, simulations)


def mean_field_of(simulation: Simulation, deviations: float = 0) -> MeanField | None:
    """Solve a particle run's mean field, as far as that pays, or return None if it does not.

    With `deviations`, it imitates a seed whose loss stays so many standard deviations high.
    """
    if not simulation.problem.front.alpha or (steps := _mean_field_steps(simulation)) < 2:
        return None
    wanted = replace(simulation, engine=GRID, particles=None, seed=None, field=None)
    if steps != simulation.steps:
        problem = replace(wanted.problem, horizon=float(wanted.mesh_times()[steps]))
        mesh = {"times": wanted.times[: steps + 1]} if wanted.times else {"n": steps}
        wanted = replace(wanted, problem=problem, **mesh)
    found = _solve_on_grid(wanted, simulation.particles, deviations)
    # One that covers the mesh never runs out.
    return found._replace(last=2 * steps) if found and steps == simulation.steps else found


@lru_cache(maxsize=32)
def _solve_on_grid(simulation: Simulation, particles: int, deviations: float) -> MeanField | None:
    """Solve a mean field. It is cached, since it does not depend on the seed."""
    from stefan_sweep.engines import grid, noise

    try:
        if deviations:
            run = noise.displaced_run(simulation, particles, deviations)
        else:
            run = grid.run(simulation)
    except InputError:  # the front is too sudden for the grid
        return None
    loss, lag = np.minimum(run.loss, 1 - 1 / (particles + 1)), SCHEMES[simulation.scheme].lag
    pushes = np.abs(simulation.problem.front.pushes(run.t, loss))[lag:]
    return MeanField(np.arange(len(pushes), dtype=float), pushes, len(pushes) - 1)


class _Rule(NamedTuple):
    """A way to extrapolate: a polynomial in step^power, through points `spacing` windows apart.

    Noise favours a line, and a young front the square root.
    """

    degree: int
    spacing: float
    power: float = 1.0

    def rise(self, past: Callable[[int], float], now: int, window: int, ahead: Numbers) -> Numbers:
        """Extrapolate past(now + ahead) − past(now) by Newton's form. `window` is in steps."""
        span = max(min(int(self.spacing * window), 3 * now // 8), 1)
        if (degree := min(self.degree, now // span)) == 0:
            return 0.0 * ahead
        x, x0, x1 = (now + ahead) ** self.power, now**self.power, (now - span) ** self.power
        slope = (past(now) - past(now - span)) / (x0 - x1)
        if degree == 1:
            return (x - x0) * slope
        x2 = (now - 2 * span) ** self.power
        bend = (slope - (past(now - span) - past(now - 2 * span)) / (x1 - x2)) / (x0 - x2)
        return (x - x0) * (slope + bend * (x - x1))


_RULES = _Rule(2, 1), _Rule(2, 0.5, 0.5), _Rule(2, 0.25), _Rule(1, 1), _Rule(1, 0.25)
# By this rule the push follows the mean field, only early or late. That holds through a jump.
_TIME_SHIFTED = _Rule(0, 1)
_MEAN_FIELD_RULES = *_RULES, _Rule(0, 0), _TIME_SHIFTED


class Forecast:
    """The forecaster of one mesh's push. Its errors teach it which rule to use, and how far.

    `variances`, of shape (n + 1,), is that of a particle's own motion at the mesh times. The
    caller keeps `push_per_loss` up to date: how far the loss of one particle moves the front.
    """

    def __init__(self, variances: Floats, particles: int, mean_field: MeanField | None) -> None:
        self.variances, self.particles, self.push_per_loss = variances, particles, 0.0
        # The lengths in steps of the last window: as it was wanted, and as it was granted.
        self.wanted, self.window = len(variances) if mean_field else 1, 1
        # The recent error of a guess over `error_steps`, and the push's recent rise in a step.
        self.error, self.error_steps, self.speed = 0.0, 1, 0.0
        self.guess: Floats = np.zeros(1)
        self._use(mean_field)

    def wanted_steps(self, start: int) -> int:
        """Choose a window's length: at most twice the last, and with few undecided points."""
        if self.mean_field and self.mean_field.last - start < max(min(self.wanted, start // 4), 1):
            self._use(None)
        most = self.mean_field.last - start if self.mean_field else max(start, 1)
        self.wanted = min(2 * self.wanted, most)
        while self.wanted > 1 and self._is_too_long(start, self.wanted):
            self.wanted = self.wanted * 3 // 4
        return self.wanted

    def sees_the_end(self) -> bool:
        """Tell whether one window to the horizon has a mean field, and few undecided points."""
        steps = len(self.variances) - 1
        is_covered = bool(self.mean_field and self.mean_field.last >= steps)
        return is_covered and self._logged(0, steps)[1] < _MOST_LOGGED * self.particles

    def band(self, pushes: Floats, end: int, implicit: bool) -> Band:
        """Guess bounds on the push in the steps before `end`.

        `pushes` ends with that of the window's first step, which is known exactly. Within an
        `implicit` step, the push goes on to the one with which the next step begins.
        """
        start, push = len(pushes) - 1, pushes[-1]
        ahead, self.window = np.arange(end - start + implicit, dtype=float), end - start
        rise = self._rise(min(self.penalties, key=self.penalties.__getitem__), pushes, start, ahead)
        rise[0] = 0  # or else the run might never take a step
        rise = np.fmax.accumulate(rise)
        self.guess, width = push + rise, np.zeros(len(rise))
        if len(rise) > 1:
            width[1:] = self._half_widths(end, ahead[1:], rise[1:], rise[1:] - rise[:-1])
        floor, ceiling = np.maximum(self.guess - width, push), self.guess + width
        return Band(start, floor[: self.window], ceiling[implicit:])

    def long_forecast(self, pushes: Floats) -> LongForecast:
        """Guess generously beyond the window: the push keeps its speed, or repeats its last rise.

        The result's `until` is a step of this mesh.
        """
        now, ahead = len(pushes) - 1, _LONG_STEPS
        if self.mean_field and now > self.mean_field.last:  # saved counts have gone past its end
            self._use(None)
        span = min(max(self.window, 8), now)
        speed = (pushes.item(now) - pushes.item(now - span)) / max(span, 1)
        rise = np.maximum(speed * ahead, pushes[now] - pushes[np.maximum(now - ahead, 0)])
        until = 9.0 * now
        if mean := self.mean_field:
            faster = max(speed - mean.rise(now - span, span) / max(span, 1), 0)
            rise = np.where(now + ahead <= mean.last, mean.rise(now, ahead) + faster * ahead, rise)
            until = max(until, mean.last + 2)
        rise = np.maximum.accumulate(_LONG_SPEED_UP * rise)
        most = _LONG_LOSS * self.particles * self.push_per_loss
        until = min(until, now + np.interp(most, rise, ahead)) if most else math.inf
        return LongForecast(now + ahead, pushes[now] + np.minimum(rise, most), until)

    def learn(self, pushes: Floats, start: int) -> None:
        """Compare the guess for the window from `start` with the true pushes up to the next step.

        A rule's penalty is a decaying sum of the logarithms of the errors that it would have made.
        """
        if span := -(-(len(pushes) - 1 - start) // 4):
            self.speed = (pushes.item(-1) - pushes.item(-1 - span)) / span
        if not (last := min(len(pushes) - start, len(self.guess)) - 1):
            self.error *= _ERROR_DECAY
            return
        risen = pushes.item(start + last) - pushes.item(start)
        negligible = 20 * self.push_per_loss + 1e-300
        for rule, penalty in self.penalties.items():
            miss = risen - self._rise(rule, pushes, start, last)
            self.penalties[rule] = _PENALTY_DECAY * penalty + math.log(abs(miss) + negligible)
        error = abs(pushes.item(start + last) - self.guess.item(last))
        self.error, self.error_steps = max(error, _ERROR_DECAY * self._error(last + 1)), last + 1

    def _use(self, mean_field: MeanField | None) -> None:
        self.mean_field = mean_field
        self.penalties = dict.fromkeys(_MEAN_FIELD_RULES if mean_field else _RULES, 0.0)

    def _rise(self, rule: _Rule, pushes: Floats, now: int, ahead: Numbers) -> Numbers:
        """Predict by one rule how much higher the push is so many steps `ahead` of step `now`."""
        if not (mean := self.mean_field):
            return rule.rise(pushes.item, now, self.window, ahead)
        if rule is _TIME_SHIFTED:
            step = np.interp(pushes[now], mean.pushes, mean.steps)
            return np.interp(step + ahead, mean.steps, mean.pushes) - pushes[now]
        gap = rule.rise(lambda m: pushes.item(m) - mean.pushes.item(m), now, self.window, ahead)
        return mean.rise(now, ahead) + gap

    def _error(self, steps: int) -> float:
        """Scale the recent error to so many steps. To be safe, it grows faster than it shrinks."""
        ratio = steps / self.error_steps
        return self.error * ratio ** (2 if ratio > 1 else 1.5)

    def _losses(self, rise: float) -> float:
        """Estimate the number of losses that make the push rise by so much."""
        return max(rise / self.push_per_loss, 1) if self.push_per_loss else 1

    def _motion(self, step: int) -> float:
        """Find the standard deviation of a particle's own motion in a step."""
        step = min(step, len(self.variances) - 2)
        return math.sqrt(self.variances.item(step + 1) - self.variances.item(step))

    def _deviations(self) -> float:
        """Allow for twice the noise, until an error has shown how the feedback amplifies it."""
        return _DEVIATIONS * (1 if self.error else 2)

    def _half_widths(self, end: int, ahead: Floats, rise: Floats, speeds: Floats) -> Floats:
        """Sum the allowances for the rule's error, for sampling noise, and for mistiming."""
        free = _FREE_POINTS * self.particles * self.window / len(self.variances)
        least = min(free / (6 * self._losses(rise.item(-1))), 1) * self._motion(end - 1)
        error = _SAFETY * self._error(self.window) * (ahead / len(ahead)) ** 1.25
        # A rise is `push_per_loss` times a Poisson count.
        variance = self.push_per_loss * (rise + _EXTRA_LOSSES * self.push_per_loss)
        late = min(_SAFETY * self.error / self.speed, _MOST_MISTIMING) if self.speed else 0
        timing = np.maximum(late * (speeds - self.speed), _LEAST_MISTIMING * speeds)
        return np.maximum(error, least) + self._deviations() * np.sqrt(variance) + timing

    def _logged(self, start: int, steps: int) -> tuple[float, float]:
        """Estimate a window's losses, and its undecided points less _POINTS_PER_WINDOW."""
        rise = float(self.mean_field.rise(start, steps)) if self.mean_field else self.speed * steps
        losses = self._losses(rise)
        noise = self._deviations() * self.push_per_loss * math.sqrt(losses)
        mean_width = _SAFETY * self._error(steps) / 2 + noise * 2 / 3
        width = mean_width / (self._motion(start + steps // 2) + rise / steps + 1e-300)
        # A random walk spends about w·(6 + 4w) steps in a band whose half-width is w of its steps.
        return losses, losses * width * (6 + 4 * width) - _POINTS_PER_WINDOW

    def _is_too_long(self, start: int, steps: int) -> bool:
        losses, points = self._logged(start, steps)
        worth = _POINTS_PER_PARTICLE * self.particles * steps / len(self.variances)
        worth += _POINTS_PER_LOSS * losses
        return points > worth or max(points, losses) > _MOST_LOGGED * self.particles
