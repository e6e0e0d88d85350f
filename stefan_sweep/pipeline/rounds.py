"""The estimates of a run. Each asks for blocks in rounds, and is a finished cell after its last."""

from collections import defaultdict, deque

from stefan_sweep.cluster.settings import Capacity
from stefan_sweep.dispatch.work import Failure, Outcome, record_of
from stefan_sweep.model.simulation import Result
from stefan_sweep.precision.rounds import Round, rounds
from stefan_sweep.store.packs import Store, StoredCell
from stefan_sweep.study.cell import Cell
from stefan_sweep.study.tasks import Task, make_tasks

# So many estimates are under way at once, or one for each thread. The others wait their turn.
_LEAST_UNDER_WAY = 64


class _Estimate:
    """One estimate, with the `blocks` of its round, and the ids of all that it has `used`."""

    def __init__(self, cell: Cell) -> None:
        self.cell, self.used, self.seconds = cell, list[str](), 0.0
        self.result: Result | None = None
        self._rounds = rounds(cell.simulation)
        self._begin(next(self._rounds))

    def _begin(self, current: Round) -> None:
        self.current, self.blocks = current, list(map(self.cell.block, current.needed))

    def advance(self, store: Store) -> list[Cell]:
        """Go on as far as the stored blocks allow, and return the missing ones, if any."""
        while not (missing := [block for block in self.blocks if block.id not in store]):
            stored = store.load(ids := [block.id for block in self.blocks])
            self.used += ids
            self.seconds += sum(each.record["seconds"] for each in stored.values())
            try:
                self._begin(self._rounds.send([stored[each].result for each in ids]))
            except StopIteration as end:
                self.result, self.blocks = end.value, []
                break
        return missing

    def outcome(self, store: Store) -> Outcome:
        """The finished cell. Its blocks are stored again with it, as one file in place of many."""
        assert self.result
        own = StoredCell(self.result, record_of(self.cell, self.seconds))
        return Outcome(store.load(self.used) | {self.cell.id: own})


def blocks_of(estimate: Cell, store: Store) -> list[str]:
    """The ids of the blocks that an estimate has used, or is waiting for."""
    own = _Estimate(estimate)
    own.advance(store)
    return own.used + [block.id for block in own.blocks]


class Estimates:
    """The estimates that have begun. Their blocks go to the cluster as other cells do."""

    def __init__(self, store: Store, capacity: Capacity | None) -> None:
        self._store, self._capacity = store, capacity
        self._most = max(capacity.workers * capacity.threads if capacity else 0, _LEAST_UNDER_WAY)
        self._waiting, self._ready = deque[Task](), deque[Task]()
        self._under_way: dict[Task, _Estimate] = {}
        self._missing: dict[Task, set[str]] = {}
        # The estimates that need each block which is on the cluster.
        self._needing: defaultdict[str, list[Task]] = defaultdict(list)
        self._sent: set[Cell] = set()
        self._failures: dict[Task, Failure] = {}

    def take(self, block: Cell, failure: Failure | None) -> bool:
        """Note that a cell is stored or has failed. Returns whether any estimate had sent it."""
        if block not in self._sent:
            return False
        self._sent.remove(block)
        for task in self._needing.pop(block.id):
            self._missing[task].remove(block.id)
            if failure:
                self._failures[task] = failure
            if not self._missing[task]:
                self._ready.append(task)
        return True

    def advance(self, new: list[Task]) -> tuple[list[Task], list[tuple[Task, Outcome]]]:
        """Take on the estimates among these tasks, and begin the rounds that can.

        Returns the other tasks with those of the new blocks, and the estimates that have ended.
        """
        others, blocks, ended = list[Task](), list[Cell](), []
        for task in new:
            (self._waiting if task.cells[0].original.simulation.goal else others).append(task)
        while self._waiting and len(self._under_way) < self._most:
            self._ready.append(task := self._waiting.popleft())
            self._under_way[task] = _Estimate(task.cells[0])
        while self._ready:
            own = self._under_way[task := self._ready.popleft()]
            if failure := self._failures.pop(task, None):
                ended.append((task, Outcome.of_failure(task.cells, failure)))
            elif missing := own.advance(self._store):
                blocks += [block for block in missing if block.id not in self._needing]
                self._missing[task] = {block.id for block in missing}
                for block in missing:
                    self._needing[block.id].append(task)
                continue
            else:
                ended.append((task, own.outcome(self._store)))
            del self._under_way[task]
        self._sent.update(blocks)
        return others + make_tasks(blocks, self._capacity), ended

    def rounds(self) -> list[tuple[Cell, Round]]:
        """Each estimate that is under way, with its current round."""
        return [(own.cell, own.current) for own in self._under_way.values()]
