"""A sweep asks for one file thousands of times. It is parsed once, and again when it is edited."""

import hashlib
import stat
import threading
import time
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any, TypeVar

from stefan_sweep.basics.errors import located
from stefan_sweep.inputs.text import read_bytes

Parsed = TypeVar("Parsed")

MOST_FILES = 32
# File systems round their timestamps, some to two seconds, so an edit may leave them unchanged.
SETTLING_SECONDS = 2.5

_digests: dict[Hashable, bytes] = {}
_parsed: dict[Hashable, Any] = {}
_lock = threading.Lock()


def parse_once(
    path: Path, limit_bytes: int, parse: Callable[..., Parsed], *options: Hashable
) -> Parsed:
    """`parse(content, *options)`, with the path put before its errors."""
    with _lock:
        stamp = _stamp(path)
        if (key := (_digests.get(stamp), parse, options)) in _parsed:
            return _parsed[key]
        data = read_bytes(path, limit_bytes)
        digest = hashlib.sha256(data).digest()
        if (key := (digest, parse, options)) not in _parsed:
            with located(f"{path} "):
                _parsed[key] = parse(data, *options)
            if len(_parsed) > MOST_FILES:
                del _parsed[next(iter(_parsed))]
        if stamp is not None:
            _digests[stamp] = digest
        return _parsed[key]


def _stamp(path: Path) -> Hashable:
    """What any edit would change, or None if only the content can tell."""
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    if stat.S_ISFIFO(status.st_mode):
        return status.st_dev, status.st_ino  # a pipe can be read only once
    if time.time() - status.st_ctime < SETTLING_SECONDS:
        return None
    return status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
