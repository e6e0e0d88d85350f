"""The progress of cells that are spread over several workers.

A checkpoint holds the number of particles lost by each step so far. The paths follow from the seed,
so these counts are all that is needed to replay a cell and go on.
"""

import io
import time
import zipfile
from contextlib import suppress
from typing import Any

import numpy as np

from stefan_sweep.store.disk import write_whole
from stefan_sweep.store.layout import Layout

SAVE_EVERY_SECONDS = 2.0


class Checkpoints:
    """Each cell's latest counts: in memory for a lost worker, and on disk for a killed run."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self._counts: dict[str, Any] = {}
        self._saved_at: dict[str, float] = {}

    def load(self, cell_id: str) -> Any:
        """A cell's counts, of shape (step,). They are empty if there is no sound checkpoint."""
        if cell_id not in self._counts:
            with suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
                content = self.layout.checkpoint(cell_id).read_bytes()
                self._counts[cell_id] = np.load(io.BytesIO(content))["counts"]
        return self._counts.get(cell_id, ())

    def save(self, cell_id: str, counts: Any) -> None:
        """Keep a cell's counts. They reach the disk at most once in SAVE_EVERY_SECONDS."""
        self._counts[cell_id] = counts
        now = time.monotonic()
        if now >= self._saved_at.setdefault(cell_id, now) + SAVE_EVERY_SECONDS:
            buffer = io.BytesIO()
            np.savez(buffer, counts=counts)
            write_whole(self.layout.checkpoint(cell_id), buffer.getvalue())
            self._saved_at[cell_id] = time.monotonic()

    def discard(self, cell_id: str) -> None:
        """Forget a cell's counts, and remove its file."""
        if self._counts.pop(cell_id, None) is not None:
            self.layout.checkpoint(cell_id).unlink(missing_ok=True)
