"""Tables in Markdown, aligned so that they also read well as plain text."""

import re

from stefan_sweep.report.tables.model import Column, Table

_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;"})
# A bracket is markup only where a link's target follows, and an underscore only at a word's edge.
_MARKUP = re.compile(r"[\\`*|#~${}@]|(?<=\])[(\[:]|(?<![^\W_])_|_(?![^\W_])|:(?=//)|(?<=www)\.")


def escape(text: str) -> str:
    """The text with all that Markdown or HTML would take for markup escaped."""
    return _MARKUP.sub(r"\\\g<0>", text).translate(_ENTITIES)


def as_markdown(study_title: str, tables: list[Table]) -> str:
    """The text of a file with the study's title, and a section for each table."""
    blocks = [f"# {escape(study_title)}"]
    for table in tables:
        columns = list(map(_column, table.columns, table.heads))
        grid = "\n".join(f"| {' | '.join(line)} |" for line in zip(*columns, strict=True))
        blocks += [f"## {escape(table.title)}", escape(table.caption), grid]
        blocks += map(escape, table.notes)
    return "\n\n".join(blocks) + "\n"


def _column(column: Column, head: str) -> list[str]:
    """A column's lines, padded to one width: its heading, its rule and its cells."""
    texts = [escape(text) for text in (head, *column.cells)]
    width = max(3, *map(len, texts))
    first, *cells = (text.ljust(width) if column.is_text else text.rjust(width) for text in texts)
    return [first, "-" * (width - 1) + ("-" if column.is_text else ":"), *cells]
