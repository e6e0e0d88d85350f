"""Tables as LaTeX floats that need only booktabs. A table too large for a page is set in parts."""

from collections.abc import Iterator
from dataclasses import replace

from stefan_sweep.report.tables.latex_text import escape
from stefan_sweep.report.tables.model import Column, Table
from stefan_sweep.report.wording import short_title

_HEADER = r"% To \input in a document with \usepackage{booktabs}."
_ROWS_PER_PAGE = 32
_COLUMN_GAP = 2
# How many digits fit across the text of the class article, at each size.
_SIZES = {r"\small": 72, r"\footnotesize": 78, r"\scriptsize": 83}


def as_latex(study_title: str, tables: list[Table]) -> str:
    """The text of a file with a float for each table, or for each part of one."""
    study_title = short_title(study_title)
    floats = [_table_float(study_title, part) for table in tables for part in _parts(table)]
    return "\n\n".join([_HEADER, *floats]) + "\n"


def _width(table: Table) -> float:
    """A table's estimated width, in widths of a digit."""

    def of_column(column: Column) -> float:
        return max(map(_length, [column.head, *column.cells])) + _COLUMN_GAP

    return sum(
        max([sum(map(of_column, columns)), *(_length(line) + _COLUMN_GAP for line in group)])
        for group, columns in table.groups
    )


def _length(text: str) -> float:
    """A text's estimated width, in widths of a digit."""
    narrow, wide = (sum(map(text.count, signs)) for signs in (" .,[]()ilt", "−×+=%N"))
    return len(text) - 0.4 * narrow + 0.6 * wide


def _parts(table: Table) -> Iterator[Table]:
    """Split a table by columns and by rows into parts that each fit a page."""
    parts = [
        [replace(column, cells=column.cells[top : top + _ROWS_PER_PAGE]) for column in columns]
        for columns in _fitting_columns(table)
        for top in range(0, len(table.rows), _ROWS_PER_PAGE)
    ]
    for number, columns in enumerate(parts, 1):
        title = f"{table.title}, part {number} of {len(parts)}" if parts[1:] else table.title
        yield Table(title, table.caption, columns, table.notes)


def _fitting_columns(table: Table) -> list[list[Column]]:
    """Sets of columns that fit across a page, each of which repeats the parameters.

    A group of two columns, such as a rate and its interval, is never split.
    """
    parameters = [column for column in table.columns if column.is_parameter]
    sets = [parameters]
    for group, columns in table.groups:
        values = [column for column in columns if not column.is_parameter]
        for together in [values] if group and len(values) <= 2 else [[value] for value in values]:
            too_wide = _width(replace(table, columns=sets[-1] + together)) > max(_SIZES.values())
            if too_wide and sets[-1] != parameters:
                sets.append(parameters)
            sets[-1] = sets[-1] + together
    return sets


def _table_float(study_title: str, table: Table) -> str:
    """One float, in the largest font at which the table fits."""
    size = next((size for size, space in _SIZES.items() if _width(table) <= space), r"\tiny")
    caption = f"{table.title} ({study_title}). {table.caption}"
    alignment = "".join("l" if column.is_text else "r" for column in table.columns)
    gaps = table.block_starts
    padding = 7 if _width(table) + 1.5 * len(table.columns) <= min(_SIZES.values()) else 4
    lines = [
        r"\begin{table}[!htbp]",
        rf"\caption[{{{escape(table.title)}}}]{{{escape(caption)}}}",
        rf"\smallskip\centering{size}\setlength{{\tabcolsep}}{{{padding}pt}}",
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\toprule",
        *(_group_headings(table) if table.has_groups else []),
        _row([escape(column.head) for column in table.columns]),
        r"\midrule",
        *(
            (r"\addlinespace " if number in gaps else "") + _row([_cell(text) for text in row])
            for number, row in enumerate(table.rows)
        ),
        r"\bottomrule",
        r"\end{tabular}",
        r"\par\smallskip\footnotesize\raggedright",
        *(rf"{escape(note)}\par" for note in table.notes),
        r"\end{table}",
    ]
    return "\n".join(lines)


def _group_headings(table: Table) -> list[str]:
    """The row of the groups' headings, and the rules below them."""
    headings, rules, first = [], [], 1
    for group, columns in table.groups:
        stacked = r"\\".join(map(escape, group))
        text = rf"\begin{{tabular}}[b]{{@{{}}c@{{}}}}{stacked}\end{{tabular}}" if group else ""
        headings.append(rf"\multicolumn{{{len(columns)}}}{{c}}{{{text}}}")
        if group:
            rules.append(rf"\cmidrule(lr){{{first}-{first + len(columns) - 1}}}")
        first += len(columns)
    return [_row(headings), "".join(rules)]


def _cell(text: str) -> str:
    """A cell's LaTeX. Footnote marks hang outside the column, so that digits stay aligned."""
    number = text.rstrip("†‡")
    marks = text[len(number) :]
    return escape(number) + (rf"\rlap{{{escape(marks)}}}" if marks else "")


def _row(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"
