"""The rounds of an estimate: which blocks it needs next, and when it ends.

Each choice depends only on the results so far, and on nominal costs. So the answer is the same for
any workers, and a run that begins again asks for the same blocks, and finds them stored.
"""

from collections.abc import Generator, Sequence
from typing import NamedTuple

import numpy as np

from stefan_sweep.engines import costs, rungs
from stefan_sweep.engines.costs import REFINEMENT
from stefan_sweep.engines.request import build_limit
from stefan_sweep.model.simulation import Result, Simulation
from stefan_sweep.precision import answers
from stefan_sweep.precision.allocation import next_counts
from stefan_sweep.precision.multilevel import Multilevel, unforeseen_error
from stefan_sweep.precision.request import FIRST_RUNGS, coarsest_mesh
from stefan_sweep.precision.so_far import RungsSoFar
from stefan_sweep.solve import Solution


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
    limit = build_limit(rungs.probe(estimate).problem)
    if not estimate.is_random:
        solution = Solution(limit, (yield Round([limit]))[0])
        return answers.of_limit(estimate, solution).result({}, solution.warning or "")
    n = coarsest_mesh(estimate.problem)
    found, solved = yield Round([pilot := rungs.pilot(estimate, REFINEMENT * n), limit])
    right = answers.limit_curve(estimate, Solution(limit, solved))
    so_far = RungsSoFar(estimate, n, found, costs.of_block(pilot).seconds)
    wanted, precision, warning = [0.0] * FIRST_RUNGS, np.inf, ""
    while True:
        blocks = so_far.blocks_up_to(wanted)
        done = max((estimate.goal.precision / precision) ** 2, so_far.spent / estimate.goal.budget)
        results = yield Round([block for _, block in blocks], precision, min(done, 1))
        for (rung, block), result in zip(blocks, results, strict=True):
            so_far.add(rung, block, result)
            warning = warning or result.diagnostics.get("warning", "")
        multilevel = Multilevel(estimate, so_far.sums, unforeseen_error(so_far.probes, right))
        figures = answers.of_rungs(multilevel)
        precision = figures.precision
        if not (wanted := next_counts(so_far, multilevel, figures.unmet)):
            return figures.result(so_far.work(multilevel), warning)
