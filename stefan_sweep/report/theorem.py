"""The verdict on the theorem's bound, which its table and its figure share.

docs/methods.md, "The theorem's bound", defines the bound and the window [0, ε] in which it holds.
"""

import math

from stefan_sweep.datasets.curves import Index
from stefan_sweep.report.view import StudyView

OUTSIDE = "outside"
MEANINGS = {
    OUTSIDE: "the window is shorter than one step, so not even the second term is a bound",
    "infinite": "the step is too long for the theorem, which then gives no bound",
    "vacuous": "the bound is at least α, which no error of Λ can exceed",
    "holds": "the bound is below α",
}


def verdict(study: StudyView, index: Index) -> str:
    """What the bound says for one problem and one n, as a key of `MEANINGS`."""
    if study.pick("bound_window", index) < study.pick("horizon", index) / study.pick("n", index):
        return OUTSIDE
    if math.isinf(study.pick("bound", index)):
        return "infinite"
    return "vacuous" if study.pick("bound_vacuous", index) else "holds"


def explain(verdicts: set[str]) -> list[str]:
    """A sentence for each of these verdicts."""
    return [f"{name.capitalize()}: {text}." for name, text in MEANINGS.items() if name in verdicts]
