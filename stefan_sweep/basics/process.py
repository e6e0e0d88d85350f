"""The settings of our own processes, and their ties to their parents and children.

A process inherits settings that can make it fail. Our programs mend those, but the Python API
leaves its caller's process alone.
"""

import atexit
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

# At Python's usual 700, collecting garbage takes a fifth of the time of importing our libraries.
_OBJECTS_BETWEEN_COLLECTIONS = 50_000
_THREAD_LIMITS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
)
_is_our_process = False


def settle_process() -> None:
    """Ready a process of our own: undo inherited settings that would fail it, and collect less."""
    global _is_our_process
    _is_our_process = True
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # nor is there any use in a last collection
    # PYTHONWARNINGS=error is for the user's own code. Here a library's warning would be fatal.
    kept = [each for each in warnings.filters if each[0] != "error"]
    warnings.resetwarnings()
    warnings.filters.extend(kept)  # type: ignore[attr-defined]
    # The kernels are serial, and Numba refuses a count that a job script left empty or zero.
    if "NUMBA_NUM_THREADS" in os.environ:
        os.environ["NUMBA_NUM_THREADS"] = "1"
    with suppress(StefanSweepError):  # the error comes again where the folder is needed
        tempfile.tempdir = str(temporary_folder())


def limit_library_threads() -> None:
    """Give numerical libraries one thread each. NumPy reads that as it loads, and never again."""
    os.environ.update(dict.fromkeys(_THREAD_LIMITS, "1"))


def with_our_path(variables: Mapping[str, str]) -> dict[str, str]:
    """Return environment variables under which a child process has our `sys.path`."""
    path = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)
    return {**variables, "PYTHONPATH": path}


def exit_with_parent() -> None:
    """End this process as soon as its parent ends, even by SIGKILL.

    The parent must hold a pipe to our standard input and write nothing, so that a read returns only
    when the parent is gone.
    """

    def watch() -> None:
        os.read(sys.stdin.fileno(), 1)
        os._exit(0)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def rare_collections() -> Iterator[None]:
    """Run Python's garbage collector less often.

    Dask's messages are many small objects, which set off collections that each walk all cells.
    """
    usual = gc.get_threshold()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS, *usual[1:])
    try:
        yield
    finally:
        gc.set_threshold(*usual)


@contextmanager
def making_lasting_objects() -> Iterator[None]:
    """Keep the garbage collector off all objects up to the block's end, if the process is ours.

    It is for imports and plans, whose many objects live to the end and need never be examined.
    """
    if not _is_our_process:
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def name_the_user() -> None:
    """Set LOGNAME if the user id has no name, as in a container. Snakemake fails without one."""
    try:
        getpass.getuser()
    except (KeyError, OSError):
        os.environ["LOGNAME"] = str(os.getuid())


def restart_if_names_are_ascii() -> None:
    """Restart the program in Python's UTF-8 mode, if the locale allows only ASCII file names.

    Python would refuse any other name, though the file system takes it. The terminal keeps its
    encoding.
    """
    if codecs.lookup(sys.getfilesystemencoding()).name == "ascii":
        terminal = os.environ.get("PYTHONIOENCODING") or "ascii"
        os.environ.update(PYTHONUTF8="1", PYTHONIOENCODING=terminal)
        os.execv(sys.executable, [sys.executable, "-X", "utf8", *sys.orig_argv[1:]])


def check_file_name(name: str | os.PathLike[str]) -> None:
    """Refuse a file name that the locale's encoding cannot write."""
    try:
        os.fsencode(name)
    except UnicodeEncodeError as error:
        raise InputError(
            f"{name} cannot name a file, since the locale's encoding {error.encoding} lacks "
            f"U+{ord(error.object[error.start]):04X}. Set PYTHONUTF8=1, or choose another name."
        ) from None
