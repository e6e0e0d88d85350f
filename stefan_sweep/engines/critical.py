"""The critical α: the least at which the physical solution jumps by the horizon.

The limit's solver says whether it jumps, however small the jump, and bisection does the rest.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from stefan_sweep.engines.limit.engine import Verdict, jumps_by_horizon
from stefan_sweep.model.problem import Problem
from stefan_sweep.model.simulation import Result, Simulation

WIDTH = 1e-4
# A larger α need not keep a jump, so the values below a bracket are tried too, at these ratios.
_SCAN = 2.0 ** -(np.arange(1, 13) / 4)
# Beyond so many times the particles' spread, a loss below the solver's error would set a jump off.
_LARGEST = 1e9
_SMALLEST = 1e-60
# Each takes the solver some ten seconds.
_MOST_TOO_HARD = 4

Jumps = Callable[[float], bool]


class _GivenUp(Exception):
    pass


class _Verdicts:
    """All that the solver has said, by α. The accurate verdict replaces the quick one."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.found = problem, dict[float, Verdict]()
        self._accurate: set[float] = set()

    def at(self, alpha: float, accurately: bool = False) -> Verdict:
        is_new = alpha not in self.found
        if is_new or (accurately and alpha not in self._accurate | self._with(Verdict.TOO_HARD)):
            if len(self._with(Verdict.TOO_HARD)) >= _MOST_TOO_HARD:
                raise _GivenUp
            self.found[alpha] = jumps_by_horizon(replace(self.problem, alpha=alpha), accurately)
            self._accurate |= {alpha} if accurately else set()
        return self.found[alpha]

    def _with(self, verdict: Verdict) -> set[float]:
        return {alpha for alpha, each in self.found.items() if each is verdict}

    def ends(self) -> tuple[float, float]:
        high = min(self._with(Verdict.JUMPS), default=math.inf)
        return max((a for a in self._with(Verdict.STAYS_SMOOTH) if a < high), default=0.0), high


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
    verdicts = _Verdicts(problem)

    def may_jump(alpha: float) -> bool:
        return verdicts.at(alpha) is not Verdict.STAYS_SMOOTH

    with suppress(_GivenUp):
        low, high = _search(problem, lambda alpha: verdicts.at(alpha) is Verdict.JUMPS)
        low, high = _confirmed(low, high, lambda alpha: verdicts.at(alpha, True) is Verdict.JUMPS)
        # Where the question is open below the first jump, the lower end goes below all that.
        if may_jump(low) and (smooth := verdicts.ends()[0]):
            _narrowed(smooth, low, may_jump)
    low, high = verdicts.ends()
    return low, high, "" if high - low <= WIDTH * low else _why_wide(verdicts)


def _why_wide(verdicts: _Verdicts) -> str:
    low, high = verdicts.ends()
    within = {verdict for alpha, verdict in verdicts.found.items() if low < alpha < high}
    if Verdict.TOO_FEW_LEFT in within:
        return (
            "The bracket is wide. Within it fewer than 1e-7 of the particles outlive the horizon, "
            "and a jump of those cannot be told. Shorten the horizon."
        )
    if within or high < math.inf:
        return (
            "The bracket is wide, since the limit cannot be followed within it. "
            "Smooth the density or the shock, or shorten the horizon."
        )
    return (
        f"No alpha up to {low:.3g} gives a jump. So few particles come near the front that a "
        "larger one cannot be told, and the upper end is infinite. Lengthen the horizon."
    )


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
                raise _GivenUp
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
