"""The types of the `cluster` block's values. Times and sizes mean what they mean to sbatch."""

import math
import re
import shlex
from typing import Any

from stefan_sweep.basics.errors import InputError
from stefan_sweep.inputs.lists import sequence
from stefan_sweep.inputs.values import TEXT, ValueType, shown

MEBIBYTE = 2**20
_SIZE = r"(\d+(?:\.\d+)?) ?(?:([KMGTkmgt])(?:[iI]?[Bb])?)?"

# These sbatch options would hide a job from the run, or make it something other than one worker.
_RESERVED_OPTIONS = re.compile(
    r"(?:^|\s)(--(?:array|clusters?|error|job-name|output|test-only|wait|wrap)(?=$|[=\s])|-[aeJMoW])"
)


def _matching(pattern: str, what: str, remedy: str, *, numeric: bool = False) -> ValueType:
    """The type of a text that matches `pattern`. If `numeric`, the schema admits integers too.

    Any other value is refused as not being `what`, with the `remedy`.
    """

    def convert(key: str, value: Any) -> str:
        text = str(value).strip() if type(value) in (str, int, float) else ""
        if not re.fullmatch(pattern, text, re.ASCII):
            raise InputError(f"{key} = {shown(value)} is not {what}. {remedy}")
        return text

    kinds = ["string", "integer"] if numeric else "string"
    return ValueType(convert, {"type": kinds, "pattern": f"^(?:{pattern})$"})


def _any_case(word: str) -> str:
    """A pattern for `word` in any case, since a JSON schema's patterns take no flags."""
    return "".join(f"[{letter.upper()}{letter}]" for letter in word)


# A walltime stays a text, which `kind: slurm` hands to sbatch as it was typed.
WALLTIME = _matching(
    rf"(?:\d{{1,5}}-)?\d{{1,7}}(?::\d{{1,7}}){{0,2}}|-1|{_any_case('unlimited')}|{_any_case('infinite')}",
    "a time that sbatch accepts",
    "Write minutes (90), minutes:seconds, hours:minutes:seconds (1:30:00), days-hours (2-12), "
    "days-hours:minutes, days-hours:minutes:seconds or UNLIMITED.",
    numeric=True,
)
NAME = _matching(
    r"\w[\w.,:@+/-]*",
    "a plain name",
    "Use only letters, digits and _ . , : @ + / -, with no spaces.",
    numeric=True,
)
HOST = _matching(r"\w[\w.-]*", "a host name or IPv4 address", "Write one such as login1.")
ADDRESS = _matching(
    r"(?:(?:tcp|tls)://)?(?:\w[\w.-]*|\[[\da-fA-F:]+\]):\d{1,5}",
    "a scheduler's address",
    "Write one such as tcp://login1:8786 or tls://login1:8786.",
)
_SIZE_TEXT = _matching(
    _SIZE, "an amount of memory", "Write one such as 32GB or 500MB.", numeric=True
)
_PORTS_TEXT = _matching(
    r"\d{1,5}(?:-\d{1,5})?", "a range of ports", "Write one such as 9000-9100.", numeric=True
)


def _ports(key: str, value: Any) -> range:
    """One port, or those from a first to a last."""
    ends = [int(end) for end in _PORTS_TEXT.convert(key, value).split("-")]
    if not 0 < ends[0] <= ends[-1] < 2**16:
        raise InputError(
            f"{key} = {shown(value)} is out of range. Give ports from 1 to 65535, the lower first."
        )
    return range(ends[0], ends[-1] + 1)


def mebibytes(size: str) -> float:
    """The MiB in a size such as 32GB. Units are powers of 1024, and by default MiB."""
    number, unit = re.findall(_SIZE, size)[0]
    return float(number) * 1024.0 ** ("KMGT".index(unit.upper() or "M") - 1)


def _memory(key: str, value: Any) -> int:
    """A size in bytes, rounded up to whole MiB."""
    size = mebibytes(_SIZE_TEXT.convert(key, value))
    if not 64 <= size <= 2**30:
        raise InputError(
            f"{key} = {shown(value)} is out of range. Give a worker from 64MB to 1024TB, "
            "as in 32GB. A number with no unit counts megabytes, as it does for sbatch."
        )
    return math.ceil(size) * MEBIBYTE


def _line(key: str, value: Any) -> str:
    """One line of printable text, which can add no second line to a script."""
    text = TEXT.convert(key, value).strip()
    if not text.isprintable():
        raise InputError(f"{key} = {shown(value)} is not one line of text. Write it on one line.")
    return text


def sbatch_directive(key: str, value: Any) -> str:
    """A line of sbatch options without its `#SBATCH`, checked not to have a reserved one."""
    text = _line(key, value).removeprefix("#SBATCH").strip()
    if not text.startswith("-"):
        raise InputError(
            f"{key} = {shown(value)} is not an sbatch option. Write one such as --qos=long. "
            "Shell lines go under setup."
        )
    if reserved := _RESERVED_OPTIONS.search(text):
        raise InputError(
            f"{key} = {shown(value)} cannot be used: the run could not follow a job "
            f"with your own {reserved[1]}. Leave it out."
        )
    check_quotes(key, text)
    return text


def check_quotes(key: str, text: str) -> None:
    """Raise `InputError` unless `text` can be split into words as a shell would."""
    try:
        shlex.split(text, comments=True)
    except ValueError as error:
        raise InputError(f"{key} = {shown(text)} cannot be read: {error}. Mend it.") from None


def _program(key: str, value: Any) -> str | tuple[str, ...]:
    """A program's path or name, or the words of a command."""
    if not isinstance(value, list | tuple):
        return _line(key, value)
    if not value:
        raise InputError(f"{key} = [] is empty. Give words, as in [apptainer, exec, IMG, python].")
    return tuple(_line(key, word) for word in value)


def walltime_seconds(text: str) -> int | None:
    """The seconds in a walltime that `WALLTIME` has checked, or None if it sets no limit."""
    if not text[0].isdecimal():
        return None
    days, _, clock = text.rpartition("-")
    parts = [int(part) for part in clock.split(":")]
    units = (3600, 60, 1) if days or len(parts) == 3 else (60, 1)
    return 86_400 * int(days or 0) + sum(map(int.__mul__, parts, units)) or None


def _lines(item: ValueType) -> ValueType:
    """The type of one `item` or a list of them. Unlike `sequence`, it admits an empty list."""
    some = sequence(item)
    return ValueType(
        lambda key, value: () if value == [] else some.convert(key, value),
        {"anyOf": [item.schema, {"type": "array", "items": item.schema}]},
    )


MEMORY = ValueType(_memory, _SIZE_TEXT.schema)
PORTS = ValueType(_ports, _PORTS_TEXT.schema)
PATH = ValueType(_line, TEXT.schema)
PROGRAM = ValueType(_program, sequence(TEXT).schema)
DIRECTIVES = _lines(ValueType(sbatch_directive, TEXT.schema))
ANY_DIRECTIVES = _lines(PATH)
SHELL_LINES = _lines(TEXT)
