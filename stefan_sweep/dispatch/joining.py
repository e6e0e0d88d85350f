"""Waiting tasks whose cells make a ladder go to a worker as one, and are answered one by one."""

from collections.abc import Iterable, Iterator

from stefan_sweep.dispatch.work import Outcome
from stefan_sweep.study.tasks import Task, joined


class Joins:
    def __init__(self) -> None:
        self._parts: dict[Task, list[Task]] = {}

    def join(self, tasks: Iterable[Task], memory: float) -> list[Task]:
        """Earlier joins among them are made afresh, since rungs may have come, or workers gone."""
        parts = [part for task in tasks for part in self._parts.pop(task, [task])]
        wholes = joined(parts, memory)
        self._parts |= {whole: own for whole, own in wholes.items() if len(own) > 1}
        return list(wholes)

    def part(self, ended: Iterable[tuple[Task, Outcome]]) -> Iterator[tuple[Task, Outcome]]:
        for task, outcome in ended:
            if task not in self._parts:
                yield task, outcome
            for part in self._parts.pop(task, ()):
                done = {part.id: outcome.done[part.id]} if part.id in outcome.done else {}
                yield part, Outcome(done, {} if done else {part.id: outcome.failed[part.id]})
