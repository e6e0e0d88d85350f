"""The failures that a user can mend. Each is shown as a message, without a traceback."""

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
    """Say where an input error arose: `prefix` goes before the key that it names."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{prefix}{error}") from None
