"""The words by which a row says that it sums up other rows."""

import re
from dataclasses import dataclass

ANY = "any"
# Words that hardly ever name a bank, in the languages of the commoner spreadsheets.
PLAIN_WORDS = {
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
SHARED_WORDS = {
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

PLAIN = {word: name for name, words in PLAIN_WORDS.items() for word in words.split()}
STATISTIC_OF = PLAIN | {
    word: name for name, words in SHARED_WORDS.items() for word in words.split()
}
WORD = re.compile(r"[^\W\d_]+|%")
ASIDE = re.compile(r"\(.*?\)|\[.*?\]")
SHORTEST_TELLING_WORD = 3


@dataclass(frozen=True)
class Label:
    """What a row claims to be. If it is `plain` the words suffice, and else its value must fit.

    A label that is `telling` deserves a notice even where its value does not fit.
    """

    statistic: str
    plain: bool = False
    telling: bool = True


def may_be_label(cell: str) -> bool:
    """A quick test, which every label passes."""
    return not STATISTIC_OF.keys().isdisjoint(WORD.findall(cell.casefold()))


def read_label(text: str) -> Label | None:
    bare = ASIDE.sub(" ", text.casefold())
    words = WORD.findall(bare.replace("s.a", "sa"))
    known = [word for word in words if word in STATISTIC_OF]
    if not known or (len(words) > 1 and words[-1] in COMPANY_FORMS.split()):
        return None
    word = max(known, key=PLAIN.__contains__)
    alone = all(other in known or other in QUALIFIERS.split() for other in words)
    if word in PLAIN:
        return Label(PLAIN[word], plain=alone and not re.search(r"\d", bare))
    short = len(word) < SHORTEST_TELLING_WORD
    if short and (not alone or (word.isalpha() and word != "qu" and re.search(r"\d", bare))):
        return None
    return Label(STATISTIC_OF[word], telling=not short)


def is_summary_name(cell: str) -> bool:
    label = read_label(cell) if may_be_label(cell) else None
    return label is not None and label.plain
