"""Tasks that prove too large for any worker. Their cells run one by one, and end together."""

from stefan_sweep.dispatch.work import Outcome
from stefan_sweep.study.tasks import Task


class Parts:
    def __init__(self) -> None:
        self._wholes: dict[Task, tuple[Task, Outcome]] = {}

    def take_apart(self, task: Task) -> list[Task]:
        parts = [Task((cell,)) for cell in task.cells]
        self._wholes |= dict.fromkeys(parts, (task, Outcome()))
        return parts

    def put_together(self, ended: list[tuple[Task, Outcome]]) -> list[tuple[Task, Outcome]]:
        """The whole tasks that have ended with these."""
        complete = []
        for part, outcome in ended:
            task, whole = self._wholes.pop(part, (part, outcome))
            whole.done |= outcome.done
            whole.failed |= outcome.failed
            if task is part or len(whole.done) + len(whole.failed) == len(task.cells):
                complete.append((task, whole))
        return complete
