"""A run at the terminal: its messages, and how a signal stops it."""

import json
import logging
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator

from stefan_sweep.basics.console import notice
from stefan_sweep.basics.errors import StefanSweepError
from stefan_sweep.basics.process import name_the_user, settle_process
from stefan_sweep.basics.streams import spell_out
from stefan_sweep.pipeline.plan import Plan
from stefan_sweep.pipeline.run import Run

_MOST_SHOWN = 10


def prepare(is_module: bool) -> None:
    """Ready this process for a run, since the user may have started Snakemake and not our command.

    In a module it mends only what would fail any workflow, and leaves the host's settings alone.
    """
    name_the_user()
    if not is_module:
        settle_process()
        handlers = logging.getLogger("snakemake.logging").handlers  # its log file is among them
        spell_out(sys.stdout, sys.stderr, *(getattr(each, "stream", None) for each in handlers))


def hush(logger: logging.Logger) -> list[str]:
    """Keep Snakemake's messages on jobs off the progress bar. Errors go to the returned list."""
    errors: list[str] = []

    def keep_errors(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            errors.append(record.getMessage())
        return False

    for handler in logger.handlers:
        if isinstance(handler, logging.StreamHandler) and handler.stream is sys.stderr:
            handler.addFilter(keep_errors)
    return errors


def on_interrupt(stop: Callable[[StefanSweepError], None]) -> None:
    """Call `stop` on a signal. Snakemake waits for running jobs, so they must be told to end."""

    def handle(number: int, frame: object) -> None:
        name = signal.Signals(number).name
        stop(StefanSweepError(f"Stopped by {name}. Finished cells are kept: run again to resume."))
        # A second signal must not cut the clean-up short.
        for each in signals:
            signal.signal(each, lambda *_: None)
        raise KeyboardInterrupt

    signals = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup ignores it
        signals.append(signal.SIGHUP)
    if threading.current_thread() is threading.main_thread():
        for number in signals:
            signal.signal(number, handle)
        _wake_main_thread_for(signals, handle)


def _wake_main_thread_for(signals: list[signal.Signals], handler: object) -> None:
    """Wake the main thread when another gets a signal. Only the main one runs Python's handlers."""
    reader, writer = os.pipe()
    os.set_blocking(writer, False)
    signal.set_wakeup_fd(writer, warn_on_full_buffer=False)
    signal.signal(signal.SIGURG, lambda *_: None)
    main = threading.get_ident()

    def watch() -> None:
        while (number := os.read(reader, 1)[0]) not in signals:
            pass
        while signal.getsignal(number) is handler:  # it replaces itself
            signal.pthread_kill(main, signal.SIGURG)
            time.sleep(0.1)

    threading.Thread(target=watch, name="signals", daemon=True).start()


def cell_warnings(plan: Plan) -> Iterator[str]:
    """The first few warnings of each study's cells. A map of limits may have one for every cell."""
    for name in plan.config.studies:
        given = json.loads(str(plan.layout.dataset_attributes(name).get("warnings", [])))
        yield from given[:_MOST_SHOWN]
        if more := len(given[_MOST_SHOWN:]):
            yield f"{name}: {more:,} more are in the attribute warnings of its dataset."


def announce(run: Run) -> None:
    """Print the warnings of a run that has succeeded, and where its results are."""
    layout = run.layout
    for warning in cell_warnings(run.plan):
        notice(warning)
    where = layout.report if layout.report.exists() else layout.root
    print(f"Simulated {run.simulated:,} cells. See {where}", file=sys.stderr)


def troubles(run: Run) -> list[str]:
    """The lines that tell the user which cells failed, and why the run stopped."""
    lines, config = [], run.plan.config
    if run.failed:
        cells = config.cells
        lines.append(f"{len(run.failed):,} of the cells failed:")
        for cell, failure in list(run.failed.items())[:_MOST_SHOWN]:
            log = run.layout.failure_log(cell)
            lines += [f"  {cells[cell].name}: {failure.reason}", f"    Log: {log}"]
        holed = [name for name, study in config.studies.items() if study.cells.keys() & run.failed]
        lines.append(f"Finished cells are kept. No tables were made for: {', '.join(holed)}.")
    if isinstance(run.error, StefanSweepError):
        lines.append(str(run.error))
    elif run.error:
        lines.append(f"The run stopped: {run.error!r}. See {run.layout.logs / 'run.log'}")
    return lines
