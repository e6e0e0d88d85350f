"""The variables of one simulation's repeats, from its merged blocks.

`simulate` and every study take their values from here. An outcome of millions of repeats is large,
so only one is in memory at a time. docs/methods.md, "Repeats", has the definitions.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from stefan_sweep.analysis import sampling
from stefan_sweep.analysis.risk import Design
from stefan_sweep.datasets import bias
from stefan_sweep.datasets.statistics import of_independent_runs
from stefan_sweep.engines import blocks
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.risks import Risks
from stefan_sweep.solve import Solution

# Up to so many particles, there is a chance for each number of defaults.
MOST_COUNTED = 10_000


class OutcomeRow(NamedTuple):
    """A variable of each repeat, at one `level` if it has any. `read()` is of shape (repeat,)."""

    name: str
    level: float | None
    read: Callable[[], Floats]


def outcomes(repeats: Solution, levels: Sequence[float]) -> Iterator[OutcomeRow]:
    """Each outcome, and `time_to_level` for each of the levels, in their order."""
    asked = repeats.simulation.risks
    read = repeats.result.arrays.__getitem__
    for name in blocks.OUTCOMES:
        yield OutcomeRow(name, None, partial(read, name))
    for level in levels:
        stored = blocks.time_to_level(asked.levels.index(level))
        yield OutcomeRow("time_to_level", level, partial(read, stored))


def summaries(repeats: Solution, risks: Risks, defaults: int) -> dict[str, Floats]:
    """The statistics of the outcomes, each over its own dimensions.

    `defaults_chance` has the length `defaults`, if that is not 0.
    """
    simulation, found = repeats.simulation, dict[str, list[Floats]]()
    values = bias.biases(repeats, risks)
    for name, level, read in outcomes(repeats, risks.levels):
        own = of_independent_runs(name, runs := read(), risks, simulation.is_random)
        if level is None:
            values |= own
        else:
            for statistic, value in own.items():
                found.setdefault(statistic, []).append(value)
        if name == "final_loss" and defaults:
            values["defaults_chance"] = _defaults_chance(runs, repeats.counted, defaults)
        del runs  # before the next is read
    return values | {statistic: np.array(rows) for statistic, rows in found.items()}


def _defaults_chance(final_loss: Floats, particles: int, length: int) -> Floats:
    """The share of the repeats that lose each number of particles. NaN if they are not counted."""
    if not particles or particles >= length:
        return np.full(length, np.nan)
    counts = np.rint(final_loss * particles).astype(np.int64)
    return np.bincount(counts, minlength=length) / len(counts)


def tranche_curves(repeats: Solution) -> dict[str, Floats]:
    """The tranches' losses, with their intervals and their bias, each of shape (tranche, time)."""
    count = len(repeats.simulation.repeats)
    mean, square = (repeats.result.arrays[blocks.TRANCHE_SUMS] / count).clip(0, 1)
    found = sampling.bounded_interval(mean, np.maximum(square - mean**2, 0), np.array(count))
    found = Design.of_repeats(repeats.simulation.is_random).unless_certain(found)
    return found.named("tranche_loss") | {"tranche_loss_bias": bias.tranche_bias(repeats)}


class LossQuantiles(NamedTuple):
    """The loss's quantiles, of shape (quantile, time), and the most by which any may be off."""

    values: Floats
    error: float


def loss_quantiles(repeats: Solution) -> LossQuantiles:
    """Bracket each quantile by its bins, and take the middle.

    A loss never falls, and so neither does a quantile. At a time that has no bins, it therefore
    lies between those of the times around it that have.
    """
    counts, steps = repeats.result.arrays[blocks.BINS], np.arange(len(repeats.t))
    simulation = repeats.simulation
    shares = simulation.risks.sample_quantiles
    low, high = (
        sampling.binned_quantiles(counts, x, shares) for x in blocks.bin_ranges(repeats.counted)
    )
    binned = blocks.binned_steps(steps[-1])
    low, high = low[binned.searchsorted(steps, "right") - 1], high[binned.searchsorted(steps)]
    return LossQuantiles((low + high).T / 2, float((high - low).max() / 2))
