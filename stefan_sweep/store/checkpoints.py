"""The counts so far of cells that are spread over workers. They are the whole state."""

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
    """In memory for a lost worker, and on disk for a lost run."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self._counts: dict[str, Any] = {}
        self._saved_at: dict[str, float] = {}

    def load(self, cell_id: str) -> Any:
        """Empty if there are none."""
        if cell_id not in self._counts:
            with suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
                content = self.layout.checkpoint(cell_id).read_bytes()
                self._counts[cell_id] = np.load(io.BytesIO(content))["counts"]
        return self._counts.get(cell_id, ())

    def save(self, cell_id: str, counts: Any) -> None:
        self._counts[cell_id] = counts
        now = time.monotonic()
        if now >= self._saved_at.setdefault(cell_id, now) + SAVE_EVERY_SECONDS:
            buffer = io.BytesIO()
            np.savez(buffer, counts=counts)
            write_whole(self.layout.checkpoint(cell_id), buffer.getvalue())
            self._saved_at[cell_id] = time.monotonic()

    def discard(self, cell_id: str) -> None:
        if self._counts.pop(cell_id, None) is not None:
            self.layout.checkpoint(cell_id).unlink(missing_ok=True)
