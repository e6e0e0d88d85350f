"""Our errors and warnings: what a user can mend. Each is shown without a traceback."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager


class StefanSweepError(Exception):
    """A failure whose message names the cause and the remedy."""


class InputError(StefanSweepError, ValueError):
    """A config, flag, argument or file is wrong. The message starts with the key."""


class StefanSweepWarning(UserWarning):
    """A result was made, but the user should know something about it."""


@contextmanager
def located(prefix: str) -> Iterator[None]:
    """Put `prefix` before the message of any `InputError` from within, to say where it arose."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{prefix}{error}") from None


def warn(message: str) -> None:
    """Tell the user something about their input. The commands show it as a notice."""
    warnings.warn(message, StefanSweepWarning, stacklevel=3)
