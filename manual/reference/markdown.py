"""The few pieces of Markdown that the reference needs."""

import re
from collections.abc import Iterable, Sequence


def document(*blocks: str) -> str:
    return "\n\n".join(filter(None, blocks)) + "\n"


def code(text: str, language: str = "") -> str:
    return f"```{language}\n{text}\n```"


def names(words: Iterable[object]) -> str:
    return ", ".join(f"`{word}`" for word in words)


def prose(text: str) -> str:
    """Text on one line, in which only `code` is markup."""
    parts = " ".join(text.split()).split("`")
    parts[::2] = [re.sub(r"([*<$\\]|(?<!\w)_)", r"\\\1", part) for part in parts[::2]]
    return "`".join(parts)


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [" | ".join(cell.replace("|", r"\|") for cell in row) for row in [header, *rows]]
    if len(lines) == 1:
        return ""
    first, *others = (f"| {line} |" for line in lines)
    return "\n".join([first, "|---" * len(header) + "|", *others])
