"""The rounds of an estimate: which blocks it needs next, and when it ends.

Each choice depends only on the results so far, and on nominal costs. So the answer is the same for
any workers, and a run that begins again asks for the same blocks, and finds them stored.
"""

from collections.abc import Generator, Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from stefan_sweep.engines import costs, rungs
from stefan_sweep.engines.costs import REFINEMENT
from stefan_sweep.engines.request import build_limit
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.simulation import Result, Rung, Simulation
from stefan_sweep.precision import answers
from stefan_sweep.precision.answers import Requirement
from stefan_sweep.precision.multilevel import LEAST_KNOWN, Multilevel
from stefan_sweep.precision.request import FIRST_RUNGS, coarsest_mesh, has_lines
from stefan_sweep.solve import Solution

# A round shrinks an interval to no less than the first of these shares, since its variances are
# rough. The others use up the end of a budget. It aims for the last at least, or it would crawl.
_SHRINKINGS = (0.5, 0.7, 0.9)
# It aims a little below the precision, or every second round would just miss it.
_SAFETY = 0.95
# The allowance for the bias may take so much of the width. More needs a finer mesh.
_BIAS_SHARE = 0.8
# What a further rung is expected to leave of that allowance, and of the last rung's variance.
_BIAS_LEFT, _VARIANCE_LEFT = 0.35, (0.15, 0.6)
# A figure that no repeat has shown may well be 0. It gets only this share of the budget.
_SHARE_FOR_UNSEEN = 0.1
_FINEST_MESH = 2**20
# The seconds that all of the allowed variance may be worth, among which a round chooses.
_PRICES = np.geomspace(1e-4, 1e8, 600)


class Round(NamedTuple):
    """The simulations whose results are needed next, and the worst precision so far.

    `share_done` is a guess at the share of the work that came before them.
    """

    needed: list[Simulation]
    precision: float = np.inf
    share_done: float = 0.0


Rounds = Generator[Round, Sequence[Result], Result]


def rounds(estimate: Simulation) -> Rounds:
    """Yield each round, take its results in their order, and at last return the estimate's."""
    assert estimate.goal
    if not estimate.is_random:
        (result,) = yield Round([limit := build_limit(estimate.problem)])
        solution = Solution(limit, result)
        return answers.of_limit(estimate, solution).result({}, solution.warning or "")
    n = coarsest_mesh(estimate.problem)
    (found,) = yield Round([pilot := rungs.pilot(estimate, REFINEMENT * n)])
    ladder = _Rungs(estimate, n, found, costs.of_block(pilot).seconds)
    wanted, precision, warning = [0.0] * FIRST_RUNGS, np.inf, ""
    while True:
        blocks = ladder.blocks_up_to(wanted)
        done = max((estimate.goal.precision / precision) ** 2, ladder.spent / estimate.goal.budget)
        results = yield Round([block for _, block in blocks], precision, min(done, 1))
        for (rung, block), result in zip(blocks, results, strict=True):
            ladder.add(rung, block, result)
            warning = warning or result.diagnostics.get("warning", "")
        multilevel = Multilevel(estimate, ladder.sums)
        so_far = answers.of_rungs(multilevel)
        precision = max(requirement.precision for requirement in so_far.requirements)
        unmet = [
            requirement
            for requirement in so_far.requirements
            if requirement.precision > estimate.goal.precision
        ]
        if not (wanted := _next_counts(ladder, multilevel, unmet)):
            return so_far.result(ladder.work(multilevel), warning)


class _Rungs:
    """The rungs so far: the `counts` of their repeats, their `sums`, and the seconds `spent`."""

    def __init__(self, estimate: Simulation, n: int, pilot: Result, spent: float) -> None:
        self.estimate, self.n, self.spent = estimate, n, spent
        self.counts, self.sums = list[int](), list[Floats]()
        # Rounded, they are the same on every processor, and so are the blocks' ids.
        tilts, line = (
            (pilot.arrays[name].round(2) + 0.0).tolist()
            for name in (rungs.PILOT_TILTS, rungs.PILOT_LINE)
        )
        self._rung = Rung(tuple(map(tuple, tilts)), tuple(line) if has_lines(estimate) else ())
        self.fewest_repeats = rungs.fewest_repeats(self._block(0))

    def steps(self, rung: int) -> int:
        """The number of steps of a rung's finer mesh."""
        return self.n * REFINEMENT**rung

    def _block(self, rung: int, numbers: range = range(1, 2)) -> Simulation:
        own = replace(self._rung, is_correction=rung > 0)
        return rungs.block(self.estimate, self.steps(rung), own, numbers)

    def seconds(self, count: int) -> Floats:
        """The nominal time of one repeat, on each of so many rungs."""
        return np.array([costs.nanoseconds_of_repeat(self._block(k)) for k in range(count)]) / 1e9

    def _numbers_up_to(self, wanted: Sequence[float]) -> list[list[range]]:
        """For each rung, the repeats of the further blocks that give it at least so many."""
        found: list[list[range]] = [[] for _ in wanted]
        for rung, (count, done) in enumerate(zip_longest(wanted, self.counts, fillvalue=0)):
            for numbers in rungs.block_numbers(self._block(rung)):
                if numbers[0] > max(count, self.fewest_repeats):
                    break
                found[rung] += [numbers] * (numbers[0] > done)
        return found

    def blocks_up_to(self, wanted: Sequence[float]) -> list[tuple[int, Simulation]]:
        """Those blocks, each with its rung."""
        by_rung = enumerate(self._numbers_up_to(wanted))
        return [(rung, self._block(rung, each)) for rung, own in by_rung for each in own]

    def cost_of(self, wanted: Sequence[float]) -> float:
        """The nominal seconds that those blocks take."""
        counts = [sum(map(len, own)) for own in self._numbers_up_to(wanted)]
        return float((self.seconds(len(counts)) * counts).sum())

    def add(self, rung: int, block: Simulation, result: Result) -> None:
        if rung == len(self.counts):
            self.counts, self.sums = [*self.counts, 0], [*self.sums, np.zeros(())]
        self.counts[rung] += len(block.repeats)
        self.sums[rung] = self.sums[rung] + result.arrays[rungs.SUMS]
        self.spent += 1e-9 * len(block.repeats) * costs.nanoseconds_of_repeat(block)

    def work(self, multilevel: Multilevel) -> dict[str, Floats]:
        """The table by mesh, under the names that it has in a dataset."""
        columns, count = multilevel.columns, len(self.counts)
        found = {
            "mesh": np.array([self.steps(rung) for rung in range(count)]),
            "mesh_repeats": np.array(self.counts, float),
            "mesh_cost": self.seconds(count) * self.counts,
        }
        variances = multilevel.spreads * multilevel.counts / multilevel.counts[:, :1]
        figures = {"mean": columns.mean[-1], "chance": columns.levels}
        for name, own in (figures | {"tranche": columns.tranches[:, -1]}).items():
            if own.size:
                found[f"{name}_correction"] = multilevel.corrections[:, own].T
                found[f"{name}_variance"] = variances[:, own].T
        return found


