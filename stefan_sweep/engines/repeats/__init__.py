"""Many independent systems on one mesh, for the engines that can repeat.

A *repeat* draws its starts, its particles' own noise and the common noise W afresh. They depend
only on the seed and the repeat's number. `run` takes the repeats in batches: it draws their W, has
the engine compute their losses, and keeps what a *block* does, which `engines/blocks.py` describes.

    direct     the losses of N particles, each of which takes every step
    on_grid    the losses with N = ∞, and those of the engine binomial
    of_network the losses of groups, or with a leak
    systems    any of those three, on one mesh
    summary    the outcomes and the sums over time of a batch of losses
    checks     a few repeats again on other meshes, for the bias

The blocks of an estimate, which `engines/rungs.py` describes, have these:

    tilted     repeats whose noise has a drift, and their weights
    pilot      the search for those drifts
    lines      the chance of a level given most of the noise, by a root
    sums       the weighted sums of a block

docs/methods.md, "Repeats" and "Precision", have the methods.
"""

from operator import or_
from typing import Any

import numpy as np

from stefan_sweep.engines.repeats import checks, pilot, sums
from stefan_sweep.engines.repeats.summary import Summary
from stefan_sweep.engines.repeats.systems import Systems
from stefan_sweep.model.simulation import Result, Simulation, group_arrays


def run(simulation: Simulation) -> Result:
    """Compute a block of repeats. A replay gives their whole curves instead."""
    repeats, diagnostics = simulation.repeats, dict[str, Any]()
    if repeats.rung:
        return sums.run(simulation) if repeats.rung.tilts else pilot.run(simulation)
    systems, numbers = Systems(simulation, diagnostics), np.asarray(repeats.numbers, np.int64)
    kept = slice(None) if simulation.problem.groups else 0
    if repeats.is_replay:
        noise = systems.common_noise(numbers)
        loss = systems.curves(numbers, noise)[kept]
        return Result(systems.t, loss, None, diagnostics, {"common_noise": noise})
    summaries = [Summary(simulation, counted) for counted in simulation.counted]
    for batch in systems.batches(len(numbers)):
        for summary, losses in zip(summaries, systems.run(numbers[batch]), strict=True):
            summary.add(losses)
    if numbers[0] == 1:
        checks.warn_if_too_coarse(simulation, diagnostics)
    arrays = [summary.arrays() for summary in summaries]
    checked = checks.run(systems, numbers, np.array([each["final_loss"] for each in arrays]))
    mean = np.array([summary.mean_loss() for summary in summaries])[kept]
    return Result(systems.t, mean, None, diagnostics, group_arrays(list(map(or_, arrays, checked))))
