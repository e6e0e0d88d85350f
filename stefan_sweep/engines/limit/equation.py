"""The limit's equation on one time step, and the first step of a stage.

    ∫ Φ((Λ_t − Λ_s)/√(t − s)) dL_s = E F(Λ_t + √t·Z)

Times, losses and positions count from the start of the *stage*, a stretch without a jump, and F is
the survivors' distribution function there. A step covers a *span* of log t. On it the loss and the
front rise by polynomials, and an array called `loss` holds the DEGREE coefficients of the first.
They are the unknowns. The front follows from them at the collocation POINTS, where the equation is
to hold. See docs/methods.md, "Time steps".

L is the loss, Z a standard normal and Φ its distribution function. The front is Λ = α·G(H) + the
external shift, for the feedback law G and the delayed loss H. It `cascades` if α > 0 with no delay,
and `is_proportional` if Λ = L. The *deficit* is the mass that it lacks to advance by x at once,
which for a linear G is S(x) = x − F(x).
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from stefan_sweep.engines.limit import quadrature
from stefan_sweep.engines.limit.profile import Profile, SurvivorMass
from stefan_sweep.engines.limit.quadrature import DEGREE, FROM_RISES, POINTS, POWERS, TO_RISES
from stefan_sweep.engines.limit.scaled_front import ScaledFront, StageState
from stefan_sweep.model.densities import Floats

# This takes a polynomial's rises at the POINTS to its slopes there.
_DIFFERENTIATE = (POWERS * POINTS[:, None] ** (POWERS - 1)) @ FROM_RISES
_IDENTITY, _NO_PAST = np.eye(DEGREE), np.empty((0, 3))
_FIRST_SPAN = 2.0
# Times are doubles, so the loss that diffusion over this distance brings cannot be followed.
_SHORTEST_DISTANCE = 1e-120


class Linearised(NamedTuple):
    """The residual at the POINTS, positive where the loss is too high, and its Jacobian."""

    residual: Floats
    jacobian: Floats


class Step(NamedTuple):
    """A solved step: its span, the coefficients of the loss and the front, and its last state."""

    span: float
    loss: Floats
    front: Floats
    end: StageState


class Equation:
    """The equation on the step that begins in `state` and covers `span`."""

    def __init__(
        self, profile: Profile, front: ScaledFront, state: StageState, span: float
    ) -> None:
        self._profile, self._front, self._state, self.span = profile, front, state, span
        self.duration = state.t * math.expm1(span)
        # The external shift's rise at the POINTS, and the matrix that `_delayed_rises` applies.
        self._shifts: Floats = np.zeros(DEGREE)
        self._delaying = _IDENTITY
        if not front.is_proportional:
            later = state.t * np.expm1((POINTS + 1) * span / 2)
            self._shifts = front.further_shift(state.t, later)
            if front.delay:  # H′ = (L − H)/d, by collocation too
                rates = np.diag((state.t + later) * span / 2 / front.delay)
                self._delaying = np.linalg.solve(_DIFFERENTIATE + rates, rates)

    def suits_deficit(self, loss: Floats) -> bool:
        """Whether to solve in terms of x − F(x), which keeps its digits near the critical level.

        That needs Λ = L + the external shift, and pays only while L is the larger part.
        """
        front, state = self._front, self._state
        if front.is_proportional:
            return True
        is_driven = abs(state.external_shift + self._shifts[-1]) > state.loss + TO_RISES[-1] @ loss
        return front.cascades and front.law.is_linear and not is_driven

    def _delayed_rises(self, loss: Floats) -> Floats:
        """The rise of the delayed loss H at the POINTS."""
        return self._delaying @ (TO_RISES @ loss + self._state.pending_loss)

    def front(self, loss: Floats) -> Floats:
        """The coefficients of the front that this loss gives."""
        if self._front.is_proportional:
            return loss
        pushes = self._front.further_push(self._state, self._delayed_rises(loss))
        return FROM_RISES @ (pushes + self._shifts)

    def linearise(self, loss: Floats, past: Floats, by_deficit: bool) -> Linearised:
        """Evaluate the equation for a trial loss. `past` is the earlier steps' quadrature rule."""
        state, by_loss, by_front = self._state, np.empty_like(_IDENTITY), np.empty_like(_IDENTITY)
        residual = quadrature.collocate(
            *self._profile, past, state.t, state.front, self.span, loss, self.front(loss),
            by_deficit, by_loss, by_front,
        )  # fmt: skip
        if self._front.is_proportional:
            return Linearised(residual, by_loss + by_front)
        if by_deficit:  # that form has Λ − L too much, which is the external shift
            return Linearised(residual - (state.external_shift + self._shifts), by_loss + by_front)
        slopes = self._front.push_per_loss(state, self._delayed_rises(loss))
        through_front = by_front @ (FROM_RISES * slopes) @ self._delaying @ TO_RISES
        return Linearised(residual, by_loss + through_front)

    def step(self, loss: Floats, end_time: float | None = None) -> Step:
        """The step that has this loss. A given `end_time` replaces the rounded one."""
        old, front, lost = self._state, self.front(loss), float(TO_RISES[-1] @ loss)
        pending, shift = old.pending_loss, old.external_shift + self._shifts[-1]
        if self._front.delay:
            pending += lost - float(self._delayed_rises(loss)[-1])
        t, position = end_time or old.t + self.duration, old.front + float(TO_RISES[-1] @ front)
        end = StageState(t, old.loss + lost, position, shift, pending)
        return Step(self.span, loss, front, end)


