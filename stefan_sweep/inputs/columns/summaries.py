"""Rows that summarise other rows, such as a total or a mean, known by their labels or values.

A summary that is read as a value spoils a density, and so does a value that is left out. So a row
is left out only on strong signs, and weaker ones keep it with a notice. docs/densities.md lists
the signs under "Numbers that are no values". Arrays of rows have the shape (rows, columns).
"""

import math
import re
from collections import defaultdict
from collections.abc import Callable
from decimal import Decimal, DecimalTuple
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

IF_A_VALUE = "If it is a value, move it among the others, and rename it if it has a name."
LEFT_OUT = f"was left out as a summary of other rows, such as their sum. {IF_A_VALUE}"
IN_DOUBT = f"was read as a value. If it is a summary of other rows, remove it. {IF_A_VALUE}"

STATISTICS: dict[str, Callable[[Floats], list[float]]] = {
    "sum": lambda values: [values.sum()],
    "mean": lambda values: [values.mean()],
    "count": lambda values: [len(values)],
    "deviation": lambda values: [values.std(), values.std(ddof=1)],
    "variance": lambda values: [values.var(), values.var(ddof=1)],
    "minimum": lambda values: [values.min()],
    "maximum": lambda values: [values.max()],
    "median": lambda values: [float(np.median(values))],
}
# An unspecified statistic, and those that it may be. A true value may well equal the others.
ANY, ANY_OF = "any", ("sum", "mean", "count", "deviation")

# Words that hardly ever name a bank, in the languages of the commoner spreadsheets.
SURE_WORDS = {
    "sum": "total totals totaux totale totali totaal totalt subtotal sum summe gesamt gesamtsumme "
    "gesamtergebnis zwischensumme insgesamt ergebnis somme somma suma soma summa razem yhteensä "
    "celkem összesen toplam итого всего сумма 合計 合计 总计 総計 합계",
    "mean": "mean average avg mittelwert durchschnitt moyenne promedio média gemiddelde średnia "
    "среднее 平均 平均值",
    "median": "median médiane mediana mediaan",
    "count": "count anzahl nobs aantal recuento conteggio",
    "deviation": "std stdev stddev deviation standardabweichung stabw écart ecart",
    "variance": "variance varianz",
    "minimum": "minimum",
    "maximum": "maximum",
    ANY: "skewness kurtosis quartile quantile percentile stderr iqr",
}
# Words that may as well be a name, a ticker or a country's code.
DOUBTFUL_WORDS = {
    "mean": "media mittel",
    "count": "n nombre observations",
    "deviation": "sd",
    "variance": "var",
    "minimum": "min",
    "maximum": "max",
    ANY: "all overall range mode se sem error % qu",
}
QUALIFIERS = "grand sub général general generale geral overall standard st dev type sample value"
COMPANY_FORMS = "sa se ag nv plc inc ltd llc corp co gmbh spa bank group holdings capital energies"

SURE_STATISTIC = {word: name for name, words in SURE_WORDS.items() for word in words.split()}
STATISTIC = {word: name for name, words in DOUBTFUL_WORDS.items() for word in words.split()}
STATISTIC |= SURE_STATISTIC
WORD = re.compile(r"[^\W\d_]+|%")
IN_BRACKETS = re.compile(r"\(.*?\)|\[.*?\]")

MOST_UNLABELLED_ROWS = 5
MOST_LABELS_TRIED = 100
# A label that so many of the rows have is a category, such as a rating called Average.
SHARE_OF_A_CATEGORY = 0.2
COARSEST_ROUNDING = 0.005
# A sum does not fit by chance if its terms and its digits are together so many.
TERMS_AND_DIGITS = 8
CHANCE_OF_A_SURE_MEAN = 1e-6
CHANCE_OF_A_LIKELY_MEAN = 1e-3


class Label(NamedTuple):
    """The statistic that a row's words claim it to be.

    If the label `is_sure`, as `Total` is, the words alone may suffice. Otherwise, as for `Max` or
    `Total assets`, the value must fit too. One that `is_short`, as `N` is, is so often a name
    that it gets no notice where the value does not fit.
    """

    statistic: str
    is_sure: bool = False
    is_short: bool = False


def may_be_label(cell: str) -> bool:
    """Tell whether a cell has a statistic's word. This is quicker than `read_label`."""
    return not STATISTIC.keys().isdisjoint(WORD.findall(cell.casefold()))


