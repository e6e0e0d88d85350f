"""A threshold: the value of one number at which the limit stops jumping, or reaches a final loss.

The outcome need not change just once, so the interval is scanned first. The lowest change is then
narrowed as `bracketing` does it. See docs/methods.md, "Thresholds".
"""

import math
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from stefan_sweep.engines import LIMIT, neuron_limit
from stefan_sweep.engines.bracketing import Ends, GivenUp, Verdict, Verdicts, bisect
from stefan_sweep.inputs.values import label
from stefan_sweep.model.numbers import with_numbers
from stefan_sweep.model.problem import Problem
from stefan_sweep.model.search import Search
from stefan_sweep.model.simulation import Result, Simulation

# The width of the final bracket as a share of the interval. A loss that jumps is followed down to
# the second share, of the interval or of the value itself.
_WIDTH, _NARROWEST = 1e-4, 1e-8
# The scan cuts the interval into so many parts.
_PARTS = 8
# Across the final bracket the loss changes by at most this share of the target, unless it jumps.
_CLOSE = 0.01
_OUTCOMES = {Verdict.JUMPS: 1.0, Verdict.NO_JUMP: 0.0}
_SETTLED = (*_OUTCOMES, Verdict.ABOVE, Verdict.BELOW)
_TRY_AGAIN = (
    f"Nor was there a change at {_PARTS - 1} values in between. Widen the interval, or narrow it "
    "if the outcome may change and change back within a small part."
)
_WHY_OPEN = {
    Verdict.TOO_CLOSE: "the final loss is within the solver's error of the target",
    Verdict.TOO_FEW_LEFT: "under 1e-7 survive, and a jump of those cannot be told",
    Verdict.TOO_HARD: "the limit cannot be followed to the horizon",
}


class _Even(NamedTuple):
    """The scale of a search that stays within `bounds`, and ends at this `width`."""

    bounds: Ends
    width: float

    def is_wide(self, low: float, high: float) -> bool:
        return high - low > self.width and low < self.middle(low, high) < high

    def middle(self, low: float, high: float) -> float:
        return _short(low / 2 + high / 2, high - low)

    def moved(self, value: float, widths: float) -> float:
        step = math.copysign(max(abs(widths) * self.width, 4 * math.ulp(value)), widths)
        return min(max(_short(value + step, abs(step)), self.bounds.low), self.bounds.high)


def _short(value: float, spacing: float) -> float:
    """The value with no more digits than tell it from neighbours that are so far apart."""
    return round(value, math.ceil(-math.log10(spacing / 5))) + 0.0


class _Outcomes(dict[float, float]):
    """The outcome at each value that was judged: the final loss, or 1 for a jump and 0 for none."""

    def __init__(self, problem: Problem, search: Search) -> None:
        self.problem, self.search = problem, search

    def judge(self, value: float, accurately: bool) -> Verdict:
        problem = with_numbers(self.problem, {self.search.key: value})
        if (target := self.search.final_loss) is None:
            verdict = neuron_limit.jumps_by_horizon(problem, accurately)
            self[value] = _OUTCOMES.get(verdict, math.nan)
            return verdict
        solved = neuron_limit.run(Simulation(LIMIT, problem=problem))
        told, reached = solved.diagnostics, float(np.nanmax(solved.loss))
        if "endless_from" in told:
            self[value] = math.inf
            return Verdict.ABOVE
        if told.get("solved_until", math.inf) < problem.horizon:
            self[value] = math.nan
            return Verdict.ABOVE if reached > target else Verdict.TOO_HARD
        self[value] = reached
        if (
            abs(reached - target)
            <= told["limit_error" if "limit_error" in told else "error_estimate"]
        ):
            return Verdict.TOO_CLOSE
        return Verdict.ABOVE if reached > target else Verdict.BELOW

    def at(self, ends: Ends) -> Ends:
        return Ends(self[ends.low], self[ends.high])

    def leap(self, verdicts: Verdicts) -> bool:
        """Whether the final losses at the ends are far apart, with nothing found between them."""
        target, (low, high) = self.search.final_loss, self.at(verdicts.ends())
        if target is None or verdicts.within_ends():
            return False
        return abs(high - low) > _CLOSE * (target if target >= 1 else min(target, 1 - target))

    def in_words(self, value: float, verdict: Verdict) -> str:
        said = {Verdict.JUMPS: "the front jumps", Verdict.NO_JUMP: "the front does not jump"}
        loss = f"the final loss is {self[value]:.6g}"
        return f"at {self.search.key} = {label(value)} {(said | _WHY_OPEN).get(verdict, loss)}"


