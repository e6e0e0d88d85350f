"""Our warnings and errors as plain messages on standard error."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from stefan_sweep.basics.errors import StefanSweepError, StefanSweepWarning
from stefan_sweep.basics.process import settle_process
from stefan_sweep.basics.streams import guarded_streams


def notice(message: object) -> None:
    """Print something that the user should know, but that stops nothing."""
    print(f"Notice: {message}", file=sys.stderr)


@contextmanager
def as_program() -> Iterator[None]:
    """Wrap all the work of one of our programs: guard its streams, and show errors as messages."""
    settle_process()
    with messages_not_tracebacks(), guarded_streams():
        try:
            os.getcwd()  # noqa: PTH109 (only its failure matters)
        except FileNotFoundError:
            raise StefanSweepError("The working folder was deleted. Change to another.") from None
        yield


@contextmanager
def messages_not_tracebacks() -> Iterator[None]:
    """Show our warnings as notices, each once, and end the program on one of our errors."""
    show_other, seen = warnings.showwarning, set()

    def show(message: Warning | str, category: type[Warning], *place: Any, **named: Any) -> None:
        if not issubclass(category, StefanSweepWarning):
            show_other(message, category, *place, **named)
        elif str(message) not in seen:
            seen.add(str(message))
            notice(message)

    warnings.showwarning = show
    warnings.simplefilter("default", StefanSweepWarning)  # whatever PYTHONWARNINGS says
    try:
        yield
    except StefanSweepError as error:
        print(f"Error: {error}", file=sys.stderr)
        raise SystemExit(1) from None
    finally:
        warnings.showwarning = show_other