def read_label(text: str) -> Label | None:
    """Read a row's words as a label. A company's name, such as `Total SA`, is none."""
    text = IN_BRACKETS.sub(" ", text.casefold())
    words = WORD.findall(text.replace("s.a", "sa"))
    known = [word for word in words if word in STATISTIC]
    if not known or (len(words) > 1 and words[-1] in COMPANY_FORMS.split()):
        return None
    word, has_digit = max(known, key=SURE_STATISTIC.__contains__), re.search(r"\d", text)
    is_alone = all(other in known or other in QUALIFIERS.split() for other in words)
    if word in SURE_STATISTIC:
        return Label(STATISTIC[word], is_sure=is_alone and not has_digit)
    # `N26` is a bank, but pandas's `25%` and R's `1st Qu.` are labels.
    if len(word) < 3 and (not is_alone or (has_digit and word not in ("%", "qu"))):
        return None
    return Label(STATISTIC[word], is_short=len(word) < 3)


def is_summary_name(cell: str) -> bool:
    """Tell whether a cell's words alone mark its row as a summary."""
    return may_be_label(cell) and (label := read_label(cell)) is not None and label.is_sure


class Summaries(NamedTuple):
    """The rows to leave out, and the rows that are kept with a notice."""

    left_out: list[int]
    in_doubt: list[int]


def find_summaries(values: Floats, labels: dict[int, Label]) -> Summaries:
    """Find the summaries among rows of values. `labels` are by row, in rising order."""
    found = Summaries([], [])
    with np.errstate(all="ignore"):
        if 0 < len(labels) < len(values):
            _find_labelled(values, labels, found)
        for direction in (1, -1):
            rows = np.delete(np.arange(len(values)), found.left_out)
            _find_unlabelled(values, rows[::direction], found)
    return Summaries(found.left_out, list(set(found.in_doubt) - set(found.left_out)))


def _find_labelled(values: Floats, labels: dict[int, Label], found: Summaries) -> None:
    """Judge the labelled rows: first the subtotals between values, then the rows at either end.

    A *group* is a run of rows with no label.
    """
    unlabelled = np.delete(np.arange(len(values)), list(labels))
    first, last = int(unlabelled[0]), int(unlabelled[-1])
    inner_rows = defaultdict(list)
    for row, label in labels.items():
        if first < row < last:
            inner_rows[label].append(row)
    groups = np.split(unlabelled, np.flatnonzero(np.diff(unlabelled) > 1) + 1)
    starts = np.array([group[0] for group in groups])

    def groups_beside(row: int) -> list[Floats]:
        below = int(np.searchsorted(starts, row))
        return [values[group] for group in groups[max(0, below - 1) : below + 1]]

    def fits_a_group(row: int) -> bool:
        return any(_fits(labels[row].statistic, values[row], g) for g in groups_beside(row))

    names, categories = set(), set()
    for label, rows in inner_rows.items():
        tried = rows[:MOST_LABELS_TRIED]
        may_be_subtotal = label.is_sure or label.statistic in ("sum", "mean")
        if not may_be_subtotal or 2 * sum(map(fits_a_group, tried)) <= len(tried):
            names.add(label)  # a bank called Total, or a rating called Average
            if len(rows) > max(2, SHARE_OF_A_CATEGORY * len(values)):
                categories.add(label)
            elif label.is_sure:
                found.in_doubt.extend(rows)
            continue
        ends = [row for row in (first - 1, last + 1) if labels.get(row) == label]
        is_repeated = len(rows) > 1 or any(map(fits_a_group, ends))
        for row in rows:
            if label.is_sure or is_repeated:
                is_subtotal = (label.is_sure and is_repeated) or fits_a_group(row)
            else:
                is_beyond_chance = any(_fits_surely(values[row], g) for g in groups_beside(row))
                is_subtotal = is_beyond_chance and fits_a_group(row)
            (found.left_out if is_subtotal else found.in_doubt).append(row)

    # Going outwards from the values, every row from the first summary on is a summary.
    kept = np.setdiff1d(np.arange(first, last + 1), found.left_out)
    for outwards in (range(last + 1, len(values)), range(first - 1, -1, -1)):
        for step, row in enumerate(outwards[:MOST_LABELS_TRIED]):
            label, bases = labels[row], [values[kept], *(groups_beside(row) if inner_rows else ())]
            if label in names:
                is_summary = any(_fits_surely(values[row], base) for base in bases)
            else:
                # In a table, `mean` or `median` may name one of the points.
                by_name = label.is_sure and (values.shape[1] == 1 or label.statistic == "sum")
                is_summary = by_name or any(_fits(label.statistic, values[row], b) for b in bases)
            if is_summary:
                found.left_out.extend(outwards[step:])
                break
            kept = np.append(kept, row)
            if not label.is_short and label not in categories:
                found.in_doubt.append(row)


