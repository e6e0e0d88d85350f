"""Reading a user's file: its bytes, its text, and a cache of what was parsed from it."""

import hashlib
import re
import stat
import threading
import time
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any, TypeVar

from stefan_sweep.basics.errors import InputError, located

Parsed = TypeVar("Parsed")

# chardet counts an encoding with a byte-order mark (BOM) as one of its own.
ENCODINGS_WITH_BOM = ("utf-8-sig", "utf-16", "utf-32")
ENCODINGS = ("utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be", "cp1252")
BINARY_SIGNATURES = {
    b"PK\x03\x04": "an Excel workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook in the old .xls format or with a password",
    b"\x1f\x8b": "a gzip archive",
    b"MATLAB 5.0 MAT-file": "a MATLAB .mat file",
    b"MATLAB 7.3 MAT-file": "a MATLAB .mat file",
    b"\x93NUMPY": "a binary NumPy array",
}
# Control characters, and U+0A00, which is a line end in the wrong byte order.
NEVER_IN_TEXT = re.compile("[\0-\x08\x0e-\x1a\x1c-\x1f\u0a00]")

MOST_CACHED_FILES = 32
# File systems round their timestamps, some to two seconds, so an edit may leave them unchanged.
TIMESTAMP_SECONDS = 2.5

_digests: dict[Hashable, bytes] = {}
_parsed: dict[Hashable, Any] = {}
_lock = threading.Lock()


def read_bytes(path: str | Path, limit_bytes: int) -> bytes:
    """Return the bytes of a file or a pipe. A file above the limit is refused unread."""
    try:
        with Path(path).open("rb") as file:
            # A pipe does not tell its size, so the length of the data is checked too.
            fits = Path(path).stat().st_size <= limit_bytes
            if fits and len(data := file.read(limit_bytes + 1)) <= limit_bytes:
                return data
    except IsADirectoryError:
        raise InputError(f"{path} is a folder. Name a file.") from None
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{path} does not exist. Check the name and the folder.") from None
    except OSError as error:
        raise InputError(
            f"{path} cannot be read: {error.strerror}. Check its name and its permissions."
        ) from None
    raise InputError(
        f"{path} is larger than the limit of {limit_bytes / 1e6:g} MB. "
        "Check that it is the right file, or make it smaller."
    )


def read_text(path: str | Path, limit_bytes: int) -> str:
    """Return the text of a file, as `decode` gives it."""
    data = read_bytes(path, limit_bytes)
    with located(f"{path} "):
        return decode(data)


def decode(data: bytes) -> str:
    """Turn a file's bytes into text that has no BOM, and a line feed at the end of each line.

    A byte that the encoding lacks becomes U+FFFD. Errors are worded to follow the file's path.
    """
    import chardet  # slow to import, and workers read no files

    for signature, what in BINARY_SIGNATURES.items():
        if data.startswith(signature):
            raise InputError(f"is {what}, not text. Save it as plain text or CSV.")
    # DOS ends a file with Ctrl-Z. All else is examined, since the only accent may come last.
    encoding = chardet.detect(
        data.rstrip(b"\x1a"),
        include_encodings=ENCODINGS + ENCODINGS_WITH_BOM,
        max_bytes=len(data) + 1,
    )["encoding"]
    text = data.decode(encoding, "replace").rstrip("\x1a") if encoding else None
    if text is None or text.endswith("\ufffd") or NEVER_IN_TEXT.search(text):
        raise InputError(
            "is binary or damaged, or its encoding is in doubt. Save it as plain text in UTF-8 "
            "with a BOM, which Excel calls CSV UTF-8."
        )
    # Joined files have a BOM each. Among Windows-1252, that of UTF-8 reads as three letters.
    text = text.replace("\ufeff", "").replace("ï»¿", "")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def parse_once(
    path: Path, limit_bytes: int, parse: Callable[..., Parsed], *options: Hashable
) -> Parsed:
    """Return `parse(content, *options)`, with the path put before its errors.

    A sweep asks for one file thousands of times. So the result is cached by the content's
    digest, and the file is opened again only if it may have been edited.
    """
    with _lock:
        version = _version(path)
        if (key := (_digests.get(version), parse, options)) in _parsed:
            return _parsed[key]
        data = read_bytes(path, limit_bytes)
        digest = hashlib.sha256(data).digest()
        if (key := (digest, parse, options)) not in _parsed:
            with located(f"{path} "):
                _parsed[key] = parse(data, *options)
            if len(_parsed) > MOST_CACHED_FILES:
                del _parsed[next(iter(_parsed))]
        if version is not None:
            _digests[version] = digest
        return _parsed[key]


def _version(path: Path) -> Hashable:
    """Return a value that any edit of the file changes, or None if only its content can tell."""
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    if stat.S_ISFIFO(status.st_mode):
        return status.st_dev, status.st_ino  # a pipe can be read only once
    if time.time() - status.st_ctime < TIMESTAMP_SECONDS:
        return None
    return status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
