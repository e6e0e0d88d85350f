"""Tasks: what one worker does at a go, which is one cell, a ladder, or a batch of small ones."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from stefan_sweep.basics.errors import InputError
from stefan_sweep.cluster.base import Room
from stefan_sweep.cluster.settings import Capacity
from stefan_sweep.inputs.values import byte_size
from stefan_sweep.study.cell import Cell
from stefan_sweep.study.ladders import Rungs, in_ladders

# Each task is a file, so a study with more cells than this is batched.
MOST_SINGLE_CELLS = 400
# A killed run loses the batches under way, so they are short unless there would be too many.
BATCH_SECONDS = 2.0
MOST_TASKS = 2000
# What a run can hand out and store. Shorter tasks would leave a large cluster waiting.
TASKS_PER_SECOND = 200
MOST_CELLS_IN_BATCH = 500
MOST_CHUNKS = 100_000
# A task shorter than this gains nothing from more threads.
WORTH_THREADS_SECONDS = 0.5
# With fewer particles, a threaded engine spends more time in Python than in its kernels.
MOSTLY_COMPILED_PARTICLES = 10**5


@dataclass(frozen=True, eq=False)
class Task:
    cells: tuple[Cell, ...]

    @property
    def id(self) -> str:
        return self.cells[0].id

    @cached_property
    def ladders(self) -> list[Rungs]:
        return in_ladders(self.cells)

    @cached_property
    def seconds(self) -> float:
        return sum(ladder.seconds for ladder in self.ladders)

    @cached_property
    def memory(self) -> float:
        return max(ladder.memory for ladder in self.ladders)

    @property
    def divisible(self) -> bool:
        """Whether it can use several threads. One cell can also use several workers."""
        return len(self.ladders) == 1 and self.cells[0].engine.threaded

    @cached_property
    def is_interpreted(self) -> bool:
        """Whether it holds Python's lock for most of its time."""
        return sum(cell.seconds for cell in self.cells) > 2 * sum(
            cell.engine.cost(cell.simulation)[0]
            for cell in self.cells
            if cell.engine.threaded
            and (cell.simulation.particles or 0) >= MOSTLY_COMPILED_PARTICLES
        )

    def threads(self, worker: Room, share: float) -> int:
        """It takes its share of the worker's threads, or those that its memory would leave idle."""
        if not self.divisible or self.seconds <= WORTH_THREADS_SECONDS:
            return 1
        return max(int(worker.threads * max(share, self.memory / worker.memory) + 1e-9), 1)

    def workers(self, memory: float) -> int:
        """The number of workers that it takes, if each has this much memory."""
        return max(self.cells[0].workers, math.ceil(self.memory / memory))


def joined(tasks: Iterable[Task], memory: float) -> dict[Task, list[Task]]:
    """Each task to run, with those that it stands for. Lone cells join into ladders that fit."""
    wholes = {task: [task] for task in tasks}
    lone = {task.cells[0]: task for task in wholes if len(task.cells) == 1}
    for ladder in in_ladders(lone):
        if len(ladder.cells) > 1 and ladder.memory <= memory:
            wholes[Task(ladder.cells)] = [wholes.pop(lone[cell])[0] for cell in ladder.cells]
    return wholes


def make_tasks(cells: Iterable[Cell], capacity: Capacity | None) -> list[Task]:
    """No batch mixes studies. Batches shrink towards the end, so that all threads end together.

    A batch has whole ladders. Lone cells are `joined` only when they run, so each keeps its job.
    """
    memory = capacity.memory if capacity else 2**30
    ladders = in_ladders(cells)
    longest_first = sorted(ladders, key=lambda ladder: -ladder.seconds)
    sizes = Counter(cell.study for ladder in ladders for cell in ladder.cells)
    left = total = sum(ladder.seconds for ladder in ladders)
    threads = capacity.workers * capacity.threads if capacity else MOST_SINGLE_CELLS
    shortest = threads / TASKS_PER_SECOND
    longest = min(max(BATCH_SECONDS, total / MOST_TASKS, shortest), total / (4 * threads))
    batches: list[list[Cell]] = []
    filling: dict[str, list[Cell]] = {}
    room: defaultdict[str, float] = defaultdict(float)
    for ladder in longest_first:
        study, seconds = ladder.cells[0].study, ladder.seconds
        is_few = sizes[study] <= MOST_SINGLE_CELLS and sizes.total() <= MOST_TASKS
        if is_few or ladder.cells[0].workers > 1 or ladder.memory > memory:
            batches += [[cell] for cell in ladder.cells]
            left -= seconds
            continue
        fits = seconds < room[study] + 1e-9 * seconds
        if not fits or len(filling[study]) >= MOST_CELLS_IN_BATCH:
            batches.append([])
            filling[study] = batches[-1]
            room[study] = min(max(left / (2 * threads), shortest), longest)
        filling[study] += ladder.cells
        room[study] -= seconds
        left -= seconds
    return [Task(tuple(batch)) for batch in batches]


def check_fits(cell: Cell, capacity: Capacity) -> None:
    task = Task((cell,))
    usable = capacity.workers if task.divisible else 1
    if cell.chunk_size and (cell.simulation.particles or 0) > MOST_CHUNKS * cell.chunk_size:
        raise InputError(
            f"{cell.name} would have more than {MOST_CHUNKS:,} chunks with chunk_size = "
            f"{cell.chunk_size}. Raise it, or leave it out."
        )
    if cell.workers > usable:
        raise InputError(
            f"{cell.name} asks for workers = {cell.workers}, and the cluster has {usable}. "
            "Lower workers, or enlarge the cluster."
        )
    if task.workers(capacity.memory) > usable:
        remedy = (
            f"Lower particles = {cell.simulation.particles:,}, use a cluster with more memory, or "
            "use the engine binomial, which takes any number of particles."
            if task.divisible
            else "Lower n, or give the workers more memory."
        )
        raise InputError(
            f"{cell.name} needs about {byte_size(cell.memory)} of memory, and only "
            f"{byte_size(usable * capacity.memory)} is there for it. {remedy}"
        )