def _find_unlabelled(values: Floats, rows: NDArray[np.intp], found: Summaries) -> None:
    """Judge the last few of these rows, where a spreadsheet's AutoSum leaves its results."""
    ordered = values[rows]
    # The fewest rows first: a true value may be near the mean of those before it.
    for count in range(1, min(MOST_UNLABELLED_ROWS, len(rows) - 2) + 1):
        base, tail = ordered[:-count], ordered[-count:]
        if (
            _fits(ANY, tail[0], base)
            and all(any(_fits(name, row, base) for name in STATISTICS) for row in tail[1:])
            and any(_fits_surely(row, base) for row in tail)
        ):
            found.left_out.extend(rows[-count:].tolist())
            # A count or a mean may have taken in the sum above it.
            return _find_unlabelled(values, rows[:-count], found)
    if len(rows) > 2 and _fits_suspiciously(ordered[-1], ordered[:-1]):
        found.in_doubt.append(int(rows[-1]))


def _fits(statistic: str, row: Floats, base: Floats) -> bool:
    """Tell whether a row is that statistic of the rows `base` in every column, up to rounding."""
    if statistic == ANY:
        return len(base) > 1 and any(_fits(name, row, base) for name in ANY_OF)
    # Among equal values, any one is the mean and the greatest.
    if statistic not in ("sum", "count") and (base == base[0]).all():
        return False
    return all(
        np.abs(value - STATISTICS[statistic](column)).min() <= _tolerance(statistic, value, column)
        for value, column in zip(row, base.T, strict=True)
    )


def _tolerance(statistic: str, value: float, column: Floats) -> float:
    """Return how far rounding may have moved a saved statistic: half its last decimal place."""
    if statistic == "count":
        return 0
    rounding = _last_place(value) / 2
    if statistic == "sum":
        # A spreadsheet adds up more digits than it saves, and an array may add in float32.
        rounding += math.sqrt(len(column)) * _last_place(*column[:20]) + 1e-6 * abs(value)
    return min(rounding, COARSEST_ROUNDING * abs(value)) + 1e-12 * abs(value)


def _fits_surely(row: Floats, base: Floats) -> bool:
    """Tell whether a row fits the sum, the count or the mean of the rows `base` beyond chance."""
    if _fits("sum", row, base):
        terms = int(np.count_nonzero(base, axis=0).max())
        digits = sum(len(_as_decimal(value).digits) for value in row)
        # In 1, 2, 4, 8, … each is about the sum of those before.
        is_doubling = np.allclose(row, 2 * base.max(axis=0), rtol=0.02, atol=0)
        return terms > 1 and terms + digits >= TERMS_AND_DIGITS and not is_doubling
    if _fits("count", row, base):
        return len(base) >= TERMS_AND_DIGITS and bool((row > 2 * base.max(axis=0)).all())
    has_more_digits = _last_place(row[0]) < _last_place(*base[:20, 0])
    is_unlike_values = has_more_digits and len(base) >= TERMS_AND_DIGITS
    chance = CHANCE_OF_A_LIKELY_MEAN if is_unlike_values else CHANCE_OF_A_SURE_MEAN
    return _chance_of_mean(row, base) < chance


def _fits_suspiciously(row: Floats, base: Floats) -> bool:
    """Tell whether a row fits the sum, the count or the mean well enough for a notice."""
    if np.allclose(row, base.sum(axis=0), rtol=1e-9, atol=0):
        return bool(np.count_nonzero(base, axis=0).max() > 1)
    if _fits("count", row, base):
        return len(base) > 2 and bool(np.all(base % 1))
    return _chance_of_mean(row, base) < CHANCE_OF_A_LIKELY_MEAN


def _chance_of_mean(row: Floats, base: Floats) -> float:
    """Estimate how often a true value comes as near to the mean: ∏ tolerance/σ over the columns."""
    # The centre of evenly spread values is their mean, and no summary.
    if not _fits("mean", row, base) or (len(base) > 2 and _fits("median", row, base)):
        return 1
    columns = zip(row, base.T, strict=True)
    return float(math.prod(_tolerance("mean", v, column) / column.std() for v, column in columns))


def _as_decimal(value: float) -> DecimalTuple:
    """Return a value's digits and exponent, as a spreadsheet would save it."""
    return Decimal(f"{value:.15g}").normalize().as_tuple()


def _last_place(*values: float) -> float:
    """Return the finest decimal place that any of the values uses: 0.01 for 2.25, and at most 1."""
    return 10.0 ** min(0, *(int(_as_decimal(value).exponent) for value in values))
