"""Standard output and error, which may be closed, full, or in an encoding with no α."""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TextIO

from stefan_sweep.basics.errors import StefanSweepError
from stefan_sweep.basics.spelling import SPELL


class _Outlet(io.FileIO):
    """Keeps its first failure, and drops all from then on. No `print` anywhere can fail then."""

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
    """For the whole of a program. Lost data is an error at its end, and a lost message is none."""
    _occupy_closed_descriptors()
    output = _Outlet(1, "w", closefd=False)
    sys.stdout = _text_stream(output, sys.stdout)
    sys.stderr = _text_stream(_Outlet(2, "w", closefd=False), sys.stderr)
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
    if sys.__stdout__ is None:
        raise StefanSweepError("Standard output is closed. Send it to a file or a terminal.")


def spell_out(*streams: object) -> None:
    """Let streams that another program has made spell what their encoding lacks."""
    for stream in streams:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=SPELL)


def write_data(text: str) -> None:
    """Data is UTF-8 whatever the terminal is, since spelling would alter it."""
    sys.stdout.flush()
    sys.stdout.buffer.write(text.encode("utf-8", "surrogateescape"))


def _occupy_closed_descriptors() -> None:
    """The next file that we opened would take the number, and get what libraries print."""
    while (lowest_free := os.open(os.devnull, os.O_RDONLY)) <= 2:
        os.set_inheritable(lowest_free, True)
    os.close(lowest_free)


def _text_stream(outlet: _Outlet, old: TextIO | None) -> TextIO:
    # The buffer also finishes a short write, whose rest Python's unbuffered streams lose.
    encoding = old.encoding if old else "utf-8"
    return io.TextIOWrapper(io.BufferedWriter(outlet), encoding, SPELL, line_buffering=True)
