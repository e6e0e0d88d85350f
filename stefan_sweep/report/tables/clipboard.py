"""A table as text that a spreadsheet takes from the clipboard."""

import re

from stefan_sweep.datasets.rows import as_plain_text
from stefan_sweep.report.tables.model import Table
from stefan_sweep.report.wording import MISSING, SUPERSCRIPTS

_PLAIN = str.maketrans(f"−{SUPERSCRIPTS}", "--0123456789", "†‡")
_POWER = f"10(?=[{SUPERSCRIPTS}])"


def as_tabbed_text(table: Table) -> str:
    """The heads and the rows, with tabs between the cells, and numbers as a program reads them."""
    rows = [map(as_plain_text, table.heads), *(map(_cell, row) for row in table.rows)]
    return "".join("\t".join(row) + "\n" for row in rows)


def _cell(text: str) -> str:
    plain = re.sub(_POWER, "1e", re.sub(f"×{_POWER}", "e", text)).translate(_PLAIN)
    if re.fullmatch(r"-?[\d.,]+(e-?\d+)?", plain):
        return plain.replace(",", "")
    return "" if text == MISSING else as_plain_text(plain if plain.startswith("[") else text)
