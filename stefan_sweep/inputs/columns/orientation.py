"""Numbers that were saved along rows, as MATLAB does, are turned into columns."""

from collections.abc import Sequence
from itertools import pairwise

from stefan_sweep.inputs.columns.dialect import is_missing, is_number, rough_value
from stefan_sweep.inputs.columns.grid import MOST_TURNED_ROWS, Grid, Row
from stefan_sweep.inputs.columns.heading import counted_shape
from stefan_sweep.inputs.columns.wanted import Wanted

SAMPLED_CELLS = 500
# So many numbers in so few rows are no list of records.
MANY_CELLS = 8
NEAR_UNIT_AREA = 0.05

READ_ALONG = (
    "was read as a row of values. If it is one record, name its columns in a header and set column."
)
READ_DOWN = (
    "was read as one record, and the values down the columns. If they run along the rows, "
    "start each row with a name, and set {keys} to those names."
)


def upright(grid: Grid, wanted: Sequence[Wanted]) -> tuple[Grid, list[str]]:
    """The grid with each quantity in a column, and a notice if that was in doubt."""
    if not 0 < len(grid) <= MOST_TURNED_ROWS:
        return grid, []
    rows = [grid.first_cells(index, SAMPLED_CELLS) for index in range(len(grid))]
    start = _first_long_row(rows)
    if start is None or not all(_is_title(grid, index, start) for index in range(start)):
        return grid, []
    body = rows[start:]
    above = rows[start - 1] if start else grid.comment_above(0)
    header = above if _heads_columns(above, body) else []
    names = above if len(above) == len(body) and not header else []
    along, sure = _runs_along(header, names, body, wanted)
    if not along:
        keys = " and ".join(want.key for want in wanted)
        return grid, [] if sure else [grid.remark([start], READ_DOWN.format(keys=keys))]
    has_labels = bool(start and header) and len(header) == len(body[0])
    turned = grid.turned(start - has_labels, _has_row_numbers(header, body), names)
    return turned, [] if sure else [grid.remark([start], READ_ALONG)]


def _numbers(row: Row) -> Row:
    return [cell for cell in row if is_number(cell) or is_missing(cell)]


def _first_long_row(rows: list[Row]) -> int | None:
    """Where the rows begin that end the file and hold about as many numbers as any."""
    counts = [len(_numbers(row)) for row in rows]
    start = len(rows)
    while start and counts[start - 1] >= 2 and 2 * counts[start - 1] > max(counts):
        start -= 1
    return start if start < len(rows) else None


def _is_title(grid: Grid, index: int, start: int) -> bool:
    """Whether a row holds no values, as words do, and the count of the cells below."""
    row = grid.first_cells(index, SAMPLED_CELLS)
    if shape := counted_shape(row):
        return len(_numbers(grid.row(start))) in shape
    words = [cell for cell in row if cell and not is_number(cell)]
    return bool(words) and all(cell.isdecimal() for cell in _numbers(row))


def _heads_columns(row: Row, body: list[Row]) -> bool:
    return not counted_shape(row) and len(row) > 1 and len(row) >= len(body[0]) - 1


def _has_row_numbers(header: Row, body: list[Row]) -> bool:
    """Whether the first column is the one that R or pandas adds, below no name."""
    if not header or not all(row[0].isdecimal() for row in body):
        return False
    return not header[0] or (len(header) < len(body[0]) and all(n[-1:].isdigit() for n in header))


def _runs_along(
    header: Row, names: Row, body: list[Row], wanted: Sequence[Wanted]
) -> tuple[bool, bool]:
    """Whether each row is one quantity, and whether that is beyond doubt."""

    def names_a_quantity(name: str) -> bool:
        return any(want.is_called(name) or want.is_chosen_as(name) for want in wanted)

    if any(map(names_a_quantity, header)):
        return False, True
    numbers = [_numbers(row) for row in body]
    count = len(numbers[0])
    labels = [next(filter(None, row)) for row in body]
    if count >= len(body) and not _numbers(labels):
        known = sum(map(names_a_quantity, set(labels)))
        if known >= len(wanted):
            return True, True
        if known and len(body) == len(wanted) and not header:
            return count > len(body), count > len(body)
    if any(want.choice for want in wanted):
        return False, bool(header) or count < max(MANY_CELLS, 2 * len(body))
    if len(names) == len(wanted) < count and all(map(names_a_quantity, names)):
        return True, True
    if len(body) == len(wanted) + 1 and count > 2 and _counts_up(numbers[0]):
        numbers = numbers[1:]
    if len(numbers) != len(wanted) or count <= len(wanted):
        return False, True
    if len(wanted) > 1 and count < MANY_CELLS and not _is_sorted(numbers[0]):
        return False, True
    if count == len(wanted) + 1 and _could_be_numbered_records(numbers):
        index, *columns = map(list, zip(*numbers, strict=False))
        if header or _has_unit_area(columns, wanted):
            return False, bool(header)
        return _has_unit_area(numbers, wanted) or not _counts_up(index) or len(index) == 1, False
    return True, not header


def _counts_up(cells: Row) -> bool:
    return any(cells == [str(first + step) for step in range(len(cells))] for first in (0, 1))


def _is_sorted(cells: Row) -> bool:
    steps = [right - left for left, right in pairwise(map(rough_value, cells))]
    return not (any(step > 0 for step in steps) and any(step < 0 for step in steps))


def _could_be_numbered_records(numbers: list[Row]) -> bool:
    first = [row[0] for row in numbers]
    return all(map(str.isdecimal, first)) and len(set(first)) == len(first)


def _has_unit_area(quantities: list[Row], wanted: Sequence[Wanted]) -> bool:
    """Whether the second of two quantities is a density over the first, and has the mass of one."""
    if not wanted[-1].is_density or len(quantities) != 2:
        return False
    points = sorted(zip(*(map(rough_value, cells) for cells in quantities), strict=False))
    area = sum((x1 - x0) * (y0 + y1) / 2 for (x0, y0), (x1, y1) in pairwise(points))
    return abs(area - 1) < NEAR_UNIT_AREA
