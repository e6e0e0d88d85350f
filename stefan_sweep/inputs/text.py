"""Text files, in the encodings and with the line ends that editors and spreadsheets write."""

import codecs
import re
import stat
from pathlib import Path

from stefan_sweep.basics.errors import InputError, located

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
BINARY_SIGNATURES = {
    b"PK\x03\x04": "an Excel workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook in the old .xls format or with a password",
    b"\x1f\x8b": "a gzip archive",
    b"MATLAB 5.0 MAT-file": "a MATLAB .mat file",
    b"MATLAB 7.3 MAT-file": "a MATLAB .mat file",
    b"\x93NUMPY": "a binary NumPy array",
}
CONTROL_CHARACTERS = [chr(code) for code in (*range(9), *range(14, 27), *range(28, 32))]
STRAY_BYTES = re.compile("[\udc80-\udcff]+")
DOS_END_OF_FILE = "\x1a"


def read_text(path: str | Path, limit_bytes: int) -> str:
    """The text of a file, without a byte-order mark and with "\\n" at the ends of lines."""
    data = read_bytes(path, limit_bytes)
    with located(f"{path} "):
        return decode(data)


def read_bytes(path: str | Path, limit_bytes: int) -> bytes:
    """The bytes of a file or a pipe. A file above the limit is refused unread."""
    try:
        status = Path(path).stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{path} is a folder. Name a file.")
        if status.st_size <= limit_bytes:
            with Path(path).open("rb") as file:
                data = file.read(limit_bytes + 1)  # a pipe does not tell its size
            if len(data) <= limit_bytes:
                return data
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


def decode(data: bytes) -> str:
    """The text that the bytes of a file stand for. Errors are worded to follow its path."""
    for signature, what in BINARY_SIGNATURES.items():
        if data.startswith(signature):
            raise InputError(f"is {what}, not text. Save it as plain text or CSV.")
    try:
        text = _characters(data).rstrip(DOS_END_OF_FILE)
    except UnicodeDecodeError:
        text = None
    if text is None or any(character in text for character in CONTROL_CHARACTERS):
        raise InputError("is binary or damaged, not text. Save it as plain text in UTF-8.")
    # Files that were joined or converted keep marks beyond the first.
    text = text.replace("\ufeff", "")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _characters(data: bytes) -> str:
    try:
        return data.decode(_encoding(data))
    except UnicodeDecodeError as error:
        if error.encoding != "utf-8":
            raise
    # Taking each stray byte on its own also reads a UTF-8 file that an older editor added to.
    return STRAY_BYTES.sub(_as_windows_1252, data.decode("utf-8", "surrogateescape"))


def _as_windows_1252(stray: re.Match[str]) -> str:
    return stray[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace")


def _encoding(data: bytes) -> str:
    for mark, encoding in BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # Digits and Latin letters leave the high bytes of a wide character zero.
    head = data[:4096]
    zero = tuple(2 * head[place::4].count(0) > len(head[place::4]) for place in range(4))
    match zero:
        case (False, True, True, True):
            return "utf-32-le"
        case (True, True, True, False):
            return "utf-32-be"
        case (False, True, False, _):
            return "utf-16-le"
        case (True, False, _, False):
            return "utf-16-be"
    return "utf-8"
