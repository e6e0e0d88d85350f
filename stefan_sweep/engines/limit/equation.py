"""The equation on one panel: those whom the front has caught are those who would lie behind it.

∫ Φ((Λ_t − Λ_s)/√(t − s)) dL_s = E F(Λ_t + √t·Z)
"""

import math

import numpy as np

from stefan_sweep.engines.limit.panels import (
    ADVANCES,
    DEGREE,
    FROM_ADVANCES,
    PLACES,
    POWERS,
    collocate,
)
from stefan_sweep.engines.limit.profile import Profile
from stefan_sweep.engines.limit.response import Response, State
from stefan_sweep.model.densities import Floats

_SLOPES = (POWERS * PLACES[:, None] ** (POWERS - 1)) @ FROM_ADVANCES
_IDENTITY = np.eye(DEGREE)


class Equation:
    """The unknown is the loss's panel. The front's panel follows from it at the PLACES.

    Near the critical density the two sides agree to all digits. So while the loss is what moves
    the front, each is taken from the front first, which leaves the shortfall.
    """

    def __init__(self, profile: Profile, response: Response, state: State, span: float) -> None:
        self._profile, self._response, self._state, self._span = profile, response, state, span
        self.duration = state.t * math.expm1(span)
        self._known: Floats = np.zeros(DEGREE)
        self._feels = _IDENTITY
        if not response.is_proportional:
            later = state.t * np.expm1((PLACES + 1) * span / 2)
            self._known = response.known(state.t, later)
            if response.delay:  # H′ = (L − H)/d, by collocation too
                rates = np.diag((state.t + later) * span / 2 / response.delay)
                self._feels = np.linalg.solve(_SLOPES + rates, rates)

    def takes_shortfall(self, panel: Floats) -> bool:
        response, state = self._response, self._state
        if response.is_proportional:
            return True
        is_driven = abs(state.known + self._known[-1]) > state.gain + ADVANCES[-1] @ panel
        return response.cascades and response.law.is_linear and not is_driven

    def _felt(self, panel: Floats) -> Floats:
        return self._feels @ (ADVANCES @ panel + self._state.lag)

    def front(self, panel: Floats) -> Floats:
        if self._response.is_proportional:
            return panel
        return FROM_ADVANCES @ (
            self._response.push(self._state, self._felt(panel))[0] + self._known
        )

    def evaluate(self, panel: Floats, past: Floats, by_shortfall: bool) -> tuple[Floats, Floats]:
        """The residual, which is positive where the loss is too high, and its Jacobian."""
        response, state, front = self._response, self._state, self.front(panel)
        residual, by_loss, by_front = collocate(
            *self._profile, past, state.t, state.front, self._span, panel, front, by_shortfall
        )
        if response.is_proportional:
            return residual, by_loss + by_front
        if by_shortfall:
            return residual - (state.known + self._known), by_loss + by_front
        speeds = response.push(state, self._felt(panel))[1]
        return residual, by_loss + by_front @ (FROM_ADVANCES * speeds) @ self._feels @ ADVANCES

    def end(self, panel: Floats) -> State:
        t, gain, front, known, lag = self._state
        advance = float(ADVANCES[-1] @ panel)
        move = (
            advance if self._response.is_proportional else float(ADVANCES[-1] @ self.front(panel))
        )
        if self._response.delay:
            lag += advance - float(self._felt(panel)[-1])
        return State(t + self.duration, gain + advance, front + move, known + self._known[-1], lag)
