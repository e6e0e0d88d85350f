"""Rules that carry the front's past on into the next steps."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from stefan_sweep.engines.particles.guide import Guide
from stefan_sweep.model.densities import Floats


class Rule(NamedTuple):
    """A polynomial in the step's number to a power, through past points `spacing` windows apart.

    With a guide, it is the gap to that which is carried on. Noise favours a line, and a young
    front the square root.
    """

    degree: int
    spacing: float
    power: float = 1.0


RULES = Rule(2, 1), Rule(2, 0.5, 0.5), Rule(2, 0.25), Rule(1, 1), Rule(1, 0.25)
# The front follows the guide, only early or late. That holds through a jump.
_IN_TIME = Rule(0, 1)
GUIDED_RULES = *RULES, Rule(0, 0), _IN_TIME


def rise(rule: Rule, guide: Guide | None, fronts: Floats, now: int, steps: int, ahead: Any) -> Any:
    """How much higher the front is `ahead` steps after `now`, in a window of so many steps."""
    if not guide:
        return _polynomial(rule, fronts.item, now, steps, ahead)
    if rule is _IN_TIME:
        step = np.interp(fronts[now], guide.pushes, guide.steps)
        return np.interp(step + ahead, guide.steps, guide.pushes) - fronts[now]
    gap = _polynomial(rule, lambda m: fronts.item(m) - guide.pushes.item(m), now, steps, ahead)
    return guide.rise(now, ahead) + gap


def _polynomial(rule: Rule, past: Callable[[int], float], now: int, steps: int, ahead: Any) -> Any:
    span = max(min(int(rule.spacing * steps), 3 * now // 8), 1)
    if (degree := min(rule.degree, now // span)) == 0:
        return 0.0 * ahead
    x, x0, x1 = (now + ahead) ** rule.power, now**rule.power, (now - span) ** rule.power
    slope = (past(now) - past(now - span)) / (x0 - x1)
    if degree == 1:
        return (x - x0) * slope
    x2 = (now - 2 * span) ** rule.power
    bend = (slope - (past(now - span) - past(now - 2 * span)) / (x1 - x2)) / (x0 - x2)
    return (x - x0) * (slope + bend * (x - x1))
