"""From cells to tasks: what one worker is handed at a time.

`make_tasks` is the only place that puts cells together. It does so in two steps:

1. Cells on nested meshes become one *pass*, which the engine makes in one go. Any other cell is
   a pass by itself. Each cell is still stored under its own id.
2. In a large study, short passes are batched into tasks. Otherwise each pass is a task.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple, Self

from stefan_sweep.basics.errors import InputError
from stefan_sweep.cluster.base import Resources
from stefan_sweep.cluster.settings import Capacity
from stefan_sweep.engines import ENGINES, costs
from stefan_sweep.engines.nested_meshes import is_worth_nesting, shared_paths
from stefan_sweep.inputs.values import byte_size
from stefan_sweep.study.cell import Cell

# Each task's results are a file, so a study with more cells than this is batched.
MOST_SINGLE_CELLS = 400
# A killed run loses the batches under way, so they are short unless there would be too many.
BATCH_SECONDS = 2.0
MOST_TASKS = 2000
# A run can hand out and store so many. Shorter tasks would leave a large cluster waiting.
TASKS_PER_SECOND = 200
MOST_CELLS_IN_BATCH = 500
MOST_CHUNKS = 100_000
# A task shorter than this gains nothing from more threads.
WORTH_THREADS_SECONDS = 0.5
# With fewer particles, a threaded engine spends more time in Python than in its kernels.
MOSTLY_COMPILED_PARTICLES = 10**5
# Where the workers' memory is not known in advance, a pass above this is a task by itself.
_BYTES_TAKEN_FOR_GRANTED = 2**30


class Pass(NamedTuple):
    """The cells of one call of `solve`: nested meshes with the finest first, or any one cell."""

    cells: tuple[Cell, ...]
    cost: costs.Cost

    @classmethod
    def of(cls, finest: Cell, *coarser: Cell) -> Self:
        """The pass of these cells, with its estimated cost."""
        cells, (seconds, memory) = (finest, *coarser), finest.cost
        seconds += sum(cell.noise_seconds for cell in cells)
        if added := [costs.as_coarser_mesh(cell.simulation) for cell in coarser]:
            seconds += sum(each.seconds for each in added)
            memory += sum(each.memory for each in added)
        return cls(cells, costs.Cost(seconds, memory))


@dataclass(frozen=True, eq=False)
class Task:
    """Passes that one worker makes one after another. Its time and memory are estimates."""

    passes: tuple[Pass, ...]

    @classmethod
    def of(cls, cell: Cell) -> Self:
        """The task of one cell alone."""
        return cls((Pass.of(cell),))

    @cached_property
    def cells(self) -> tuple[Cell, ...]:
        return tuple(cell for each in self.passes for cell in each.cells)

    @property
    def id(self) -> str:
        return self.cells[0].id

    @cached_property
    def seconds(self) -> float:
        return sum(each.cost.seconds for each in self.passes)

    @cached_property
    def memory(self) -> float:
        return max(each.cost.memory for each in self.passes)

    @property
    def divisible(self) -> bool:
        """Whether it can use several threads. A task of one cell can also use several workers."""
        return len(self.passes) == 1 and self.cells[0].engine.threaded

    @cached_property
    def is_interpreted(self) -> bool:
        """Whether it spends most of its time in Python, where threads take turns."""
        compiled = sum(cell.cost.seconds for cell in self.cells if _is_compiled(cell))
        return sum(cell.seconds for cell in self.cells) > 2 * compiled

    def threads(self, worker: Resources, share: float) -> int:
        """How many threads it takes: its share of the worker's, or those that its memory idles."""
        if not self.divisible or self.seconds <= WORTH_THREADS_SECONDS:
            return 1
        return max(int(worker.threads * max(share, self.memory / worker.memory) + 1e-9), 1)

    def workers(self, memory: float) -> int:
        """How many workers it takes, if each has this much memory."""
        return max(self.cells[0].workers, math.ceil(self.memory / memory))


def _is_compiled(cell: Cell) -> bool:
    simulation = cell.original.simulation
    if simulation.repeats or simulation.goal:
        return costs.has_compiled_repeats(simulation)
    return cell.engine.threaded and (simulation.particles or 0) >= MOSTLY_COMPILED_PARTICLES


