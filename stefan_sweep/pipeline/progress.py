"""One progress bar, on standard error. In a log file it is a line now and then."""

import sys
import time
from collections.abc import Callable, Collection
from contextlib import suppress

from stefan_sweep.basics.progress import precision_so_far, progress_bar
from stefan_sweep.inputs.values import duration
from stefan_sweep.precision.rounds import Round
from stefan_sweep.study.cell import Cell


class Progress:
    """The progress of a run, by estimated time, since cells differ a thousandfold in cost.

    `rounds()` gives the estimates that are under way, of which it shows the worst precision.
    """

    def __init__(
        self, cells: Collection[Cell], rounds: Callable[[], list[tuple[Cell, Round]]]
    ) -> None:
        self._rounds = rounds
        self.cells, self.cost = len(cells), sum(cell.seconds for cell in cells)
        self.cells_done, self.cost_done = 0, 0.0
        self.began = self.shown_at = time.monotonic()
        self.status = ""
        self.bar = progress_bar(self.cost, bar_format="Simulating {percentage:3.0f}%|{bar}| {desc}")

    def advance(self, cell: Cell) -> None:
        self.cells_done = min(self.cells_done + 1, self.cells)  # a cell may be retried
        self.cost_done = min(self.cost_done + cell.seconds, self.cost)

    def show(self, status: str, working: bool) -> None:
        """Redraw now and then. `status` is the cluster's, and `working` whether it has begun."""
        now = time.monotonic()
        if not working and not self.cells_done:
            self.began = now  # time in the queue says nothing of the time left
        pause = 0.2 if not self.bar.disable else 30 if status == self.status else 2
        if now - self.shown_at >= pause:
            self.shown_at, self.status = now, status
            left = (now - self.began) * (self.cost / self.cost_done - 1) if self.cost_done else None
            if rounds := self._rounds():  # their time is not known in advance
                so_far = precision_so_far(max(each.precision for _, each in rounds))
                partly = sum(cell.seconds * each.share_done for cell, each in rounds)
                self._write(f"{so_far}, {status}", partly)
            else:
                self._write(status if left is None else f"{duration(left)} left, {status}")

    def close(self) -> None:
        self._write(f"in {duration(time.monotonic() - self.began)}")
        self.bar.close()

    def _write(self, ending: str, partly_done: float = 0.0) -> None:
        done = min(self.cost_done + partly_done, self.cost)
        text = f"{self.cells_done:,}/{self.cells:,} cells, {ending}"
        if self.bar.disable:
            with suppress(OSError):  # a log on a full disk is no reason to stop
                print(f"Simulating {done / self.cost:4.0%}: {text}", file=sys.stderr)
        else:
            self.bar.n = done
            self.bar.set_description_str(text)