def _next_counts(ladder: _Rungs, multilevel: Multilevel, unmet: list[Requirement]) -> list[float]:
    """How many repeats each rung should have after the next round. The list is empty at the end.

    It serves as many requirements as the budget allows, the cheapest first.
    """
    goal = ladder.estimate.goal
    assert goal
    for least in _SHRINKINGS:
        plans = []
        for requirement in unmet:
            needed = min(_SAFETY * goal.precision / requirement.precision, _SHRINKINGS[-1])
            counts = _counts_for(ladder, multilevel, requirement.column, needed, max(needed, least))
            is_unseen = requirement.value * goal.precision < LEAST_KNOWN and len(counts) == len(
                ladder.counts
            )
            budget = goal.budget * (_SHARE_FOR_UNSEEN if is_unseen else 1)
            plans.append((ladder.cost_of(counts), counts, budget))
        wanted: list[float] = []
        for _, counts, budget in sorted(plans):
            both = list(map(max, zip_longest(wanted, counts, fillvalue=0.0)))
            if 0 < ladder.cost_of(both) <= budget - ladder.spent:
                wanted = both
        if wanted:
            return wanted
    return []


def _counts_for(
    ladder: _Rungs, multilevel: Multilevel, column: int, needed: float, shrinking: float
) -> list[float]:
    """The numbers of repeats that shrink one column's interval to the share `shrinking`.

    They have a further rung if that is the cheaper way to the share that is `needed` in the end.
    """
    now, width = np.array(ladder.counts, float), multilevel.half_width[column]
    spread, unseen = multilevel.spreads[:, column], multilevel.unseen[:, column]
    if not (unseen.any() or spread.any() or multilevel.bias[column]):
        return (now / shrinking**2).tolist()
    # More repeats also bring Student's multiple nearer to that of a normal law.
    student = 2 + (multilevel.student[column] - 2) * shrinking**2
    bias = multilevel.bias[column]
    seconds = ladder.seconds(len(now) + 1)
    options = [_Option(now, spread, unseen, seconds[:-1], bias)]
    if ladder.steps(len(now)) <= _FINEST_MESH:
        left = np.clip(spread[-1] / (spread[-2] or 1), *_VARIANCE_LEFT)
        more = (
            np.append(spread, left * spread[-1]),
            np.append(unseen, multilevel.next_unseen[column]),
        )
        first = np.append(now, ladder.fewest_repeats)
        options.append(_Option(first, *more, seconds, _BIAS_LEFT * bias))
    ahead = width * max(needed, shrinking**2)
    feasible = [each for each in options if each.bias < _BIAS_SHARE * ahead]
    if not feasible:  # a finer mesh is needed, unless the allowance is only noise
        feasible = options[-1:] if multilevel.sure_bias[column] > ahead / 2 else options
    best = min(feasible, key=lambda each: (each.counts_for(ahead, student) * each.seconds).sum())
    counts = best.counts_for(width * shrinking, student)
    # Noise in the allowance may promise that width from the repeats that there are.
    return (counts if len(counts) > len(now) or (counts > now).any() else now + 1).tolist()


class _Option(NamedTuple):
    """Some rungs as one column sees them: the `least` counts, and what a repeat adds and costs."""

    least: Floats
    spread: Floats
    unseen: Floats
    seconds: Floats
    bias: float

    def counts_for(self, half_width: float, student: float) -> Floats:
        """The cheapest counts R that give this width. A mean's variance is V/R + U/R².

        They spend alike on each rung for a last bit of variance. Without U that is Giles's rule,
        by which R goes as the root of V over the cost.
        """
        error = (half_width - min(self.bias, _BIAS_SHARE * half_width)) / student
        factors = (Multilevel.factors(len(self.least)) / error) ** 2
        v, u = self.spread * factors, self.unseen * factors
        price = _PRICES[:, None] / self.seconds
        counts = np.maximum(np.maximum(np.sqrt(price * v), np.cbrt(2 * price * u)), self.least)
        is_enough = (v / counts + u / counts**2).sum(axis=1) <= 1
        return counts[is_enough.argmax() if is_enough.any() else -1]
