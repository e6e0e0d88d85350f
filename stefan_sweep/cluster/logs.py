"""Sending the run's messages and Dask's to log files, and quoting the end of a log."""

import logging
import os
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from textwrap import indent

DASK_LOGGERS = (
    *("distributed", "dask", "tornado", "asyncio", "bokeh", "dask_jobqueue", __package__),
    *("distributed.client", "distributed.gc", "tornado.application"),  # Dask sets these up apart
)
_TAIL_BYTES = 4000
_TAIL_LINES = 12


class LogFile(logging.FileHandler):
    """A handler that drops the messages it cannot write.

    A full disk is reported where results are written, and not once for each lost message.
    """

    def handleError(self, record: logging.LogRecord) -> None:
        pass

    def close(self) -> None:
        with suppress(OSError):
            super().close()


@contextmanager
def logging_to(
    file: Path, names: Collection[str], line_format: str = "%(message)s"
) -> Iterator[None]:
    """Make the named loggers write to `file`, and not to the terminal."""
    file.parent.mkdir(parents=True, exist_ok=True)
    handler = LogFile(file, encoding="utf-8", errors="backslashreplace")
    handler.setFormatter(logging.Formatter(f"%(asctime)s {line_format}"))
    # This handler is never removed, since Dask's objects log while they are garbage-collected.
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
    """Put the named loggers back as they were, at the end of the block.

    A run in a user's process needs this, since the user's own Dask and event loop go on after it.
    """
    loggers = map(logging.getLogger, names)
    before = [(each, each.handlers.copy(), each.propagate, each.level) for each in loggers]
    try:
        yield
    finally:
        for logger, handlers, propagate, level in before:
            logger.handlers, logger.propagate = handlers, propagate
            logger.setLevel(level)


def tail(log: Path) -> str:
    """The last lines of a log, indented, or an empty text if there is no log."""
    try:
        with log.open("rb") as file:
            file.seek(max(0, file.seek(0, os.SEEK_END) - _TAIL_BYTES))
            lines = file.read().decode(errors="replace").strip().splitlines()
    except OSError:
        return ""
    return indent("\n".join(lines[-_TAIL_LINES:]), "    ")
