"""One stage of the limit: the loss L and the front Λ over a stretch of time without a jump.

The *limit* is the solution in continuous time. With the normal distribution function Φ, a standard
normal Z, and the mass F(x) that lies within x of the front at the stage's start, it solves

    ∫ Φ((Λ_t − Λ_s)/√(t − s)) dL_s = E F(Λ_t + √t·Z).

The *profile* is F as polynomials on panels, and the *past* is a quadrature rule for the earlier
steps' dL. Solving `by_deficit` uses x − F(x) in place of F, which keeps more digits. A front that
`is_proportional` equals the loss. Others may have an *external shift*, straight between its knots.

A stage has its own origin, from which its times, losses and positions count. It marches in log t,
which turns the power laws at its start into smooth functions. Each step covers a *span* of log t,
on which the loss and the front are polynomials with DEGREE coefficients. Newton's method makes the
equation hold at as many POINTS, and the last two coefficients tell whether the span was too long.

Before a jump the front's speed blows up, and the steps shrink geometrically. The stage ends when
there is a *surplus* just ahead of the front: more mass within some distance than the front needs
in order to go so far. The *deficit* is the opposite of that. The distances that are tested are a
fixed share of the *jump scale*, a length that is 1 unless the problem has far finer features.
A stage also ends at the horizon, or when it `needs_fresh_start`.
See docs/methods.md, "Time steps" and "Stages and jumps".
"""

import math
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from stefan_sweep.engines.limit import profile, quadrature
from stefan_sweep.engines.limit.equation import Equation, Step, first_step, first_step_loss
from stefan_sweep.engines.limit.heat import survivors_ahead
from stefan_sweep.engines.limit.profile import REACH, MassWithin, Profile, SurvivorMass
from stefan_sweep.engines.limit.quadrature import DEGREE, FROM_RISES, POINTS, POWERS, TO_RISES
from stefan_sweep.engines.limit.scaled_front import ScaledFront
from stefan_sweep.engines.scales import ORDINARY, jump_scale_after
from stefan_sweep.model.densities import Floats

# The loss of a stage's first step, as a share of the least scale that matters.
_FIRST_LOSS = 1e-8
_SHORTEST_SPAN, _LONGEST_SPAN = 1e-40, 8.0
_NEWTON_ITERATIONS = 8
# Each step integrates over all earlier ones with a loss, so a shock of many knots takes several
# stages.
_MOST_STEPS = 256
# A knot that changes the front's speed by so many times 1/√t starts power laws of its own.
_SHARPEST_TURN = 100
# A step's error is its last Chebyshev coefficient, plus a tenth of the one before, which guards
# against a chance zero. These weights make that from the last two powers' coefficients.
_ERROR_WEIGHTS = np.array([0.1 * 2.0 ** (2 - DEGREE), 2.0 ** (1 - DEGREE)])


class Budget:
    """To how many digits one solve is made, and the work that it may still do.

    `tolerance` is the relative error allowed in a step. Work is counted in quadrature nodes and not
    in seconds, so that no result depends on the machine's load.
    """

    def __init__(self, digits: int, work: float) -> None:
        self.tolerance, self._most_panels, self.work_left = 10.0**-digits, 64 * 2**digits, work

    def fit_profile(self, survivors: SurvivorMass, nearest: float, farthest: float) -> Profile:
        """Approximate the survivors between two distances, and pay for it."""
        tolerance = min(self.tolerance / 1000, 1e-9)
        fitted = profile.fit_profile(survivors, nearest, farthest, tolerance, self._most_panels)
        self.work_left -= 1000 * len(fitted.edges)
        return fitted


class StageStart(NamedTuple):
    """What a stage begins with. Its `front` holds the time and the loss so far."""

    survivors: SurvivorMass
    front: ScaledFront
    jump_scale: float
    follows_jump: bool = False


