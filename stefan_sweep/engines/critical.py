"""The critical α: the least at which the physical solution jumps by the horizon.

The physical solution, or *limit*, is what the schemes approach as their steps shrink. The loss L
pushes its front by α·G(L), and f is the starting density. The limit's solver says whether a given α
jumps, however small the jump. This search needs no interval. With quick solves it finds an α that
jumps and one that does not, and bisects between them. A larger α need not keep a jump, so it tries
some values below the result, and begins again if one jumps. `bracketing` then confirms the ends.

See docs/methods.md, "Thresholds".
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from stefan_sweep.engines.bracketing import Ends, GivenUp, Verdict, Verdicts, bisect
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


class _Ratios:
    """The scale of α, on which a bracket is narrow if its ends have a ratio near 1."""

    def is_wide(self, low: float, high: float) -> bool:
        return high - low > 0.99 * _WIDTH * low

    def middle(self, low: float, high: float) -> float:
        return _rounded(math.sqrt(low) * math.sqrt(high))

    def moved(self, value: float, widths: float) -> float:
        ratio = 1 + abs(widths) * _WIDTH
        return _rounded(value * ratio if widths > 0 else value / ratio)


def run(simulation: Simulation) -> Result:
    """Bracket the critical α. The result has no curve: the ends are among its diagnostics."""
    problem = simulation.problem
    (member,) = problem.network.members
    if member.front.delay:
        notice = "With a delay no alpha gives a jump, so both ends are NaN."
        return Ends(math.nan, math.nan).as_result(notice)
    if member.density.at_zero == math.inf:
        notice = "The density is unbounded at 0, so every alpha above 0 jumps, and both ends are 0."
        return Ends(0.0, 0.0).as_result(notice)

    def judge(alpha: float, accurately: bool) -> Verdict:
        return jumps_by_horizon(replace(problem, alpha=alpha), accurately)

    verdicts = Verdicts(judge)
    with suppress(GivenUp):
        verdicts.confirm(_search(problem, verdicts.is_beyond), _Ratios())
    ends = Ends(max(verdicts.ends().low, 0.0), verdicts.ends().high)
    return ends.as_result(_why_wide(*ends, verdicts.within_ends()))


def _why_wide(low: float, high: float, within: set[Verdict]) -> str:
    """The notice for a bracket that is wider than usual, and otherwise nothing."""
    if high - low <= _WIDTH * low:
        return ""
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


def _search(problem: Problem, jumps: Callable[[float], bool]) -> Ends:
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
            return Ends(high, math.inf)
        grown = _rounded(min(growth * high, largest * 1.001))
        low, high, growth = high, min(grown, ceiling) if high < ceiling else grown, 2 * growth
    if high == ceiling and not jumps(below := _rounded(ceiling * (1 - 0.8 * _WIDTH))):
        low = below
    while True:
        while not low:
            if not jumps(trial := _rounded(high / 2)):
                low = trial
            elif (high := trial) < _SMALLEST * front.spread:
                raise GivenUp
        ends = bisect(Ends(low, high), jumps, _Ratios())
        lower = [alpha for share in _SHARES_BELOW if jumps(alpha := _rounded(ends.low * share))]
        if not lower:
            return ends
        low, high = 0.0, lower[-1]


def _rounded(alpha: float) -> float:
    """α with no more digits than the bracket needs."""
    return float(f"{alpha:.6g}")
