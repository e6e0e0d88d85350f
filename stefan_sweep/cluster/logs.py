"""The run's messages and Dask's go to files, and the end of a file goes into an error."""

import logging
import os
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from textwrap import indent

DASK_LOGGERS = (
    *("distributed", "dask", "tornado", "asyncio", "bokeh", "dask_jobqueue", __package__),
    *("distributed.client", "distributed.gc", "tornado.application"),  # Dask wires these apart
)
_TAIL_BYTES = 4000
_TAIL_LINES = 12


class LogFile(logging.FileHandler):
    """A full disk is reported where results are written, not once for each lost message."""

    def handleError(self, record: logging.LogRecord) -> None:
        pass

    def close(self) -> None:
        with suppress(OSError):
            super().close()


@contextmanager
def logging_to(file: Path, names: Collection[str], form: str = "%(message)s") -> Iterator[None]:
    """These loggers write to the file, and no longer to the terminal."""
    file.parent.mkdir(parents=True, exist_ok=True)
    handler = LogFile(file, encoding="utf-8", errors="backslashreplace")
    handler.setFormatter(logging.Formatter(f"%(asctime)s {form}"))
    # Stays in place afterwards, since Dask goes on talking while it is collected.
    silence = logging.NullHandler()
    for logger in map(logging.getLogger, names):
        if logger.name.startswith("stefan_sweep"):
            logger.setLevel(logging.INFO)
        others = [other for other in logger.handlers if isinstance(other, LogFile)]
        logger.handlers = [*others, silence, handler]
        logger.propagate = False
    try:
        yield
    finally:
        for logger in map(logging.getLogger, names):
            logger.removeHandler(handler)
        handler.close()


@contextmanager
def loggers_restored(names: Collection[str]) -> Iterator[None]:
    """For a run in a user's process, whose own Dask and event loop go on after it."""
    loggers = map(logging.getLogger, names)
    before = [(each, each.handlers.copy(), each.propagate, each.level) for each in loggers]
    try:
        yield
    finally:
        for logger, handlers, propagate, level in before:
            logger.handlers, logger.propagate = handlers, propagate
            logger.setLevel(level)


def tail(log: Path) -> str:
    """The last lines of a log, indented; nothing if there is none."""
    try:
        with log.open("rb") as file:
            file.seek(max(0, file.seek(0, os.SEEK_END) - _TAIL_BYTES))
            lines = file.read().decode(errors="replace").strip().splitlines()
    except OSError:
        return ""
    return indent("\n".join(lines[-_TAIL_LINES:]), "    ")
