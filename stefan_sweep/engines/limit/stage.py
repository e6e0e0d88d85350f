"""The loss from the start or a jump up to the next jump or the horizon.

A stage has its own origin: times and levels count from its start.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from stefan_sweep.engines.limit import seed
from stefan_sweep.engines.limit.equation import Equation
from stefan_sweep.engines.limit.heat import REACH, survivors_ahead
from stefan_sweep.engines.limit.panels import (
    ADVANCES,
    DEGREE,
    FROM_ADVANCES,
    PLACES,
    POWERS,
    Range,
    past_nodes,
)
from stefan_sweep.engines.limit.profile import FAR, Profile, Remainder, fit_profile, rounding
from stefan_sweep.engines.limit.response import LAST_SHARE, Response
from stefan_sweep.engines.scales import TRIGGER, unit_after
from stefan_sweep.model.densities import Floats

TRIGGER_DISTANCES = TRIGGER * 2.0 ** -np.arange(4.0)

_LONGEST_SPAN = 8.0
_SHORTEST_SPAN = 1e-40
_NEWTON_STEPS = 8
# Each panel looks back at all others, so a shock with many knots is taken in several stages.
_MOST_PANELS = 256
# A knot that turns the front by so many times a particle's speed has power laws of its own.
_SHARPEST_TURN = 100
# A panel's last two Chebyshev coefficients. The lower one guards against a chance zero.
_ERROR_WEIGHTS = np.array([0.1 * 2.0 ** (2 - DEGREE), 2.0 ** (1 - DEGREE)])


@dataclass
class Effort:
    """How finely to solve, and the work that may still be spent, in quadrature nodes."""

    tolerance: float
    most_cells: int
    work_left: float

    def fit(self, survivors: Remainder, nearest: float, farthest: float) -> Profile:
        tolerance = min(self.tolerance / 1000, 1e-9)
        profile = fit_profile(survivors, nearest, farthest, tolerance, self.most_cells)
        self.work_left -= 1000 * len(profile.edges)
        return profile


class Stage:
    """Marches in log t, which turns the power laws at its start into smooth functions.

    `unit` is the length on which a jump may build up, and `rise` about its least gain in loss.
    """

    def __init__(
        self, survivors: Remainder, response: Response, duration: float, extent: float,
        effort: Effort, unit: float, rise: float,
    ) -> None:  # fmt: skip
        self.response, self.duration, self.effort, self.unit = response, duration, effort, unit
        smallest = min(unit, 1000 * math.sqrt(duration), rise)
        self.seed_level = level = seed.seed_level(survivors, response, seed.LEVEL * smallest)
        # Narrow cells give relative accuracy near the front, as far as the noise allows any.
        self.profile = effort.fit(survivors, max(level / 16, 1e10 * survivors.noise), extent)
        self.noise = max(survivors.noise, 1e-4 * min(level, seed.LEVEL))
        self.state, loss, front = seed.sow(self.profile, response, level, duration)
        self.spans, self.losses, self.fronts = np.array([seed.SPAN]), loss[None], front[None]
        self.ends, self.gains = [self.state.t], [self.state.gain]
        self.blown_up, self._has_turned, self._rejections = False, False, 0

    @property
    def is_spent(self) -> bool:
        """Whether another stage is to take over, with no jump between them."""
        is_long = len(self.spans) >= _MOST_PANELS and not self.response.is_proportional
        return (is_long and self.spans[-1] > 1e-7) or self._has_turned or self.is_extinct

    @property
    def is_extinct(self) -> bool:
        left = 1 - self.response.loss - self.state.gain
        return left < LAST_SHARE and not self.response.law.is_bounded

    @property
    def near(self) -> Floats:
        return trigger_distances(self.response, self.unit, self.state.gain)

    def march(self) -> None:
        """Go on to the end, to a blow-up, or as far as the effort allows."""
        span, last_ideal, response = 0.5, math.inf, self.response
        while (t := self.state.t) < self.duration and span > _SHORTEST_SPAN:
            if self.effort.work_left <= 0 or self.is_spent:
                return
            left = math.log(self.duration) - math.log(t)
            left = math.log1p((self.duration - t) / t) if left < 1 else left
            span = min(span, _LONGEST_SPAN, self._span_to_next_features(), left)
            if not response.is_proportional:
                span = response.smooth_span(t, span, self.effort.tolerance * math.sqrt(t))
            equation = Equation(self.profile, response, self.state, span)
            panel, excess = self._solve_panel(equation, span)
            ideal = span * min(max(0.8 * max(excess, 1e-9) ** (-1 / DEGREE), 0.25), 4)
            if excess > 1:
                span, self._rejections = ideal, self._rejections + 1
                continue
            self._append(equation, panel, span, is_last=span == left)
            move = ADVANCES[-1] @ self.fronts[-1]
            crawling = span < 1e-2 and abs(move) < self.near[0]
            if crawling and response.cascades and self._sets_off(move, equation.duration):
                self.blown_up = True
                return
            # On the way to a blow-up each panel is shorter than the last by the same factor.
            span, last_ideal = ideal * min(max(ideal / last_ideal, 0.4), 1), ideal

    def _append(self, equation: Equation, panel: Floats, span: float, is_last: bool) -> None:
        state = equation.end(panel)
        if not (is_last or self.response.is_proportional):
            turn = self.response.slope(state.t)[0] - self.response.slope(self.state.t)[0]
            self._has_turned = abs(turn) * math.sqrt(state.t) > _SHARPEST_TURN
        self.state = state = state._replace(t=self.duration) if is_last else state
        self.spans, self.losses = np.append(self.spans, span), np.vstack([self.losses, panel])
        self.fronts = np.vstack([self.fronts, equation.front(panel)])
        self.ends.append(state.t)
        self.gains.append(state.gain)
        self._rejections = 0
        self.unit = unit_after(self.unit, abs(state.front) + math.sqrt(state.t))

    def _sets_off(self, move: float, duration: float) -> bool:
        """Whether a surplus at the front begins a jump, after this last panel."""
        # A sudden shock's rounding is amplified too, and stalls the march a little further off.
        driven = self.response.slope(self.state.t)[0] * duration
        is_stalled = (
            driven > 0 and max(1e4 * driven, math.sqrt(duration)) < move < self.near[0] / 100
        )
        for widening in (1, 4, 16, 64) if is_stalled else (1,):
            near = widening * self.near
            if (self.response.shortfall(near, self.measure(near)[0], self.state.gain) < 0).any():
                self.unit *= widening
                return True
        return False

    def measure(self, distances: Floats) -> tuple[Floats, Floats]:
        """S and F now, at the given distances from the front."""
        shortfall, mass, _ = self._ahead(distances, resolution=1e-7)
        return shortfall, mass

    def density(self, distances: Floats) -> Floats:
        """The survivors' density now. At the front its integrand is singular in the age."""
        return self._ahead(distances, resolution=1e-18)[2]

    def survivors(self) -> Remainder:
        held = FAR if self.response.cascades else 0.0
        return Remainder(self.measure, np.empty(0), 1e-13 * self.unit, held)

    def _ahead(self, distances: Floats, resolution: float) -> Floats:
        t, gain, front, *_ = self.state
        sigma = math.sqrt(t)
        layer = (sigma / max(abs(self._speed(self.fronts)), sigma)) ** 2
        past = self._past(resolution * min(self.spans[-1], layer), 0.0, math.inf, REACH * sigma)
        self.effort.work_left -= len(past) * len(distances) / (4 * DEGREE)
        return survivors_ahead(*self.profile, past, t, front, gain, distances)

    def _past(self, soonest: float, fall: float, rise: float, depth: float) -> Floats:
        depth = math.inf if self.response.can_fall else depth
        serves = Range(
            soonest, fall, rise, depth, 1e-6 * self.noise * (not self.response.is_proportional)
        )
        return past_nodes(self.spans, self.losses, self.fronts, self.state.t, serves)

    def _speed(self, panels: Floats) -> float:
        """The present speed in log t."""
        return float(POWERS @ panels[-1] * 2 / self.spans[-1])

    def _span_to_next_features(self) -> float:
        """A fast front must not step over detail that diffusion has not yet smoothed."""
        edges, (t, _, front, *_) = self.profile.edges, self.state
        third = min(int(np.searchsorted(edges, front)) + 2, len(edges) - 1)
        room = max(edges[third] - front, REACH * math.sqrt(t))
        return room / max(self._speed(self.fronts), room / _LONGEST_SPAN)

    def _guess(self, span: float) -> Floats:
        """Continue the loss as an exponential in log t."""
        speed = max(self._speed(self.losses), 0.0)
        bend = POWERS * (POWERS - 1) @ self.losses[-1] * (2 / self.spans[-1]) ** 2
        growth = min(max(bend * span / speed, -2), 2) if speed > 0 else 0.0
        share = (PLACES + 1) / 2
        return FROM_ADVANCES @ (speed * span * share * scipy.special.exprel(growth * share))

    def _allowed_error(self, span: float, advance: float, by_shortfall: bool) -> float:
        t, gain, front, *_ = self.state
        whole = gain + advance + self.response.loss * (not self.response.is_proportional)
        # The run-up to a jump looks alike at every scale, and must be followed at each.
        wanted = min(self.effort.tolerance * whole, 1e-4 * advance)
        if (
            not self.response.is_proportional
        ):  # what no shorter panel cures is the error of earlier ones
            inherited = self.noise * 4.0 ** min(self._rejections - 1, 20)
            wanted = max(wanted, min(inherited, self.effort.tolerance * whole))
            wanted = max(wanted, rounding(min(abs(front) + math.sqrt(t), self.profile.held)))
        seed_error = 0.01 * self.seed_level * (self.seed_level / max(gain, self.seed_level)) ** 2
        # Where the front outruns diffusion its speed decides, so no floor may hide its advance.
        motion = max(advance, math.sqrt(t) * math.sqrt(span)) if by_shortfall else math.inf
        return min(max(wanted, seed_error, self.noise), 1e-4 * motion)

    def _solve_panel(self, equation: Equation, span: float) -> tuple[Floats, float]:
        """The next panel by Newton's method, and its error as a multiple of the allowed one."""
        panel, last_change = self._guess(span), math.inf
        moves, by_shortfall = ADVANCES @ equation.front(panel), equation.takes_shortfall(panel)
        if not np.isfinite(moves).all():
            return panel, math.inf
        depth = REACH * math.sqrt(self.state.t) * math.exp(span / 2) if by_shortfall else math.inf
        fall, rise = -2 * min(moves.min(), 0.0), 2 * max(moves.max(), 0.0)
        past = self._past(span * (PLACES[0] + 1) / 2, fall, rise, depth)
        for _ in range(_NEWTON_STEPS):
            self.effort.work_left -= len(past) + 500
            residual, jacobian = equation.evaluate(panel, past, by_shortfall)
            scale = np.abs(jacobian).max(axis=1)
            if not (np.isfinite(scale + residual).all() and scale.all()):
                break
            *_, step, singular = scipy.linalg.lapack.dgesv(
                jacobian / scale[:, None], residual / scale
            )
            change = np.abs(ADVANCES @ step).max()
            if singular or not change < 2 * last_change:
                break
            panel, last_change = panel - step, change
            allowed = self._allowed_error(span, float(ADVANCES[-1] @ panel), by_shortfall)
            if change < allowed:
                excess = _tail(panel) / allowed
                if not self.response.is_proportional:
                    excess = max(excess, self._front_excess(equation, panel, allowed))
                return panel, excess
        return panel, math.inf

    def _front_excess(self, equation: Equation, panel: Floats, allowed: float) -> float:
        """The front's own error, and the loss that its moves may have hidden between the PLACES."""
        front, t, spread = equation.front(panel), self.state.t, math.sqrt(equation.duration)
        moves = np.diff(ADVANCES @ front, prepend=0.0)
        rise, fall = moves[moves > 0].sum(), -moves[moves < 0].sum()
        if not np.isfinite(moves).all() or min(rise, fall) > spread:
            return math.inf
        pushed = abs(float(self.response.push(self.state, np.zeros(()))[1])) * allowed
        excess = _tail(front) / max(
            self.effort.tolerance * math.sqrt(t), pushed, 1e-13 * (rise + fall)
        )
        # A front that runs off at the speed v is caught within 1/v², or never.
        if fall > 3 * spread:
            hidden = self._speed(self.losses) / t * (equation.duration / fall) ** 2
            excess = max(excess, hidden / allowed)
        return float(excess)


def trigger_distances(response: Response, unit: float, gain: float = 0.0) -> Floats:
    """A surplus at one of these sets off a jump. Among few survivors, rounding would fake one."""
    left = 1 if response.law.is_bounded else max(1 - response.loss - gain, LAST_SHARE)
    return unit * TRIGGER_DISTANCES / math.sqrt(left)


def _tail(panel: Floats) -> float:
    return float(np.abs(panel[-2:]) @ _ERROR_WEIGHTS)
