"""Settings that a process of ours inherits, and that would fail it. The Python API changes none."""

import codecs
import gc
import getpass
import os
import sys
import tempfile
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from stefan_sweep.basics.errors import InputError, StefanSweepError
from stefan_sweep.basics.folders import temporary_folder


def settle_process() -> None:
    # PYTHONWARNINGS=error is for the user's own code, and would make a library's warning our end.
    kept = [each for each in warnings.filters if each[0] != "error"]
    warnings.resetwarnings()
    warnings.filters.extend(kept)  # type: ignore[attr-defined]
    # The kernels are serial, and Numba refuses a count that a job script left empty or zero.
    if "NUMBA_NUM_THREADS" in os.environ:
        os.environ["NUMBA_NUM_THREADS"] = "1"
    with suppress(StefanSweepError):  # whatever needs the folder says so
        tempfile.tempdir = str(temporary_folder())


def with_our_path(variables: Mapping[str, str]) -> dict[str, str]:
    """For a child that is to import what we do, however that came to be on our path."""
    path = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)
    return {**variables, "PYTHONPATH": path}


def exit_with_parent() -> None:
    """The parent holds the other end of standard input, and writes nothing."""

    def watch() -> None:
        os.read(sys.stdin.fileno(), 1)
        os._exit(0)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def rare_collections() -> Iterator[None]:
    """Dask's messages are so many small objects that Python would keep walking all the cells."""
    usual = gc.get_threshold()
    gc.set_threshold(50_000, *usual[1:])
    try:
        yield
    finally:
        gc.set_threshold(*usual)


def name_the_user() -> None:
    """Snakemake logs the user's name, and a container's user id may have none."""
    try:
        getpass.getuser()
    except (KeyError, OSError):
        os.environ["LOGNAME"] = str(os.getuid())


def restart_if_names_are_ascii() -> None:
    """Python then refuses any other file name, though the file system takes it as UTF-8."""
    if codecs.lookup(sys.getfilesystemencoding()).name == "ascii":
        terminal = os.environ.get("PYTHONIOENCODING") or "ascii"
        os.environ.update(PYTHONUTF8="1", PYTHONIOENCODING=terminal)
        os.execv(sys.executable, [sys.executable, "-X", "utf8", *sys.orig_argv[1:]])


def check_file_name(name: str | os.PathLike[str]) -> None:
    try:
        os.fsencode(name)
    except UnicodeEncodeError as error:
        raise InputError(
            f"{name} cannot name a file, since the locale's encoding {error.encoding} lacks "
            f"U+{ord(error.object[error.start]):04X}. Set PYTHONUTF8=1, or choose another name."
        ) from None
