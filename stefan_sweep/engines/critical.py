"""The critical α: the least at which the physical solution jumps by the horizon.

The physical solution, or *limit*, is what the schemes approach as their steps shrink. The loss L
pushes its front by α·G(L), and f is the starting density. The limit's solver says whether a given α
jumps, however small the jump. It leaves α *undecided* if it stops early (TOO_HARD), or has dropped
the last survivors (TOO_FEW_LEFT). The search has three parts:

1. With quick solves, find an α that jumps and one that does not, and bisect between them. A larger
   α need not keep a jump, so try some values below the result, and begin again if one jumps.
2. Confirm both ends with the accurate solves that `limit` itself makes.
3. If the solver has left the question open at the lower end, lower that to where it is settled.

See docs/methods.md, "The critical α".
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stefan_sweep.engines.limit.engine import Verdict
from stefan_sweep.engines.neuron_limit import jumps_by_horizon
from stefan_sweep.model.problem import Problem
from stefan_sweep.model.simulation import Result, Simulation

# The relative width of the final bracket.
_WIDTH = 1e-4
# The values below a bracket that are tried too, as shares of its lower end.
_SHARES_BELOW = 2.0 ** -(np.arange(1, 13) / 4)
# The range of the search, in units of a particle's standard deviation at the horizon. The upper end
# is in units of the median start, if that is larger. Beyond it, a loss below the solver's error
# would set a jump off.
_SMALLEST, _LARGEST = 1e-60, 1e9
# The search ends after so many solves that have run out of work, since each takes some ten seconds.
_MOST_TOO_HARD = 4

# Says whether an α gives a jump.
_Jumps = Callable[[float], bool]


class _Ends(NamedTuple):
    """An α with no jump or undecided, and a larger one with a jump. 0 and ∞ stand for none."""

    low: float
    high: float


class _GivenUp(Exception):
    """The search can go no further, and the verdicts so far give its answer."""


class _Verdicts:
    """All that the solver has said, by α. An accurate verdict replaces a quick one."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.found = problem, dict[float, Verdict]()
        self._final: set[float] = set()  # those for which another solve would tell no more

    def at(self, alpha: float, accurately: bool = False) -> Verdict:
        if alpha not in self.found or (accurately and alpha not in self._final):
            if len(self._alphas(Verdict.TOO_HARD)) >= _MOST_TOO_HARD:
                raise _GivenUp
            self.found[alpha] = jumps_by_horizon(replace(self.problem, alpha=alpha), accurately)
            if accurately or self.found[alpha] is Verdict.TOO_HARD:
                self._final.add(alpha)
        return self.found[alpha]

    def _alphas(self, verdict: Verdict) -> list[float]:
        return [alpha for alpha, each in self.found.items() if each is verdict]

    def ends(self) -> _Ends:
        """The least α that is known to jump, and the largest below it that is known not to."""
        high = min(self._alphas(Verdict.JUMPS), default=math.inf)
        return _Ends(max((a for a in self._alphas(Verdict.NO_JUMP) if a < high), default=0.0), high)


def run(simulation: Simulation) -> Result:
    """Bracket the critical α. The result has no curve: the ends are among its diagnostics."""
    problem = simulation.problem
    (member,) = problem.network.members
    if member.front.delay:
        notice = "With a delay no alpha gives a jump, so both ends are NaN."
        return _result(_Ends(math.nan, math.nan), notice)
    if member.density.at_zero == math.inf:
        notice = "The density is unbounded at 0, so every alpha above 0 jumps, and both ends are 0."
        return _result(_Ends(0.0, 0.0), notice)
    verdicts = _Verdicts(problem)

    def may_jump(alpha: float) -> bool:
        return verdicts.at(alpha) is not Verdict.NO_JUMP

    with suppress(_GivenUp):
        ends = _search(problem, lambda alpha: verdicts.at(alpha) is Verdict.JUMPS)
        ends = _confirm(*ends, lambda alpha: verdicts.at(alpha, accurately=True) is Verdict.JUMPS)
        if may_jump(ends.low) and (settled := verdicts.ends().low):
            _bisect(settled, ends.low, may_jump)
    return _result(verdicts.ends(), _why_wide(verdicts))


def _result(ends: _Ends, notice: str) -> Result:
    """The ends are stored as text, since JSON has no NaN."""
    diagnostics = {"bracket": list(map(repr, ends))} | ({"warning": notice} if notice else {})
    return Result(np.empty(0), np.empty(0), diagnostics=diagnostics)


def _why_wide(verdicts: _Verdicts) -> str:
    """The notice for a bracket that is wider than usual, and otherwise nothing."""
    low, high = verdicts.ends()
    if high - low <= _WIDTH * low:
        return ""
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


def _search(problem: Problem, jumps: _Jumps) -> _Ends:
    """Bracket the lowest range of α that jumps, starting from twice the median start."""
    (member,), exposure = problem.network.members, problem.exposures
    front = member.front
    at_zero = member.density.at_zero * (exposure.values.item() if exposure else 1)
    median = float(member.density.quantile(0.5))
    # Above 1/(G′(0)·f(0)) the front jumps at time zero. That is often the critical α itself, so
    # the values just above and below it are tried before any bisection.
    critical = float(front.law.critical_density(1.0))
    ceiling = _rounded((1 + 0.4 * _WIDTH) * critical / at_zero) if at_zero else math.inf
    largest = _LARGEST * max(front.spread, median)
    low, high, growth = 0.0, min(_rounded(2 * median), ceiling), 2
    while not jumps(high):
        if high >= largest:
            return _Ends(high, math.inf)
        grown = _rounded(min(growth * high, largest * 1.001))
        low, high, growth = high, min(grown, ceiling) if high < ceiling else grown, 2 * growth
    if high == ceiling and not jumps(below := _rounded(ceiling * (1 - 0.8 * _WIDTH))):
        low = below
    while True:
        while not low:
            if not jumps(trial := _rounded(high / 2)):
                low = trial
            elif (high := trial) < _SMALLEST * front.spread:
                raise _GivenUp
        ends = _bisect(low, high, jumps)
        lower = [alpha for share in _SHARES_BELOW if jumps(alpha := _rounded(ends.low * share))]
        if not lower:
            return ends
        low, high = 0.0, lower[-1]


def _confirm(low: float, high: float, jumps: _Jumps) -> _Ends:
    """Move the ends outwards until `jumps` agrees with both, and bisect again."""
    step = _WIDTH / 2
    while jumps(low):
        low, high, step = _rounded(low / (1 + step)), low, 4 * step
    while high < math.inf and not jumps(high):
        low, high, step = high, _rounded(high * (1 + step)), 4 * step
    return _bisect(low, high, jumps)


def _bisect(low: float, high: float, jumps: _Jumps) -> _Ends:
    """Narrow a finite bracket to the final width, by geometric means."""
    while math.inf > high - low > 0.99 * _WIDTH * low:
        middle = _rounded(math.sqrt(low) * math.sqrt(high))
        low, high = (low, middle) if jumps(middle) else (middle, high)
    return _Ends(low, high)


def _rounded(alpha: float) -> float:
    """α with no more digits than the bracket needs."""
    return float(f"{alpha:.6g}")
