"""Rows that sum up other rows, known by their labels or by their values."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stefan_sweep.inputs.columns.labels import ANY, Label

Values = NDArray[np.float64]

STATISTICS: dict[str, Callable[[Values], Iterable[Any]]] = {
    "sum": lambda values: [values.sum()],
    "mean": lambda values: [values.mean()],
    "count": lambda values: [len(values)],
    "deviation": lambda values: [values.std(), values.std(ddof=1)],
    "variance": lambda values: [values.var(), values.var(ddof=1)],
    "minimum": lambda values: [values.min()],
    "maximum": lambda values: [values.max()],
    "median": lambda values: [np.median(values)],
}
# A true value may well equal the least, the greatest or the middle one.
TELLING_STATISTICS = ("sum", "mean", "count", "deviation")
MOST_UNLABELLED_ROWS = 5
MOST_LABELS_TRIED = 100
SHARE_OF_A_CATEGORY = 0.2
COARSEST_ROUNDING = 0.005
# The terms of a sum and its digits: with so many together, chance does not make it fit.
TERMS_AND_DIGITS = 8
CHANCE_OF_A_SURE_MEAN = 1e-6
CHANCE_OF_A_LIKELY_MEAN = 1e-3


@dataclass
class Summaries:
    """Rows to leave out for their `labelled` or `unlabelled` signs, and rows kept in doubt."""

    labelled: list[int] = field(default_factory=list)
    unlabelled: list[int] = field(default_factory=list)
    labelled_in_doubt: list[int] = field(default_factory=list)
    unlabelled_in_doubt: list[int] = field(default_factory=list)


def find_summaries(values: Values, labels: dict[int, Label]) -> Summaries:
    """The summaries among rows of values, some of which have `labels`."""
    found = Summaries()
    with np.errstate(all="ignore"):
        if 0 < len(labels) < len(values):
            _find_labelled(values, labels, found)
        for direction in (1, -1):
            rows = np.delete(np.arange(len(values)), found.labelled + found.unlabelled)
            _find_unlabelled(values, rows[::direction], found)
    doubted = set(found.labelled_in_doubt) - set(found.unlabelled)
    found.labelled_in_doubt = list(doubted)
    found.unlabelled_in_doubt = list(set(found.unlabelled_in_doubt) - doubted)
    return found


def _find_labelled(values: Values, labels: dict[int, Label], found: Summaries) -> None:
    others = np.delete(np.arange(len(values)), list(labels))
    first, last = int(others[0]), int(others[-1])
    within = defaultdict(list)
    for row, label in labels.items():
        if first < row < last:
            within[label].append(row)
    groups = np.split(others, np.flatnonzero(np.diff(others) > 1) + 1) if within else []
    starts = np.array([group[0] for group in groups])

    def beside(row: int) -> list[Values]:
        below = int(np.searchsorted(starts, row))
        return [values[group] for group in groups[max(0, below - 1) : below + 1]]

    def fits_a_group(row: int) -> bool:
        return any(_fits(labels[row].statistic, values[row], group) for group in beside(row))

    names, categories = set(), set()
    for label, rows in within.items():
        tried = rows[:MOST_LABELS_TRIED]
        possible = label.plain or label.statistic in ("sum", "mean")
        if not possible or 2 * sum(map(fits_a_group, tried)) <= len(tried):
            names.add(label)  # a bank called Total, or a rating called Average
            if len(rows) > max(2, SHARE_OF_A_CATEGORY * len(values)):
                categories.add(label)
            elif label.plain:
                found.labelled_in_doubt += rows
            continue
        ends = [row for row in (first - 1, last + 1) if labels.get(row) == label]
        repeated = len(rows) > 1 or any(map(fits_a_group, ends))
        for row in rows:
            sure = label.plain or repeated or any(_is_sure(values[row], g) for g in beside(row))
            left_out = sure and (fits_a_group(row) or (label.plain and repeated))
            (found.labelled if left_out else found.labelled_in_doubt).append(row)

    kept = np.setdiff1d(np.arange(first, last + 1), found.labelled)
    for outwards in (range(last + 1, len(values)), range(first - 1, -1, -1)):
        for step, row in enumerate(outwards[:MOST_LABELS_TRIED]):
            label, bases = labels[row], [values[kept], *beside(row)]
            if label in names:
                left_out = any(_is_sure(values[row], base) for base in bases)
            else:
                # In a table, `mean` or `median` may name one of the points.
                by_name = label.plain and (values.shape[1] == 1 or label.statistic == "sum")
                left_out = by_name or any(_fits(label.statistic, values[row], b) for b in bases)
            if left_out:
                found.labelled += outwards[step:]
                break
            kept = np.append(kept, row)
            if label.telling and label not in categories:
                found.labelled_in_doubt.append(row)


def _find_unlabelled(values: Values, rows: NDArray[np.intp], found: Summaries) -> None:
    """Look at the last of `rows`, where a spreadsheet's AutoSum leaves its results."""
    ordered = values[rows]
    # The fewest rows first: a true value may be near the mean of those before it.
    for count in range(1, min(MOST_UNLABELLED_ROWS, len(rows) - 2) + 1):
        base, tail = ordered[:-count], ordered[-count:]
        if (
            _fits(ANY, tail[0], base)
            and all(any(_fits(name, row, base) for name in STATISTICS) for row in tail[1:])
            and any(_is_sure(row, base) for row in tail)
        ):
            found.unlabelled += rows[-count:].tolist()
            # A count or a mean may have taken in the sum above it.
            return _find_unlabelled(values, rows[:-count], found)
    if len(rows) > 2 and _is_likely(ordered[-1], ordered[:-1]):
        found.unlabelled_in_doubt.append(int(rows[-1]))


