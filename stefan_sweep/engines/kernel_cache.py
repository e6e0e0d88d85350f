"""Compiled kernels on disk. No fault of the cache costs more than compiling again.

Numba's own cache fails the call when a file is cut short or the disk is full, and runs whatever
machine code it finds. So here each kernel is one file, with its checksum.
"""

import fcntl
import hashlib
import pickle
import socket
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult

from stefan_sweep.basics.folders import cache_folder
from stefan_sweep.model import front

_CHECKSUM_BYTES = hashlib.sha256().digest_size
# These change the code, and a kernel that was compiled for debugging must not slow later runs.
_SETTINGS = ("BOUNDSCHECK", "DEBUGINFO_DEFAULT", "LOOP_VECTORIZE", "OPT", "SLP_VECTORIZE")


class KernelCache(NullCache):
    """What a Numba dispatcher asks before it compiles, and tells afterwards."""

    def __init__(self, function: Callable[..., Any]) -> None:
        source = Path(function.__code__.co_filename)
        self._name = f"{source.stem}.{function.__name__}"
        # Hosts share nothing, since locks are not safe between the clients of a network disk.
        self._folder_name = f"{socket.gethostname()}-{_digest(source.parent)}"

    @contextmanager
    def locked(self) -> Iterator[None]:
        """One process compiles while the others wait, and then load what it saved."""
        with ExitStack() as held:
            with suppress(OSError):  # as on a file system with no locks: then each compiles
                if folder := cache_folder(self._folder_name):
                    fcntl.flock(held.enter_context((folder / "lock").open("ab")), fcntl.LOCK_EX)
            yield

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        try:
            file = self._file(sig, target_context.codegen())
            content = file.read_bytes() if file else b""
        except OSError:
            return None
        checksum, saved = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if checksum != hashlib.sha256(saved).digest():
            return None
        return CompileResult._rebuild(target_context, *pickle.loads(saved))

    def save_overload(self, sig: Any, cres: Any) -> None:
        # A dynamic global is an address in this process.
        if cres.library.has_dynamic_globals or not (file := self._file(sig, cres.codegen)):
            return
        saved, partial = serialize.dumps(cres._reduce()), file.with_name(uuid.uuid4().hex)
        with suppress(OSError):
            try:
                partial.write_bytes(hashlib.sha256(saved).digest() + saved)
                partial.replace(file)
            finally:
                partial.unlink(missing_ok=True)

    def _file(self, signature: Any, codegen: Any) -> Path | None:
        """The folder is found anew each time, since it may have filled up or been cleared."""
        settings = [getattr(numba.config, name) for name in _SETTINGS]
        key = hashlib.sha256(repr([signature, codegen.magic_tuple(), settings]).encode())
        folder = cache_folder(self._folder_name)
        return folder and folder / f"{self._name}-{key.hexdigest()[:16]}.kernel"


@cache
def _digest(package: Path) -> str:
    """Of all that a kernel in this package can be compiled from."""
    versions = [numba.__version__, llvmlite.__version__, sys.version]
    digest = hashlib.sha256(repr(versions).encode())
    here = Path(__file__)
    for source in [here, here.with_name("compiled.py"), Path(front.__file__)]:
        digest.update(source.read_bytes())
    for source in sorted(package.glob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:16]
