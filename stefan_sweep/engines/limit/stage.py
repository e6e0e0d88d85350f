"""The front from the start or a jump up to the next jump or the horizon.

A stage has its own origin: times and levels count from its start.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from stefan_sweep.engines.limit.heat import REACH, survivors_ahead
from stefan_sweep.engines.limit.panels import (
    ADVANCES,
    DEGREE,
    PLACES,
    POWERS,
    collocate,
    past_nodes,
)
from stefan_sweep.engines.limit.profile import Profile, Remainder, fit_profile
from stefan_sweep.engines.scales import TRIGGER, unit_after
from stefan_sweep.model.densities import Floats

TRIGGER_DISTANCES = TRIGGER * 2.0 ** -np.arange(4.0)

_SEED_LEVEL = 1e-8
_SEED_SPAN = 2.0
_LONGEST_SPAN = 8.0
_SHORTEST_SPAN = 1e-40
_NEWTON_STEPS = 8
_FROM_ADVANCES = np.linalg.inv(ADVANCES)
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

    `unit` is the length on which a jump may build up, and `rise` the least that the front goes.
    """

    def __init__(
        self, survivors: Remainder, duration: float, extent: float, effort: Effort, unit: float,
        rise: float,
    ) -> None:  # fmt: skip
        self.duration, self.effort, self.unit = duration, effort, unit
        smallest = min(unit, 1000 * math.sqrt(duration), rise)
        level = _first_clear_level(survivors, _SEED_LEVEL * smallest)
        # Narrow cells give relative accuracy near the front, as far as the noise allows any.
        self.profile = effort.fit(survivors, max(level / 16, 1e10 * survivors.noise), extent)
        self.noise = max(survivors.noise, 1e-4 * min(level, _SEED_LEVEL))
        self.seed_level = level
        self.t, self.front = self._seed(level)
        self.spans = np.array([_SEED_SPAN])
        self.panels = _straight(self.front)[None]
        self.ends, self.fronts = [self.t], [self.front]
        self.blown_up = False

    def march(self) -> None:
        """Go on to the end, to a blow-up, or as far as the effort allows."""
        span, last_ideal = 0.5, math.inf
        while self.t < self.duration and span > _SHORTEST_SPAN and self.effort.work_left > 0:
            left = math.log(self.duration) - math.log(self.t)
            left = math.log1p((self.duration - self.t) / self.t) if left < 1 else left
            span = min(span, _LONGEST_SPAN, self._span_to_next_features(), left)
            panel, excess = self._solve_panel(span)
            ideal = span * min(max(0.8 * max(excess, 1e-9) ** (-1 / DEGREE), 0.25), 4)
            if excess > 1:
                span = ideal
                continue
            advance = float(ADVANCES[-1] @ panel)
            self.t = self.duration if span == left else self.t + self.t * math.expm1(span)
            self.front += advance
            self.spans, self.panels = np.append(self.spans, span), np.vstack([self.panels, panel])
            self.ends.append(self.t)
            self.fronts.append(self.front)
            self.unit = unit_after(self.unit, self.front + math.sqrt(self.t))
            near = self.unit * TRIGGER_DISTANCES
            crawling = span < 1e-2 and advance < near[0]
            if crawling and (self.measure(near)[0] < 0).any():
                self.blown_up = True
                return
            # On the way to a blow-up each panel is shorter than the last by the same factor.
            span, last_ideal = ideal * min(max(ideal / last_ideal, 0.4), 1), ideal

    def measure(self, distances: Floats) -> tuple[Floats, Floats]:
        """S and F now, at the given distances from the front."""
        shortfall, mass, _ = self._ahead(distances, resolution=1e-7)
        return shortfall, mass

    def density(self, distances: Floats) -> Floats:
        """The survivors' density now. At the front its integrand is singular in the age."""
        return self._ahead(distances, resolution=1e-18)[2]

    def survivors(self) -> Remainder:
        return Remainder(self.measure, np.empty(0), noise=1e-13 * self.unit)

    def _ahead(self, distances: Floats, resolution: float) -> Floats:
        sigma = math.sqrt(self.t)
        layer = (sigma / max(self._speed(), sigma)) ** 2
        soonest = resolution * min(self.spans[-1], layer)
        past = past_nodes(self.spans, self.panels, self.t, soonest, REACH * sigma)
        self.effort.work_left -= len(past) * len(distances) / (4 * DEGREE)
        return survivors_ahead(*self.profile, past, self.t, self.front, distances)

    def _speed(self) -> float:
        """The front's present speed in log t."""
        return float(POWERS @ self.panels[-1] * 2 / self.spans[-1])

    def _seed(self, level: float) -> tuple[float, float]:
        """The end of a first, straight panel, so low that its shape does not matter."""

        def shortfall(log_t: float, front: float) -> float:
            start, no_past = math.exp(log_t - _SEED_SPAN), np.empty((0, 3))
            panel = _straight(front)
            return collocate(*self.profile, no_past, start, 0.0, _SEED_SPAN, panel)[0][-1]

        # A fast front needs the time level·S to get there, and a slow one longer.
        last = math.log(self.duration)
        lacking = max(float(self.profile.at(np.array([level]))[0]), 1e-290 / level)
        early = late = min(math.log(1e-3 * level * lacking), last)
        while shortfall(late, level) > 0:
            if late == last:
                if shortfall(last, 0.0) >= 0:
                    return self.duration, 0.0
                share = scipy.optimize.brentq(lambda s: shortfall(last, s * level), 0, 1)
                return self.duration, share * level
            early, late = late, min(late + 4, last)
        if early < late:
            late = scipy.optimize.brentq(shortfall, early, late, args=(level,), xtol=1e-6)
        return min(math.exp(late), self.duration), level

    def _span_to_next_features(self) -> float:
        """A fast front must not step over detail that diffusion has not yet smoothed."""
        edges = self.profile.edges
        third = min(int(np.searchsorted(edges, self.front)) + 2, len(edges) - 1)
        room = max(edges[third] - self.front, REACH * math.sqrt(self.t))
        return room / max(self._speed(), room / _LONGEST_SPAN)

    def _guess(self, span: float) -> Floats:
        """Continue the front as an exponential in log t."""
        speed = max(self._speed(), 0.0)
        bend = POWERS * (POWERS - 1) @ self.panels[-1] * (2 / self.spans[-1]) ** 2
        growth = min(max(bend * span / speed, -2), 2) if speed > 0 else 0.0
        share = (PLACES + 1) / 2
        return _FROM_ADVANCES @ (speed * span * share * scipy.special.exprel(growth * share))

    def _allowed_error(self, span: float, advance: float) -> float:
        # The run-up to a jump looks alike at every scale, and must be followed at each.
        wanted = min(self.effort.tolerance * (self.front + advance), 1e-4 * advance)
        seed_error = 0.01 * self.seed_level * (self.seed_level / self.front) ** 2
        # Where the front outruns diffusion its speed decides, so no floor may hide its advance.
        motion = max(advance, math.sqrt(self.t) * math.sqrt(span))
        return min(max(wanted, seed_error, self.noise), 1e-4 * motion)

    def _solve_panel(self, span: float) -> tuple[Floats, float]:
        """The next panel by Newton's method, and its error as a multiple of the allowed one."""
        depth = REACH * math.sqrt(self.t) * math.exp(span / 2)
        past = past_nodes(self.spans, self.panels, self.t, span * (PLACES[0] + 1) / 2, depth)
        panel, last_change = self._guess(span), math.inf
        for _ in range(_NEWTON_STEPS):
            self.effort.work_left -= len(past) + 500
            residual, jacobian = collocate(*self.profile, past, self.t, self.front, span, panel)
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
            allowed = self._allowed_error(span, float(ADVANCES[-1] @ panel))
            if change < allowed:
                return panel, float(np.abs(panel[-2:]) @ _ERROR_WEIGHTS / allowed)
        return panel, math.inf


def _straight(advance: float) -> Floats:
    return np.where(POWERS == 1, advance / 2, 0.0)


def _first_clear_level(survivors: Remainder, least: float) -> float:
    """The lowest level from `least` up at which the shortfall rises clear of its rounding."""
    levels = least * 2.0 ** np.arange(0, 1 - math.log2(least), 0.5)
    for batch in levels[:1], levels[1:]:
        x = np.outer(batch, 1 + np.arange(10) / 100)
        shortfall = survivors.measure(x.ravel())[0].reshape(x.shape)
        clear = (shortfall[:, 0] * batch > 1e-280) & (np.diff(shortfall) > 0).all(axis=1)
        if clear.any():
            return float(batch[clear.argmax()])
    return 1.0
