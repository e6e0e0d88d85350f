"""Many independent systems on one mesh, for the engines that can repeat.

A *repeat* draws its starts, its particles' own noise and the common noise W afresh. They depend
only on the seed and the repeat's number. `run` takes the repeats in batches: it draws their W, has
the engine compute their losses, and keeps what a *block* does, which `engines/blocks.py` describes.

    streams    a repeat's random numbers, and its W
    direct     the losses of N particles, each of which takes every step
    on_grid    the losses with N = ∞, and those of the engine binomial
    summary    the outcomes and the sums over time of a batch of losses

docs/methods.md, "Repeats", has the method.
"""

import importlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from stefan_sweep.engines import ENGINES
from stefan_sweep.engines.compiled import Int64s
from stefan_sweep.engines.repeats.streams import CommonNoise
from stefan_sweep.engines.repeats.summary import Summary
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.simulation import Result, Simulation

# A batch's curves have about so many values, which stay in the processor's cache.
_BATCH_VALUES = 2**15


class _Paths(NamedTuple):
    """W and the loss of some repeats, each of shape (repeat, time)."""

    common_noise: Floats
    loss: Floats


def run(simulation: Simulation) -> Result:
    """Compute a block of repeats. A replay gives their whole curves instead."""
    repeats = simulation.repeats
    t, diagnostics = simulation.mesh_times(), dict[str, Any]()
    batches = _batches(simulation, np.asarray(repeats.numbers, np.int64), diagnostics)
    if repeats.is_replay:
        noise, loss = map(np.concatenate, zip(*batches, strict=True))
        return Result(t, loss, None, diagnostics, {"common_noise": noise})
    summary = Summary(simulation)
    for batch in batches:
        summary.add(batch.loss)
    return Result(t, summary.mean_loss(), None, diagnostics, summary.arrays())


def _batches(
    simulation: Simulation, numbers: Int64s, diagnostics: dict[str, Any]
) -> Iterator[_Paths]:
    """Compute the repeats with these numbers. The engine adds any warning to `diagnostics`."""
    assert simulation.seed is not None
    problem, t = simulation.problem, simulation.mesh_times()
    certain_shift, weights = simulation.forcing(common_noise=np.zeros(len(t)))
    module = importlib.import_module(f"{__name__}.{ENGINES[simulation.engine].repeats_by}")
    losses, noise = module.repeater(simulation, weights, diagnostics), CommonNoise(t)
    size, noise_weight = max(_BATCH_VALUES // len(t), 1), problem.volatility * problem.correlation
    for first in range(0, len(numbers), size):
        own = numbers[first : first + size]
        paths = noise.draw(simulation.seed, own) if noise_weight else np.zeros((len(own), len(t)))
        shifts = paths * -noise_weight
        shifts += certain_shift
        yield _Paths(paths, losses(own, shifts))
