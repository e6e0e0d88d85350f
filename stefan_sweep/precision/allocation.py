"""How many repeats each rung of an estimate should have after its next round."""

from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from stefan_sweep.model.densities import Floats
from stefan_sweep.precision.answers import Requirement
from stefan_sweep.precision.multilevel import LEAST_KNOWN, Multilevel
from stefan_sweep.precision.so_far import RungsSoFar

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


def next_counts(
    so_far: RungsSoFar, multilevel: Multilevel, unmet: list[Requirement]
) -> list[float]:
    """How many repeats each rung should have after the next round. The list is empty at the end.

    It serves as many requirements as the budget allows, the cheapest first.
    """
    goal = so_far.estimate.goal
    assert goal
    for least in _SHRINKINGS:
        plans = []
        for requirement in unmet:
            needed = min(_SAFETY * goal.precision / requirement.precision, _SHRINKINGS[-1])
            counts = _counts_for(so_far, multilevel, requirement.column, needed, max(needed, least))
            adds_rung = len(counts) > len(so_far.counts)
            is_unseen = requirement.value * goal.precision < LEAST_KNOWN and not adds_rung
            budget = goal.budget * (_SHARE_FOR_UNSEEN if is_unseen else 1)
            plans.append((so_far.cost_of(counts), counts, budget))
        wanted: list[float] = []
        for _, counts, budget in sorted(plans):
            both = list(map(max, zip_longest(wanted, counts, fillvalue=0.0)))
            if 0 < so_far.cost_of(both) <= budget - so_far.spent:
                wanted = both
        if wanted:
            return wanted
    return []


def _counts_for(
    so_far: RungsSoFar, multilevel: Multilevel, column: int, needed: float, shrinking: float
) -> list[float]:
    """The numbers of repeats that shrink one column's interval to the share `shrinking`.

    They have a further rung if that is the cheaper way to the share that is `needed` in the end.
    """
    now, width = np.array(so_far.counts, float), multilevel.half_width[column]
    spread, unseen = multilevel.spreads[:, column], multilevel.unseen[:, column]
    if not (unseen.any() or spread.any() or multilevel.bias[column]):
        return (now / shrinking**2).tolist()
    # More repeats also bring Student's multiple nearer to that of a normal law.
    student = 2 + (multilevel.student[column] - 2) * shrinking**2
    bias = multilevel.bias[column]
    seconds = so_far.seconds(len(now) + 1)
    options = [_Option(now, spread, unseen, seconds[:-1], bias)]
    if so_far.steps(len(now)) <= _FINEST_MESH:
        left = np.clip(spread[-1] / (spread[-2] or 1), *_VARIANCE_LEFT)
        more = (
            np.append(spread, left * spread[-1]),
            np.append(unseen, multilevel.next_unseen[column]),
        )
        first = np.append(now, so_far.fewest_repeats)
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
