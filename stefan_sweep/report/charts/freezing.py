"""The chart of a freezing front in metres, and Neumann's exact solution to set beside a run."""

import numpy as np

from stefan_sweep.datasets.curves import Index
from stefan_sweep.model.physics.freezing import neumann_share
from stefan_sweep.report.captions import unsolved_note
from stefan_sweep.report.charts import styles
from stefan_sweep.report.charts.arrangement import in_pairs
from stefan_sweep.report.charts.curves import CurveFamily
from stefan_sweep.report.charts.model import Chart, Medium, Series, Style
from stefan_sweep.report.charts.roles import PlotFlags
from stefan_sweep.report.view import StudyView
from stefan_sweep.report.wording import NEUMANN_NOTE, when

_NEUMANN, _LABEL = Style(styles.INK, "dash", width=0.7), "Neumann's solution"
_MOST_PANELS, _POINTS = 8, 300


def front_chart(study: StudyView, medium: Medium) -> Chart:
    """The front over time, with a line for each case and mesh, beside Neumann's."""
    axes = [*study.case_axes, *filter(None, [study.mesh])]
    family = CurveFamily(study, study.curve_name("front"), axes, study.first_repeat, PlotFlags())

    def neumann(index: Index) -> list[Series]:
        t, front = study.pick("horizon", index), study.pick("neumann_front", index)
        if not front > 0:
            return []
        # A thin layer's front stops far short of Neumann's, which must not dwarf it.
        root = np.linspace(0, np.fmin(1.5 * study.pick("final_front", index) / front, 1), _POINTS)
        return [Series(t * root**2, front * root, _NEUMANN, _LABEL)]

    panels = family.panels(min(medium.most_panels, _MOST_PANELS), neumann)
    notes = [
        "The thickness of the solid over time.",
        when(study.dataset["neumann_front"].count(), NEUMANN_NOTE),
        when(study.describe_repeats(), f"The runs are for {study.describe(study.first_repeat)}."),
        *family.notes,
        unsolved_note(study),
    ]
    return Chart("Front", in_pairs(panels), notes)


def neumann_temperature(study: StudyView, index: Index, t: float) -> list[Series]:
    """Neumann's temperature over x at this time, if a run's liquid is a half-line."""
    given, x = study.parameters(index), study.pick("x", {})
    front = study.pick("neumann_front", index) * np.sqrt(t / given["horizon"])
    if "depth" in given or not front > 0:
        return []
    x = np.union1d(np.linspace(x[0], x[-1], _POINTS), np.clip(front, x[0], x[-1]))
    share = neumann_share(x, front, study.pick("stefan_number", index))
    return [Series(x, -given["undercooling"] * share, _NEUMANN, _LABEL)]