def make_tasks(cells: Collection[Cell], capacity: Capacity | None) -> list[Task]:
    """Put cells into tasks, longest first. `capacity` is None if the workers are not yet known.

    No batch mixes studies. Batches shrink towards the end, so that all threads end together.
    """
    passes = _passes(cells, capacity.memory if capacity else math.inf)
    passes.sort(key=lambda each: -each.cost.seconds)
    # The studies that are too small to be batched.
    sizes = Counter(cell.study for cell in cells) if len(cells) <= MOST_TASKS else {}
    small = {study for study, size in sizes.items() if size <= MOST_SINGLE_CELLS}
    memory = capacity.memory if capacity else _BYTES_TAKEN_FOR_GRANTED
    threads = capacity.workers * capacity.threads if capacity else MOST_SINGLE_CELLS
    left = total = sum(each.cost.seconds for each in passes)
    shortest = threads / TASKS_PER_SECOND
    longest = min(max(BATCH_SECONDS, total / MOST_TASKS, shortest), total / (4 * threads))
    tasks: list[list[Pass]] = []
    filling: dict[str, _Batch] = {}
    for each in passes:
        first, seconds = each.cells[0], each.cost.seconds
        is_apart = first.workers > 1 or each.cost.memory > memory or first.original.simulation.goal
        if (study := first.study) in small or is_apart:
            tasks.append([each])
        else:
            if not ((batch := filling.get(study)) and batch.has_space_for(each)):
                length = min(max(left / (2 * threads), shortest), longest)
                batch = filling[study] = _Batch([], length)
                tasks.append(batch.passes)
            batch.add(each)
        left -= seconds
    return [Task(tuple(each)) for each in tasks]


@dataclass
class _Batch:
    """A task that is being filled."""

    passes: list[Pass]
    seconds_left: float
    cells: int = 0

    def has_space_for(self, new: Pass) -> bool:
        in_time = new.cost.seconds * (1 - 1e-9) < self.seconds_left
        return in_time and self.cells < MOST_CELLS_IN_BATCH

    def add(self, new: Pass) -> None:
        self.passes.append(new)
        self.seconds_left -= new.cost.seconds
        self.cells += len(new.cells)


def _passes(cells: Iterable[Cell], memory: float) -> list[Pass]:
    """Group the cells that share their paths, as far as that pays and fits in `memory`."""
    # Cells share paths if their originals do and their draws agree. So only originals are examined.
    paths: dict[Hashable, int] = {}
    path_number = cache(lambda original: paths.setdefault(_paths(original), len(paths)))
    related: defaultdict[Hashable, list[Cell]] = defaultdict(list)
    for cell in cells:
        related[path_number(cell.original), cell.draw].append(cell)
    nested, passes = cache(lambda *originals: _nested(originals, memory)), []
    for meshes in related.values():
        by_original = {cell.original: cell for cell in meshes}
        for originals, cost in nested(*by_original):
            passes.append(Pass(tuple(map(by_original.__getitem__, originals)), cost))
    return passes


def _paths(cell: Cell) -> Hashable:
    """A key that is equal for the cells that may be in one pass."""
    paths = shared_paths(cell.simulation) if cell.workers == 1 else None
    return (paths, cell.study, cell.chunk_size) if paths else cell


def _nested(meshes: Sequence[Cell], memory: float) -> list[Pass]:
    """Divide cells with the same paths into passes, the finest first."""
    finest, *coarser = sorted(meshes, key=lambda cell: -(cell.simulation.n or 0))
    passes = [Pass.of(finest)]
    for cell in coarser:
        finer = [each.simulation for each in passes[-1].cells]
        joined = Pass.of(*passes[-1].cells, cell)
        if is_worth_nesting(finer, cell.simulation) and joined.cost.memory <= memory:
            passes[-1] = joined
        else:
            passes.append(Pass.of(cell))
    return passes


def check_fits(cell: Cell, capacity: Capacity) -> None:
    """Refuse a cell that these workers cannot run."""
    if cell.workers > capacity.workers:
        raise InputError(
            f"{cell.name} asks for workers = {cell.workers}, and the cluster has "
            f"{capacity.workers}. Lower workers, or enlarge the cluster."
        )
    memory = capacity.memory * (capacity.workers if cell.engine.threaded else 1)
    check_size(cell, memory)


def check_size(cell: Cell, memory: float) -> None:
    """Refuse a cell that would have too many chunks, or need more than this memory."""
    simulation, chunk_size = cell.original.simulation, cell.chunk_size
    if chunk_size and (simulation.particles or 0) > MOST_CHUNKS * chunk_size:
        raise InputError(
            f"{cell.name} would have more than {MOST_CHUNKS:,} chunks with "
            f"chunk_size = {chunk_size}. Raise it, or leave it out."
        )
    if (needed := cell.memory) > memory:
        is_neurons = simulation.problem.is_network and simulation.problem.network.has_neuron_keys
        instead = "grid" if is_neurons else "binomial, which takes any number of particles"
        remedy = (
            f"Lower particles = {simulation.particles:,}, use a cluster with more memory, or "
            f"use the engine {instead}."
            if ENGINES[simulation.engine].threaded
            else "Lower n, or give the workers more memory."
        )
        if simulation.repeats and needed > 16 * (simulation.particles or 0):
            remedy = "Ask for fewer repeats or levels, or lower n."
        raise InputError(
            f"{cell.name} needs about {byte_size(needed)} of memory, and only "
            f"{byte_size(memory)} is there for it. {remedy}"
        )
