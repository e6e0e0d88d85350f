"""Blocks: how a simulation's repeats are divided, what a block keeps of them, and how blocks merge.

A *repeat* is one whole system, with all its chance drawn afresh. A *block* is a range of repeats,
which one worker computes and one cell stores. Its `Result` has the mean loss over time, and these
`arrays`:

    final_loss, largest_rise, largest_rise_t    of shape (repeat,)
    time_to_level_0, time_to_level_1, …         the same, for each level in turn
    bins                                        how many repeats have each loss, over (time, bin)
    tranche_sums                                of each tranche's loss and of its square, over
                                                (2, tranche, time)
    checks                                      for each repeat that was checked on other meshes:
                                                its weight, its final loss, and those on the two
    tranche_bias_sums                           weighted over the same repeats, over (tranche, time)

With groups it has all that for each, and for their total. See docs/methods.md, "Repeats".
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from stefan_sweep.engines.costs import nanoseconds_of_repeat
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.simulation import Result, Simulation

OUTCOMES, CHECKS = ("final_loss", "largest_rise", "largest_rise_t"), "checks"
BINS, TRANCHE_SUMS, TRANCHE_BIAS_SUMS = _SUMS = "bins", "tranche_sums", "tranche_bias_sums"
# Up to so many particles, each count has a bin of its own. Otherwise √L has so many equal bins.
MOST_BINS = 1000
# A finer mesh keeps its bins only at every second, third, … step.
_MOST_BINNED_STEPS = 1024
# A full block takes between a tenth of this and this, unless one repeat takes longer.
_BLOCK_NANOSECONDS = 3e9


def time_to_level(place: int) -> str:
    """The name of a block's array for the level at this place in its `levels`."""
    return f"time_to_level_{place}"


def full_block(simulation: Simulation) -> int:
    """The number of repeats in a full block, which is a power of ten."""
    fitting = _BLOCK_NANOSECONDS / nanoseconds_of_repeat(simulation)
    return 10 ** max(math.floor(math.log10(fitting)), 0)


def split(simulation: Simulation) -> list[Simulation]:
    """Divide a simulation's repeats into blocks."""
    whole = simulation.repeats
    ends = block_ends(len(whole), full_block(simulation))
    parts = (replace(whole, numbers=range(done + 1, end + 1)) for done, end in pairwise(ends))
    return [replace(simulation, repeats=part) for part in parts]


def count(simulation: Simulation) -> int:
    """The number of cells that a simulation is stored as."""
    if not simulation.repeats:
        return 1
    return len(block_ends(len(simulation.repeats), full_block(simulation))) - 1


@lru_cache(maxsize=256)
def block_ends(repeats: int, full: int) -> tuple[int, ...]:
    """0, and the last repeat of each block. Only the last of these depends on `repeats`.

    Blocks begin at a hundredth of the `full` size, and grow tenfold wherever the repeats so far
    gain a digit. So a round count ends a block, and more repeats add blocks but change none. After
    a hundred full blocks they grow again, so that there are never more than a few hundred.
    """
    ends = [0]
    while (done := ends[-1]) < repeats:
        leading = 10 ** (len(str(done)) - 1)
        size = max(min(leading, full), leading // 10, full // 100)
        ends.append(min(done + size, repeats))
    return tuple(ends)


def binned_steps(steps: int) -> NDArray[np.int64]:
    """The indices of the mesh times at which a block keeps bins. They include both ends."""
    return np.append(np.arange(0, steps, math.ceil(steps / _MOST_BINNED_STEPS)), steps)


def counts_each_loss(counted: int) -> bool:
    """Whether each number of lost particles has a bin of its own, in a loss that counts so many."""
    return 0 < counted <= MOST_BINS


def bin_ranges(counted: int) -> tuple[Floats, Floats]:
    """The least and the largest loss in each bin. Exactly 0 and 1 have bins of their own."""
    if counts_each_loss(counted):
        losses = np.arange(counted + 1) / counted
        return losses, losses
    edges = np.linspace(0, 1, MOST_BINS + 1) ** 2
    return np.append(0.0, edges), np.append(edges, 1.0)


def merge(blocks: Mapping[Simulation, Result]) -> Result:
    """The result of all these blocks together, in their order, with the first warning of any."""
    sizes = [len(block.repeats) for block in blocks]
    results, total = list(blocks.values()), np.zeros(())
    for size, result in zip(sizes, results, strict=True):
        total = total + size * result.loss
    diagnostics = next((each.diagnostics for each in results if each.diagnostics), {})
    return Result(results[0].t, total / sum(sizes), None, diagnostics, _Merged(results, sum(sizes)))


def merge_in_memory(whole: Simulation, blocks: Iterable[tuple[Simulation, Result]]) -> Result:
    """Do as `merge`, but move each block's outcomes into place as it comes, to hold them once."""
    outcomes, others = dict[str, NDArray](), {}
    for block, result in blocks:
        first, arrays = block.repeats.numbers[0] - 1, dict(result.arrays)
        for name in [name for name in arrays if _plain(name) not in (CHECKS, *_SUMS)]:
            if name not in outcomes:
                outcomes[name] = np.empty(len(whole.repeats))
            outcomes[name][first : first + len(block.repeats)] = arrays.pop(name)
        others[block] = replace(result, arrays=arrays)
    merged = merge(others)
    return replace(merged, arrays={**merged.arrays, **outcomes})


def _plain(name: str) -> str:
    """An array's name without its group's."""
    return name.rpartition(".")[2]


class _Merged(Mapping[str, NDArray]):
    """The arrays of several blocks. Each is put together when asked for, since they are large."""

    def __init__(self, blocks: Sequence[Result], repeats: int) -> None:
        self._blocks, self._repeats = blocks, repeats

    def __getitem__(self, name: str) -> NDArray:
        parts = (block.arrays[name] for block in self._blocks)
        if _plain(name) in _SUMS:
            return sum(parts, np.zeros((), np.int64))
        if _plain(name) == CHECKS:
            return np.concatenate(list(parts))
        joined, done = np.empty(self._repeats), 0
        for part in parts:
            joined[done : (done := done + len(part))] = part
        return joined

    def __iter__(self) -> Iterator[str]:
        return iter(self._blocks[0].arrays)

    def __len__(self) -> int:
        return len(self._blocks[0].arrays)