def _fits(statistic: str, row: Values, base: Values) -> bool:
    """Whether a row is that statistic of `base` in every column, as far as rounding shows."""
    if statistic == ANY:
        return len(base) > 1 and any(_fits(name, row, base) for name in TELLING_STATISTICS)
    # Among equal values, any one is the mean and the greatest.
    if statistic not in ("sum", "count") and (base == base[0]).all():
        return False
    return all(
        any(
            abs(value - result) <= _tolerance(statistic, value, column)
            for result in STATISTICS[statistic](column)
        )
        for value, column in zip(row, base.T, strict=True)
    )


def _tolerance(statistic: str, value: float, column: Values) -> float:
    if statistic == "count":
        return 0
    rounding = _last_place(value) / 2
    if statistic == "sum":
        # A spreadsheet adds up more digits than it saves, and an array may add in float32.
        rounding += math.sqrt(len(column)) * _finest_place(column) + 1e-6 * abs(value)
    return min(rounding, COARSEST_ROUNDING * abs(value)) + 1e-12 * abs(value)


def _is_sure(row: Values, base: Values) -> bool:
    """Whether a row fits the sum, the mean or the count of `base` beyond chance."""
    if _fits("sum", row, base):
        terms = int(np.count_nonzero(base, axis=0).max())
        # In 1, 2, 4, 8, … each is about the sum of those before.
        doubling = np.allclose(row, 2 * base.max(axis=0), rtol=0.02, atol=0)
        return terms > 1 and terms + sum(map(_digits, row)) >= TERMS_AND_DIGITS and not doubling
    if _fits("count", row, base):
        return len(base) >= TERMS_AND_DIGITS and bool((row > 2 * base.max(axis=0)).all())
    chance = _chance_of_mean(row, base)
    if chance < CHANCE_OF_A_LIKELY_MEAN and len(base) >= TERMS_AND_DIGITS:
        return chance < CHANCE_OF_A_SURE_MEAN or _last_place(row[0]) < _finest_place(base[:, 0])
    return chance < CHANCE_OF_A_SURE_MEAN


def _is_likely(row: Values, base: Values) -> bool:
    if np.allclose(row, base.sum(axis=0), rtol=1e-9, atol=0):
        return bool(np.count_nonzero(base, axis=0).max() > 1)
    if _fits("count", row, base):
        return len(base) > 2 and bool(np.all(base % 1))
    return _chance_of_mean(row, base) < CHANCE_OF_A_LIKELY_MEAN


def _chance_of_mean(row: Values, base: Values) -> float:
    """About how often a true value would come as near to the mean."""
    # The centre of evenly spread values is their mean, and no summary.
    if not _fits("mean", row, base) or (len(base) > 2 and _fits("median", row, base)):
        return 1
    columns = zip(row, base.T, strict=True)
    return float(math.prod(_tolerance("mean", v, column) / column.std() for v, column in columns))


def _decimal(value: float) -> Decimal:
    return Decimal(f"{value:.15g}").normalize()


def _digits(value: float) -> int:
    return len(_decimal(value).as_tuple().digits)


def _finest_place(column: Values) -> float:
    return min(map(_last_place, column[:20]))


def _last_place(value: float) -> float:
    return 10.0 ** min(0, int(_decimal(value).as_tuple().exponent))