def run(simulation: Simulation) -> Result:
    """Bracket the threshold, and give the outcomes at the two ends. With none, both are NaN."""
    search = simulation.search
    assert search
    outcomes, whole = _Outcomes(simulation.problem, search), Ends(search.low, search.high)
    verdicts, span = Verdicts(outcomes.judge), search.high - search.low
    with suppress(GivenUp):
        for value in *whole, *np.linspace(*whole, _PARTS + 1)[1:-1].tolist():
            verdicts.at(value if value in whole else _short(value, span / _PARTS), accurately=True)
    settled = sorted(value for value, verdict in verdicts.found.items() if verdict in _SETTLED)
    changes = [Ends(a, b) for a, b in pairwise(settled) if verdicts.at(a) is not verdicts.at(b)]
    if not changes:
        notice = _why_none(outcomes, verdicts, whole)
        return Ends(math.nan, math.nan).as_result(notice, outcomes=outcomes.at(whole))
    verdicts.sides = verdicts.at(changes[0].low), verdicts.at(changes[0].high)
    # Under half of the width, since an open verdict in the middle leaves a bracket on each side.
    scale = _Even(changes[0], 0.45 * _WIDTH * span)
    with suppress(GivenUp):
        verdicts.confirm(bisect(changes[0], verdicts.is_beyond, scale), scale)
        # A loss that is merely steep closes in on the target as the bracket narrows.
        while outcomes.leap(verdicts) and scale.width > _narrowest(verdicts.ends(), span):
            scale = scale._replace(width=scale.width / 4)
            verdicts.confirm(verdicts.ends(), scale)
    ends = verdicts.ends()
    notices = _of_several(search.key, changes), _of_bracket(outcomes, verdicts, ends)
    return ends.as_result(" ".join(filter(None, notices)), outcomes=outcomes.at(ends))


def _narrowest(ends: Ends, span: float) -> float:
    """The width of a bracket across which the loss is said to jump, if it still changes much."""
    size = min(max(abs(ends.low), abs(ends.high)), span)
    return _NARROWEST * max(size, _NARROWEST * span)


def _why_none(outcomes: _Outcomes, verdicts: Verdicts, whole: Ends) -> str:
    found = [verdicts.at(end) for end in whole]
    low, high = map(outcomes.in_words, whole, found)
    target = outcomes.search.final_loss
    side = "one side" + f" of the final loss {label(target)}" * bool(target)
    start = (
        f"Both ends are on {side}" if found[0] is found[1] in _SETTLED else "No change was found"
    )
    no_jump = not target and outcomes.problem.delay and outcomes.search.key != "delay"
    remedy = "With a delay the front never jumps." if no_jump else _TRY_AGAIN
    return f"{start}, so the threshold is NaN: {low}, and {high}. {remedy}"


def _of_several(key: str, changes: list[Ends]) -> str:
    places = ", and ".join(f"from {label(low)} to {label(high)}" for low, high in changes)
    return (
        f"The outcome changes {len(changes)} times, for {key} {places}. This is the first. For "
        "another, narrow the interval."
    ) * (len(changes) > 1)


def _of_bracket(outcomes: _Outcomes, verdicts: Verdicts, ends: Ends) -> str:
    """The notice for a bracket that is wide, or across which the loss jumps."""
    search = outcomes.search
    if ends.high - ends.low > _WIDTH * (search.high - search.low):
        causes = [why for verdict, why in _WHY_OPEN.items() if verdict in verdicts.within_ends()]
        cause = " or ".join(causes) or "the solver can tell no more"
        return f"The bracket is wider than {_WIDTH:g} of the interval, since within it {cause}."
    if outcomes.leap(verdicts):
        low, high = outcomes.at(ends)
        return (
            f"The final loss jumps over {label(search.final_loss)}, from {low:.6g} to {high:.6g}, "
            f"so no {search.key} gives that loss. The bracket is where it jumps."
        )
    return ""
