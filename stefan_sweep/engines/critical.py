"""The critical α: the least at which the physical solution jumps by the horizon.

The limit's solver says whether it jumps, however small the jump, and bisection does the rest.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from stefan_sweep.engines.limit.engine import jumps_by_horizon
from stefan_sweep.inputs.values import label
from stefan_sweep.model.problem import Problem
from stefan_sweep.model.simulation import Result, Simulation

WIDTH = 1e-4
# A larger α need not keep a jump, so the values below a bracket are tried too, at these ratios.
_SCAN = 2.0 ** -(np.arange(1, 13) / 4)
# Beyond so many times the particles' spread, a loss below the solver's error would set a jump off.
_LARGEST = 1e9
_SMALLEST = 1e-60

Jumps = Callable[[float], bool]


class _Undecided(Exception):
    """The solver gave up at this α."""


def run(simulation: Simulation) -> Result:
    """It has no curve. Its diagnostics hold the "bracket", as text, since JSON has no NaN."""
    low, high, notice = bracket(simulation.problem)
    diagnostics = {"bracket": [repr(low), repr(high)]} | ({"warning": notice} if notice else {})
    return Result(np.empty(0), np.empty(0), diagnostics=diagnostics)


def bracket(problem: Problem) -> tuple[float, float, str]:
    """An α with no jump, one with a jump, and a notice if they are not the usual pair."""
    if problem.delay:
        return math.nan, math.nan, "With a delay no alpha gives a jump, so both ends are NaN."
    if problem.density.at_zero == math.inf:
        notice = "The density is unbounded at 0, so every alpha above 0 jumps, and both ends are 0."
        return 0.0, 0.0, notice
    known = {False: 0.0, True: math.inf}

    @cache
    def solved(alpha: float, accurately: bool) -> bool:
        found = jumps_by_horizon(replace(problem, alpha=alpha), accurately)
        if found is None and not accurately:
            return solved(alpha, True)
        if found is None:
            raise _Undecided(alpha)
        if found:
            known[True] = min(known[True], alpha)
        elif alpha < known[True]:
            known[False] = max(known[False], alpha)
        return found

    try:
        low, high = _search(problem, lambda alpha: solved(alpha, False))
        low, high = _confirmed(low, high, lambda alpha: solved(alpha, True))
    except _Undecided as undecided:
        low, high = known[False] if known[False] < known[True] else 0.0, known[True]
        return low, high, (
            f"The limit cannot be followed at alpha = {label(undecided.args[0])}, so the bracket "
            "is wide. Smooth the density or the shock, or shorten the horizon."
        )  # fmt: skip
    if high == math.inf:
        return low, high, (
            f"No alpha up to {low:.3g} gives a jump. So few particles come near the front that a "
            "larger one cannot be told, and the upper end is infinite. Lengthen the horizon."
        )  # fmt: skip
    return low, high, ""


def _search(problem: Problem, jumps: Jumps) -> tuple[float, float]:
    height = problem.density.at_zero
    spread = math.sqrt(problem.front.variance * problem.horizon)
    median = float(problem.density.quantile(0.5))
    # Above 1/f(0) there is a jump at time zero.
    ceiling = _short((1 + 0.4 * WIDTH) / height) if height else math.inf
    largest = _LARGEST * max(spread, median)
    low, high = 0.0, min(_short(2 * median), ceiling)
    growth = 2
    while not jumps(high):
        if high >= largest:
            return high, math.inf
        grown = _short(min(growth * high, largest * 1.001))
        low, high, growth = high, min(grown, ceiling) if high < ceiling else grown, 2 * growth
    if high == ceiling and not jumps(below := _short(ceiling * (1 - 0.8 * WIDTH))):
        low = below
    while True:
        while not low:
            if not jumps(trial := _short(high / 2)):
                low = trial
            elif (high := trial) < _SMALLEST * spread:
                raise _Undecided(trial)
        low, high = _narrowed(low, high, jumps)
        if not (earlier := [alpha for ratio in _SCAN if jumps(alpha := _short(low * ratio))]):
            return low, high
        low, high = 0.0, earlier[-1]


def _confirmed(low: float, high: float, jumps: Jumps) -> tuple[float, float]:
    """The ends as `limit` itself finds them. The quick solves may have been a little off."""
    step = WIDTH / 2
    while jumps(low):
        low, high, step = _short(low / (1 + step)), low, 4 * step
    while high < math.inf and not jumps(high):
        low, high, step = high, _short(high * (1 + step)), 4 * step
    return (low, high) if high == math.inf else _narrowed(low, high, jumps)


def _narrowed(low: float, high: float, jumps: Jumps) -> tuple[float, float]:
    while high - low > 0.99 * WIDTH * low:
        middle = _short(math.sqrt(low) * math.sqrt(high))
        low, high = (low, middle) if jumps(middle) else (middle, high)
    return low, high


def _short(alpha: float) -> float:
    """With no more digits than the bracket needs."""
    return float(f"{alpha:.6g}")