class Stage:
    """The steps of one stage, which lasts at most for `duration`.

    It follows the survivors out to the distance `extent`. `spans` has the shape (step,), and the
    coefficients `losses` and `fronts` have (step, DEGREE). `ends` holds the state after each step.
    """

    def __init__(self, start: StageStart, duration: float, extent: float, budget: Budget) -> None:
        survivors, self.front, self._jump_scale, self.follows_jump = start
        self._duration, self._budget, self._loss_scale = duration, budget, survivors.loss_scale
        least = _FIRST_LOSS * min(start.jump_scale, 1000 * math.sqrt(duration), self._loss_scale)
        self.first_loss = first = first_step_loss(survivors, self.front, least)
        # Narrow panels give relative accuracy near the front, as far as the survivors have any.
        nearest = max(first / 16, 1e10 * survivors.error)
        self._profile = budget.fit_profile(survivors, nearest, extent)
        self._least_error = max(survivors.error, 1e-4 * min(first, _FIRST_LOSS))
        span, loss, front, self.state = first_step(self._profile, self.front, first, duration)
        self.spans, self.losses, self.fronts = np.array([span]), loss[None], front[None]
        self.ends, self._steps_with_loss = [self.state], 1
        self.ends_in_jump, self._has_turned, self._rejections = False, False, 0

    @property
    def end_time(self) -> float:
        """The time that the stage has reached, counted from time zero."""
        return self.front.start_time + self.state.t

    @property
    def final_loss(self) -> float:
        """The loss there, with that of all earlier stages."""
        return self.front.start_loss + self.state.loss

    @property
    def needs_fresh_start(self) -> bool:
        """Whether another stage is to take over, with no jump between them.

        That is after many steps of a front that is not proportional, after a sharp turn of the
        external shift, or once too few survive to be followed.
        """
        is_long = self._steps_with_loss >= _MOST_STEPS and not self.front.is_proportional
        too_few = self.front.too_few_survive(self.state.loss)
        return (is_long and self.spans[-1] > 1e-7) or self._has_turned or too_few

    @property
    def triggers(self) -> Floats:
        """The distances from the front at which a surplus would now set off a jump."""
        return self.front.trigger_distances(self._jump_scale, self.state.loss)

    def loss_at(self, t: Floats) -> Floats:
        """The whole loss at times within the stage, which count from time zero."""
        end_times, end_losses = np.array([(end.t, end.loss) for end in self.ends]).T
        since = np.clip(t - self.front.start_time, 1e-300, self.state.t)
        step = np.searchsorted(end_times, since)
        u = np.maximum(1 + 2 * np.log(since / end_times[step]) / self.spans[step], -1)
        before = self.front.start_loss + np.append(0.0, end_losses)[step]
        return before + (quadrature.basis(u) * self.losses[step]).sum(axis=1)

    def until(self, t: float) -> "Stage":
        """The stage as it was at an earlier time, which counts from time zero."""
        cut, since = copy(self), min(max(t - self.front.start_time, 1e-200), self.state.t)
        step = int(np.searchsorted([end.t for end in self.ends], since))
        end, whole = self.ends[step], self.spans[step]
        if (span := whole + math.log(since / end.t)) <= 0 and step == 0:  # nobody is lost yet
            cut.state, cut.spans = self.front.state_without_loss(since), np.ones(1)
            cut.losses = cut.fronts = np.zeros((1, DEGREE))
            return cut
        span = max(span, 1e-15 * whole)
        shortened = FROM_RISES @ quadrature.basis((POINTS + 1) * span / whole - 1)
        cut.spans = np.append(self.spans[:step], span)
        cut.losses, cut.fronts = (
            np.vstack([each[:step], shortened @ each[step]]) for each in (self.losses, self.fronts)
        )
        loss = end.loss - TO_RISES[-1] @ (self.losses[step] - cut.losses[-1])
        front = end.front - TO_RISES[-1] @ (self.fronts[step] - cut.fronts[-1])
        cut.state = end._replace(t=since, loss=loss, front=front)
        return cut

    def next_start(self) -> StageStart:
        """The start of the next stage, before any jump is made."""
        scale = max(self._loss_scale, self.final_loss)
        near_range = self._profile.near_range
        if self.ends_in_jump or scale >= ORDINARY:
            scale, near_range = 1.0, profile.NEAR_RANGE if self.front.cascades else 0.0
        error = 1e-13 * min(self._jump_scale, scale)
        survivors = SurvivorMass(self.within, np.empty(0), error, near_range, loss_scale=scale)
        front = replace(self.front, start_time=self.end_time, start_loss=self.final_loss)
        front = replace(front, start_pending=self.state.pending_loss)
        return StageStart(survivors, front, self._jump_scale)

    def march(self) -> None:
        """Take steps up to the duration, a jump, a fresh start, or the end of the budget.

        A step whose error is r times the allowed one is rejected if r > 1. Its *ideal* span is
        0.8·r^(−1/DEGREE) times its own, but within a factor of 4. The next step tries that, or less
        if the ideal spans of the accepted steps are shrinking.
        """
        span, last_ideal, front = 0.5, math.inf, self.front
        while (t := self.state.t) < self._duration and span > _SHORTEST_SPAN:
            if self._budget.work_left <= 0 or self.needs_fresh_start:
                return
            to_end = math.log(self._duration) - math.log(t)
            to_end = math.log1p((self._duration - t) / t) if to_end < 1 else to_end
            span = min(span, _LONGEST_SPAN, self._span_to_next_features(), to_end)
            if not front.is_proportional:
                span = front.smooth_span(t, span, self._budget.tolerance * math.sqrt(t))
            equation, loss = Equation(self._profile, front, self.state, span), self._guess(span)
            error_ratio = self._refine(equation, loss)
            ideal = span * min(max(0.8 * max(error_ratio, 1e-9) ** (-1 / DEGREE), 0.25), 4)
            if error_ratio > 1:
                span, self._rejections = ideal, self._rejections + 1
                continue
            self._accept(equation.step(loss, self._duration if span == to_end else None))
            if span < 1e-2 and front.cascades and self._meets_surplus(equation.duration):
                self.ends_in_jump = True
                return
            # On the way to a jump each step is shorter than the last by the same factor.
            span, last_ideal = ideal * min(max(ideal / last_ideal, 0.4), 1), ideal

    def _accept(self, step: Step) -> None:
        end, front = step.end, self.front
        if end.t != self._duration and not front.is_proportional:
            turn = front.shift_speed(end.t) - front.shift_speed(self.state.t)
            self._has_turned = abs(turn) * math.sqrt(end.t) > _SHARPEST_TURN
        self.state, self.spans, self._rejections = end, np.append(self.spans, step.span), 0
        self.losses = np.vstack([self.losses, step.loss])
        self.fronts = np.vstack([self.fronts, step.front])
        self.ends.append(end)
        self._steps_with_loss += bool(step.loss.any())
        self._jump_scale = jump_scale_after(self._jump_scale, abs(end.front) + math.sqrt(end.t))

    def _meets_surplus(self, step_duration: float) -> bool:
        """Whether the last step has all but stopped, with a surplus at a trigger distance."""
        move, triggers = TO_RISES[-1] @ self.fronts[-1], self.triggers
        if not abs(move) < triggers[0]:
            return False
        # The feedback amplifies the rounding of a sudden shock too. That stalls the march a little
        # short of the surplus, which is then looked for further off.
        shift = self.front.shift_speed(self.state.t) * step_duration
        sd = math.sqrt(step_duration)
        is_stalled = shift > 0 and max(1e4 * shift, sd) < move < triggers[0] / 100
        for widening in (1, 4, 16, 64) if is_stalled else (1,):
            linear = self.within(x := widening * triggers).linear_deficit
            if (self.front.deficit(x, linear, self.state.loss) < 0).any():
                self._jump_scale *= widening
                return True
        return False

    def within(self, distances: Floats) -> MassWithin:
        """The survivors now, within these distances of the front."""
        deficit, mass, _ = self._survivors_ahead(distances, resolution=1e-7)
        return MassWithin(deficit, mass)

    def density(self, distances: Floats) -> Floats:
        """The survivors' density now, at these distances from the front."""
        # At the front its integrand is singular in the age, and needs a far finer rule.
        *_, density = self._survivors_ahead(distances, resolution=1e-18)
        return density

    def _survivors_ahead(self, distances: Floats, resolution: float) -> Floats:
        """`survivors_ahead` now, by a rule whose newest piece is `resolution` of the last step."""
        state, sd = self.state, math.sqrt(self.state.t)
        # A fast front leaves the lost behind within this span, which may be less than the step's.
        outrun = (sd / max(abs(self._slope_in_log_t(self.fronts)), sd)) ** 2
        past = self._past(resolution * min(self.spans[-1], outrun), 0.0, math.inf, REACH * sd)
        self._budget.work_left -= len(past) * len(distances) / (4 * DEGREE)
        return survivors_ahead(*self._profile, past, state.t, state.front, state.loss, distances)

    def _past(self, soonest: float, below: float, above: float, depth: float) -> Floats:
        """The quadrature rule for all steps so far, of shape (node, 3).

        It serves from `soonest` later in log t, at points up to so far `below` and `above` the
        front. Unless the front can fall, it ends where that lay `depth` behind its present place.
        """
        depth = math.inf if self.front.can_fall else depth
        negligible = 0.0 if self.front.is_proportional else 1e-6 * self._least_error
        covers = quadrature.Coverage(soonest, below, above, depth, negligible)
        return quadrature.past_rule(self.spans, self.losses, self.fronts, self.state.t, covers)

    def _slope_in_log_t(self, coefficients: Floats) -> float:
        """The present slope of the `losses` or of the `fronts`."""
        return float(POWERS @ coefficients[-1] * 2 / self.spans[-1])

    def _span_to_next_features(self) -> float:
        """The span in which the front crosses about three of the profile's panels.

        A fast front must not step over detail that diffusion has not yet smoothed.
        """
        edges, position = self._profile.edges, self.state.front
        third = min(int(np.searchsorted(edges, position)) + 2, len(edges) - 1)
        distance = max(edges[third] - position, REACH * math.sqrt(self.state.t))
        return distance / max(self._slope_in_log_t(self.fronts), distance / _LONGEST_SPAN)

    def _guess(self, span: float) -> Floats:
        """Coefficients that continue the loss as a power of t, with its slope and curvature."""
        slope = max(self._slope_in_log_t(self.losses), 0.0)
        curvature = POWERS * (POWERS - 1) @ self.losses[-1] * (2 / self.spans[-1]) ** 2
        growth = min(max(curvature * span / slope, -2), 2) if slope > 0 else 0.0
        share = (POINTS + 1) / 2
        return FROM_RISES @ (slope * span * share * scipy.special.exprel(growth * share))

    def _refine(self, equation: Equation, loss: Floats) -> float:
        """Solve the equation by Newton's method, changing the guess `loss` in place.

        Return the step's error as a multiple of the allowed one, or ∞ if there is no convergence.
        """
        moves, by_deficit = TO_RISES @ equation.front(loss), equation.suits_deficit(loss)
        if not np.isfinite(moves).all():
            return math.inf
        span, last_change = equation.span, math.inf
        # In the form with the deficit, those who were lost far behind the front add nothing.
        depth = REACH * math.sqrt(self.state.t) * math.exp(span / 2) if by_deficit else math.inf
        below, above = -2 * min(moves.min(), 0.0), 2 * max(moves.max(), 0.0)
        past = self._past(span * (POINTS[0] + 1) / 2, below, above, depth)
        for _ in range(_NEWTON_ITERATIONS):
            self._budget.work_left -= len(past) + 500
            residual, jacobian = equation.linearise(loss, past, by_deficit)
            scale = np.abs(jacobian).max(axis=1)
            if not (np.isfinite(scale + residual).all() and scale.all()):
                break
            system = jacobian / scale[:, None], residual / scale
            *_, correction, is_singular = scipy.linalg.lapack.dgesv(*system)
            change = np.abs(TO_RISES @ correction).max()
            if is_singular or not change < 2 * last_change:
                break
            loss -= correction
            step_loss = float(TO_RISES[-1] @ loss)
            allowed = self._allowed_error(span, step_loss, by_deficit)
            allowed = max(allowed, self._rounding_error(step_loss, moves[-1]))
            if (last_change := change) < allowed:
                ratio = _truncation_error(loss) / allowed
                if self.front.is_proportional:
                    return ratio
                return max(ratio, self._front_error_ratio(equation, loss, allowed))
        return math.inf

    def _allowed_error(self, span: float, step_loss: float, by_deficit: bool) -> float:
        """The absolute error in the loss that is allowed in a step."""
        state, front, first, sd = self.state, self.front, self.first_loss, math.sqrt(self.state.t)
        loss = state.loss + step_loss + (0.0 if front.is_proportional else front.start_loss)
        relative = self._budget.tolerance * loss
        # The run-up to a jump looks alike at every scale, and must be followed at each.
        wanted = min(relative, 1e-4 * step_loss)
        if not front.is_proportional:
            # Shorter steps cannot cure the error of earlier ones, so each rejection allows more.
            inherited = min(self._least_error * 4.0 ** min(self._rejections - 1, 20), relative)
            cancelling = min(abs(state.front) + sd, self._profile.near_range)
            wanted = max(wanted, inherited, profile.rounding(cancelling))
        from_first_step = 0.01 * first * (first / max(state.loss, first)) ** 2
        # Where the front outruns diffusion its speed decides, so no floor may hide the step's loss.
        motion = max(step_loss, sd * math.sqrt(span)) if by_deficit else math.inf
        return min(max(wanted, from_first_step, self._least_error), 1e-4 * motion)

    def _rounding_error(self, step_loss: float, move: float) -> float:
        """The loss within the rounding of a front that a shift has carried far beyond diffusion."""
        shift = abs(self.state.external_shift)
        is_far = shift > 1000 * math.sqrt(self.state.t) and move > 0
        return abs(step_loss) * min(profile.rounding(shift) / move, 1.0) if is_far else 0.0

    def _front_error_ratio(self, equation: Equation, loss: Floats, allowed: float) -> float:
        """The front's error, or the loss that it hides between the POINTS, over that allowed."""
        front, t, sd = equation.front(loss), self.state.t, math.sqrt(equation.duration)
        moves = np.diff(TO_RISES @ front, prepend=0.0)
        rise, fall = moves[moves > 0].sum(), -moves[moves < 0].sum()
        if not np.isfinite(moves).all() or min(rise, fall) > sd:  # it turns too far in one step
            return math.inf
        from_loss = abs(float(self.front.push_per_loss(self.state))) * allowed
        allowed_move = max(self._budget.tolerance * math.sqrt(t), from_loss, 1e-13 * (rise + fall))
        ratio = _truncation_error(front) / allowed_move
        # A front that retreats at the speed v is caught within the time 1/v², or never.
        if fall > 3 * sd:
            hidden = self._slope_in_log_t(self.losses) / t * (equation.duration / fall) ** 2
            ratio = max(ratio, hidden / allowed)
        return float(ratio)


def _truncation_error(coefficients: Floats) -> float:
    return float(np.abs(coefficients[-2:]) @ _ERROR_WEIGHTS)