def first_step_loss(survivors: SurvivorMass, front: ScaledFront, least: float) -> float:
    """The loss at which a stage's first step is to end: about `least`, if that can be timed.

    A front that cascades takes a time in proportion to the deficit. So it must go on to a
    distance at which the deficit rises clear of rounding and underflow.
    """
    if not front.cascades:
        return max(least, 4 * survivors.within(np.array([_SHORTEST_DISTANCE])).mass.item())
    least *= front.law.flatness(front.survivors())
    distances = least * 2.0 ** np.arange(0, 1 - math.log2(least), 0.5)
    # With a curved G the deficit is a difference, whose last six digits are not to be trusted.
    # That is asked only of a bounded G, since it would change the stored limits of the others.
    least_share = 1e-10 if front.law.is_bounded and not front.law.is_linear else 0.0
    for batch in distances[:1], distances[1:]:
        x = np.outer(batch, 1 + np.arange(10) / 100)
        linear = survivors.within(x.ravel()).linear_deficit.reshape(x.shape)
        deficit = front.deficit(x, linear)
        clear = (deficit[:, 0] * batch > 1e-280) & (np.diff(deficit) > 0).all(axis=1)
        clear &= deficit[:, 0] > least_share * front.loss_for_jump(batch)
        if clear.any():
            return float(front.loss_for_jump(batch[clear.argmax()]))
    return float(front.loss_for_jump(1.0))


def first_step(profile: Profile, front: ScaledFront, target: float, duration: float) -> Step:
    """A stage's first step, which loses so little that its shape does not matter.

    Steps in log t cannot begin at t = 0. So nobody is lost before this one, and on it the loss is
    linear in log t. Its end is the time at which the equation holds for the loss `target`. If that
    is beyond the stage's `duration`, or the front would have moved by itself, it ends with less.
    """

    def equation(log_end: float) -> Equation:
        state = front.state_without_loss(math.exp(log_end - _FIRST_SPAN))
        return Equation(profile, front, state, _FIRST_SPAN)

    def residual(log_end: float, lost: float) -> float:
        trial, loss = equation(log_end), _straight(lost)
        return trial.linearise(loss, _NO_PAST, trial.suits_deficit(loss)).residual[-1]

    longest = duration if front.is_proportional else min(duration, front.calm_time())
    last = late = math.log(longest)
    # First find a time that is too early for the target, and then go on to one that is too late.
    if front.is_proportional:  # a fast front needs the time target·S(target), and a slow one longer
        lacking = max(float(profile.linear_deficit(np.array([target]))[0]), 1e-290 / target)
        late = min(math.log(1e-3 * target * lacking), last)
    while not front.is_proportional and late > -660 and residual(late, target) <= 0:
        late -= 4
    early = late
    while residual(late, target) > 0:
        if late == last:
            share = 0.0
            if residual(last, 0.0) < 0:
                share = scipy.optimize.brentq(lambda share: residual(last, share * target), 0, 1)
            return equation(last).step(_straight(share * target), longest)
        early, late = late, min(late + 4, last)
    if early < late:
        late = scipy.optimize.brentq(residual, early, late, args=(target,), xtol=1e-6)
    return equation(late).step(_straight(target), min(math.exp(late), longest))


def _straight(rise: float) -> Floats:
    """The coefficients of a straight line that rises by so much over the step."""
    return np.where(POWERS == 1, rise / 2, 0.0)
