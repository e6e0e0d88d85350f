"""The chart of the theorem's bound, beside the error that it bounds."""

from collections import Counter

from stefan_sweep.datasets.curves import Index
from stefan_sweep.report import theorem
from stefan_sweep.report.charts import styles
from stefan_sweep.report.charts.arrangement import in_grid, shown_points
from stefan_sweep.report.charts.model import Axis, Chart, Medium, Panel, Series
from stefan_sweep.report.charts.series import (
    horizontal_line,
    mean_with_range,
    range_note,
    step_axis,
)
from stefan_sweep.report.view import StudyView
from stefan_sweep.report.wording import significant


def bound_chart(study: StudyView, medium: Medium) -> Chart:
    """A panel for each case, with the bound and the measured error over n."""
    cases, left_out = shown_points(study, study.case_axes, medium.most_panels)
    verdicts = [
        [theorem.verdict(study, {**case, "n": mesh}) for mesh in study.coarse_to_fine]
        for case in cases
    ]
    panels = [_panel(study, *pair) for pair in zip(cases, verdicts, strict=True)]
    found = {verdict for row in verdicts for verdict in row}
    notes = [
        "The sup error of Λ = αL against the limit, over the theorem's window [0, ε].",
        left_out,
        *theorem.explain(found - {"holds"}),
        "Hollow points lie outside." if theorem.OUTSIDE in found else "",
        range_note(study),
    ]
    return Chart("The theorem's bound", in_grid(panels, study, study.case_axes), notes)


def _panel(study: StudyView, case: Index, verdicts: list[str]) -> Panel:
    """One case's panel. `verdicts` has the verdict for each mesh, from coarse to fine."""
    n, outside = study.steps(case), [verdict == theorem.OUTSIDE for verdict in verdicts]

    def line(variable: str, kind: int, label: str) -> Series:
        values = study.by_mesh(variable, case)
        return mean_with_range(n, values, styles.categorical(kind), label, hollow=outside)

    series = [
        line("bound", 1, "bound"),
        line("bound_second_term", 2, "its second term"),
        line("window_error", 0, "measured error"),
        horizontal_line(n, float(study.pick("alpha", case)), styles.GUIDE, "trivial bound α"),
    ]
    finest = {**case, "n": study.coarse_to_fine[-1]}
    covers = study.pick("bound_covers_horizon", finest)
    window = "ε = T" if covers else f"ε = {significant(study.pick('bound_window', finest), 2)} < T"
    counts = Counter(verdicts)
    summary = [f"{name} for {'all' if len(counts) == 1 else k} n" for name, k in counts.items()]
    y, note = Axis("sup error of Λ", logarithmic=True), "; ".join([window, *summary])
    return Panel(study.describe(case), step_axis(study), y, series, study.labels(case), note)
