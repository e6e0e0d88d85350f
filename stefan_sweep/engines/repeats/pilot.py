"""The pilot of an estimate, which finds tilts under which its rare losses are common.

This is the cross-entropy method (Rubinstein). Each *stage* runs repeats under one tilt, and takes
the weighted mean of its worst repeats' steps as the next. The stages make a *ladder* from no tilt
to the rarest event that is asked for. Each event's own mean of the steps is a *target*.
"""

from typing import Any

import numpy as np

from stefan_sweep.engines import rungs
from stefan_sweep.engines.repeats.tilted import TiltedSystems, weights
from stefan_sweep.engines.rungs import PERIODS, TILTS, UNTILTED
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.simulation import Result, Simulation

_WORST_SHARE, _MOST_STAGES = 0.2, 12
# A tilt of this length reaches chances of about 1e-15.
_LONGEST_TILT = 8.0


def run(simulation: Simulation) -> Result:
    """Find the tilts of an estimate's rungs, and the direction of their lines."""
    risks, count, diagnostics = simulation.risks, len(simulation.repeats), dict[str, Any]()
    systems, worst = TiltedSystems(simulation, diagnostics), round(_WORST_SHARE * count)
    levels = [*risks.levels, *(start for start, _ in risks.tranche_bounds if start < 1)]
    rarities = [1 - share for share in risks.quantiles]
    ladder, targets, mean = [np.zeros(PERIODS)], list[Floats](), 0.0
    for stage in range(_MOST_STAGES):
        batches = list(systems.batches(stage * count + np.arange(count), ladder[-1][None]))
        steps = np.concatenate([each.steps for each in batches])
        loss = np.concatenate([each.losses[0, :, -1] for each in batches])
        order = np.lexsort((steps.sum(axis=1), -loss))  # of equal losses, the worst fell furthest
        steps, loss = steps[order], loss[order]
        weight = weights(steps, ladder[-1][None])
        rarity = weight.cumsum() / count
        mean = max(mean, float((weight * loss)[:worst].sum() / count))
        # How many repeats are in each event. One with enough of them has been reached.
        hits = [np.count_nonzero(loss >= level) for level in levels]
        ranks = rarity.searchsorted(rarities).tolist()
        if reached := [each for each in hits + ranks if each >= worst]:
            targets.append(_mean_steps(steps, weight, min(reached)))
        levels = [level for level, each in zip(levels, hits, strict=True) if each < worst]
        rarities = [share for share, each in zip(rarities, ranks, strict=True) if each < worst]
        tilt = _mean_steps(steps, weight, worst)
        # Rarer events than this can add little to the mean.
        is_done = not (levels or rarities) and rarity[worst] < mean / 4
        if is_done or (tilt**2).sum() > _LONGEST_TILT**2:
            break
        ladder.append(tilt)
    # Only a line on which all steps fall has a loss that never does.
    line = np.maximum(-(ladder[-1] if levels or not targets else targets[-1]), 0.01)
    arrays = {rungs.PILOT_TILTS: _mixed(ladder[1:] or [tilt], targets), rungs.PILOT_LINE: line}
    ends = np.array([0, simulation.problem.horizon])
    return Result(ends, np.full(2, mean), None, diagnostics, arrays)


def _mean_steps(steps: Floats, weight: Floats, count: int) -> Floats:
    """The weighted mean of the first so many rows. No few of them may decide it."""
    own = np.minimum(weight[:count], np.quantile(weight[:count], 1 - count**-0.5))
    return np.einsum("r,rp->p", own, steps[:count]) / own.sum()


def _mixed(ladder: list[Floats], targets: list[Floats]) -> Floats:
    """The tilts of a rung. A quarter are zero and a quarter the ladder's, which bounds the weights.

    Without targets, more are zero.
    """

    def spread(tilts: list[Floats], count: int) -> list[Floats]:
        return [tilts[k] for k in np.linspace(len(tilts) - 1, 0, count).round().astype(int)]

    quarter, none = round(UNTILTED * TILTS), [np.zeros(PERIODS)]
    rest = spread(targets or none, TILTS - 2 * quarter)
    return np.array(none * quarter + spread(ladder, quarter) + rest)
