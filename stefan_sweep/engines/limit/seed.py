"""The first panel of a stage: a straight one, which ends so low that its shape does not matter."""

import math
from typing import NamedTuple

import numpy as np
import scipy

from stefan_sweep.engines.limit.equation import Equation
from stefan_sweep.engines.limit.panels import POWERS
from stefan_sweep.engines.limit.profile import Profile, Remainder
from stefan_sweep.engines.limit.response import Response, State
from stefan_sweep.model.densities import Floats

LEVEL, SPAN = 1e-8, 2.0
_NO_PAST = np.empty((0, 3))
# Times are doubles, so the loss that diffusion over this distance brings cannot be followed.
_SHORTEST_WAY = 1e-120


class Seed(NamedTuple):
    end: State
    loss: Floats
    front: Floats


def seed_level(survivors: Remainder, response: Response, least: float) -> float:
    """The lowest loss from `least` up whose shortfall is clear of rounding, so as to time it."""
    if not response.cascades:
        return max(least, 4 * survivors.measure(np.array([_SHORTEST_WAY]))[1].item())
    levels = least * 2.0 ** np.arange(0, 1 - math.log2(least), 0.5)
    for batch in levels[:1], levels[1:]:
        x = np.outer(batch, 1 + np.arange(10) / 100)
        shortfall = response.shortfall(x, survivors.measure(x.ravel())[0].reshape(x.shape))
        clear = (shortfall[:, 0] * batch > 1e-280) & (np.diff(shortfall) > 0).all(axis=1)
        if clear.any():
            return float(response.needed(batch[clear.argmax()]))
    return float(response.needed(np.ones(())))


def sow(profile: Profile, response: Response, level: float, duration: float) -> Seed:
    """It ends when the loss reaches `level`, or before the front has gone anywhere by itself."""

    def equation(log_t: float) -> Equation:
        return Equation(profile, response, response.idle(math.exp(log_t - SPAN)), SPAN)

    def excess(log_t: float, loss: float) -> float:
        at, panel = equation(log_t), _straight(loss)
        return at.evaluate(panel, _NO_PAST, at.takes_shortfall(panel))[0][-1]

    def seed(log_t: float, t: float, loss: float) -> Seed:
        at, panel = equation(log_t), _straight(loss)
        return Seed(at.end(panel)._replace(t=t), panel, at.front(panel))

    longest = duration if response.is_proportional else min(duration, response.calm_time())
    last = late = math.log(longest)
    if response.is_proportional:
        # A fast front needs the time level·S to get there, and a slow one longer.
        lacking = max(float(profile.at(np.array([level]))[0]), 1e-290 / level)
        late = min(math.log(1e-3 * level * lacking), last)
    while not response.is_proportional and late > -660 and excess(late, level) <= 0:
        late -= 4
    early = late
    while excess(late, level) > 0:
        if late == last:
            if excess(last, 0.0) >= 0:
                return seed(last, longest, 0.0)
            share = scipy.optimize.brentq(lambda s: excess(last, s * level), 0, 1)
            return seed(last, longest, share * level)
        early, late = late, min(late + 4, last)
    if early < late:
        late = scipy.optimize.brentq(excess, early, late, args=(level,), xtol=1e-6)
    return seed(late, min(math.exp(late), longest), level)


def _straight(advance: float) -> Floats:
    return np.where(POWERS == 1, advance / 2, 0.0)
