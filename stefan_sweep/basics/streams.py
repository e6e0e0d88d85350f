"""Standard output and error, which may be closed, full, or in an encoding with no α."""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TextIO

from stefan_sweep.basics.errors import StefanSweepError
from stefan_sweep.basics.spelling import SPELL


class _ForgivingFile(io.FileIO):
    """A file whose `write` never raises. It keeps its first failure, and drops all later data."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        if not self.failure:
            try:
                return super().write(data)
            except OSError as error:
                self.failure = error
        return len(data)


@contextmanager
def guarded_streams() -> Iterator[None]:
    """Replace the standard streams for good, by ones on which no `print` can fail.

    If data on standard output was lost, that is an error at the end. A lost message on standard
    error is none.
    """
    _occupy_closed_descriptors()
    output = _ForgivingFile(1, "w", closefd=False)
    sys.stdout = _text_stream(output, sys.stdout)
    sys.stderr = _text_stream(_ForgivingFile(2, "w", closefd=False), sys.stderr)
    try:
        yield
    finally:
        sys.stdout.flush()
        # A broken pipe is a reader, such as `head`, that has all that it wants.
        if output.failure and not isinstance(output.failure, BrokenPipeError):
            check_output_is_open()
            raise StefanSweepError(
                f"Cannot write to standard output: {output.failure.strerror}. What was written is "
                "incomplete. Free some space, or send it elsewhere."
            )


def check_output_is_open() -> None:
    """Refuse to go on if the program was started with standard output closed."""
    if sys.__stdout__ is None:
        raise StefanSweepError("Standard output is closed. Send it to a file or a terminal.")


def spell_out(*streams: object) -> None:
    """Make streams that another program has opened spell what their encoding lacks."""
    for stream in streams:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=SPELL)


def write_data(text: str) -> None:
    """Write data to standard output as UTF-8 in any locale, since spelling would alter it."""
    if not hasattr(sys.stdout, "buffer"):  # a caller has put a StringIO in its place
        sys.stdout.write(text)
        return
    sys.stdout.flush()
    sys.stdout.buffer.write(text.encode("utf-8", "surrogateescape"))


def _occupy_closed_descriptors() -> None:
    """Open the null device on any of the descriptors 0, 1 and 2 that is closed.

    Otherwise the next file that we opened would take that number, and get what libraries print.
    """
    while (lowest_free := os.open(os.devnull, os.O_RDONLY)) <= 2:
        os.set_inheritable(lowest_free, True)
    os.close(lowest_free)


def _text_stream(file: _ForgivingFile, old: TextIO | None) -> TextIO:
    """Make a text stream with the old one's encoding, which spells what that lacks."""
    # The buffer also finishes a short write, whose rest Python's unbuffered streams lose.
    encoding = old.encoding if old else "utf-8"
    return io.TextIOWrapper(io.BufferedWriter(file), encoding, SPELL, line_buffering=True)
