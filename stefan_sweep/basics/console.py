"""Notices and errors for people, on standard error."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from stefan_sweep.basics.errors import StefanSweepError, StefanSweepWarning


def notice(message: object) -> None:
    print(f"Notice: {message}", file=sys.stderr)


@contextmanager
def messages_not_tracebacks() -> Iterator[None]:
    """Show our warnings as notices, each once, and end the program on one of our errors."""
    show_other, shown = warnings.showwarning, set()

    def show(message: Warning | str, category: type[Warning], *place: Any, **named: Any) -> None:
        if not issubclass(category, StefanSweepWarning):
            show_other(message, category, *place, **named)
        elif str(message) not in shown:
            shown.add(str(message))
            notice(message)

    warnings.showwarning = show
    try:
        yield
    except StefanSweepError as error:
        print(f"Error: {error}", file=sys.stderr)
        raise SystemExit(1) from None
    finally:
        warnings.showwarning = show_other
