"""The loss over time, on several meshes, with a closer look at a jump."""

from dataclasses import dataclass, replace

import numpy as np

from stefan_sweep.analysis.distances import Curve
from stefan_sweep.datasets.curves import Index
from stefan_sweep.engines import LIMIT
from stefan_sweep.report.charts import parts, styles
from stefan_sweep.report.charts.families import Family
from stefan_sweep.report.charts.model import (
    PAPER,
    Axis,
    Chart,
    Labels,
    Medium,
    Panel,
    Series,
    Style,
)
from stefan_sweep.report.charts.roles import Wishes
from stefan_sweep.report.charts.thinning import thinned
from stefan_sweep.report.naming import evenly
from stefan_sweep.report.products import LONG_AXIS, MANY_REPEATS
from stefan_sweep.report.view import StudyView
from stefan_sweep.report.wording import joined

_LOSS = Axis("loss L")
_FINE = Style(styles.VERMILION, width=0.9)
_LIMIT = Style(styles.INK, "dash", width=0.9)
_JUMP = Style(styles.INK, "none", "circle")
_MOST_MESHES = 8
_MOST_FAMILIES, _MOST_FAN_PANELS = 8, 32
_MOST_PICKABLE_MESHES = 16
_MOST_PICKABLE_RUNS = 24
# Shared among all curves of a chart, so that its size does not grow with the study.
_LEVELS_IN_ALL = 60_000


@dataclass(frozen=True)
class _Line:
    curve: Curve
    style: Style
    label: str
    where: Labels

    def series(self, levels: int) -> Series:
        thin = thinned(self.curve, levels)
        return Series(
            thin.t, thin.loss, self.style, self.label, stepped=not thin.linear, where=self.where
        )


def loss_chart(study: StudyView, medium: Medium) -> Chart:
    sizes = [study.count([axis]) for axis in study.case_axes]
    is_long = max(sizes, default=0) >= LONG_AXIS or study.count(study.case_axes) > PAPER.most_panels
    if is_long or study.count(study.repeats) >= MANY_REPEATS or not study.has_scheme:
        return _family(study, medium)
    axes = study.case_axes
    if medium.has_pickers and study.count([*axes, *study.repeats]) <= _MOST_PICKABLE_RUNS:
        axes = [*axes, *study.repeats]
    cases, left_out = parts.some_points(study, axes, medium.most_panels)
    most_meshes = _MOST_PICKABLE_MESHES if medium.has_pickers else _MOST_MESHES
    meshes = evenly(study.coarse_to_fine, most_meshes)
    levels = min(max(_LEVELS_IN_ALL // (len(cases) * (len(meshes) + 2)), 100), 1000)

    lines = [_lines(study, {**study.first_repeat, **case}, meshes) for case in cases]
    pairs = list(zip(cases, lines, strict=True))
    panels = [_whole(study, case, drawn, levels) for case, drawn in pairs]
    rows = parts.in_rows(panels, parts.columns_for(study, axes))
    if medium.has_pickers or 2 * len(cases) <= medium.most_panels:
        close = [_close_up(study, case, drawn, meshes, levels) for case, drawn in pairs]
        if any(close):
            both = [panel for pair in zip(panels, close, strict=True) for panel in pair if panel]
            rows = parts.in_pairs(both)

    notes = ["The loss L over time.", left_out]
    if len(meshes) < len(study.coarse_to_fine):
        notes.append(f"Of the {len(study.coarse_to_fine)} meshes, {len(meshes)} are shown.")
    if study.describe_repeats() and study.repeats[0] not in axes:
        notes.append(f"The runs are those of {study.describe(study.first_repeat)}.")
    if medium.has_pickers and any(len(one.curve.t) > 2 * levels for row in lines for one in row):
        notes.append(f"Long curves are thinned to within 1/{levels} of their rise, jumps intact.")
    return Chart("Loss", rows, notes)


def _family(study: StudyView, medium: Medium) -> Chart:
    """With too many runs for a panel each, only the finest mesh is shown."""
    has_fans = study.count(study.repeats) >= MANY_REPEATS
    axes, fixed = study.case_axes + study.repeats * has_fans, study.finest | study.first_repeat
    family = Family(study, "loss" if study.has_scheme else "limit_loss", axes, fixed, Wishes())
    panels = family.panels(
        min(medium.most_panels, _MOST_FAN_PANELS if has_fans else _MOST_FAMILIES)
    )
    notes = [
        f"The loss L over time{study.describe_finest()}.",
        *family.notes,
        study.unsolved_note(),
    ]
    if study.describe_repeats() and not has_fans:
        notes.append(f"The runs are those of {study.describe(study.first_repeat)}.")
    return Chart("Loss", parts.in_pairs(panels), notes)


def _lines(study: StudyView, case: Index, meshes: list[int]) -> list[_Line]:
    lines = []
    for rank, mesh in enumerate(meshes):
        at = study.on_mesh(mesh)
        style = styles.of_rank(rank, len(meshes))
        lines.append(
            _Line(study.run({**case, **at}), style, study.describe(at) or "run", study.labels(at))
        )
    if fine := [name for name in study.references if name.isdigit()]:
        finest = max(fine, key=int)
        lines.append(_Line(study.reference(finest, case), _FINE, f"reference, n = {finest}", {}))
    if LIMIT in study.references:
        lines.append(_Line(study.reference(LIMIT, case), _LIMIT, "limit", {}))
    return lines


def _jump_marks(jumps: list[tuple[float, float, float]]) -> list[Series]:
    if not jumps:
        return []
    t = np.repeat([time for time, _, _ in jumps], 2)
    loss = np.ravel([ends for _, *ends in jumps])
    return [Series(t, loss, _JUMP, "jump of the limit")]


def _whole(study: StudyView, case: Index, lines: list[_Line], levels: int) -> Panel:
    series = [line.series(levels) for line in lines] + _jump_marks(study.jumps(case))
    title, note = study.describe(case), parts.jump_times(study, case)
    return Panel(title, Axis("time t"), _LOSS, series, study.labels(case), note)


def _close_up(
    study: StudyView, case: Index, lines: list[_Line], meshes: list[int], levels: int
) -> Panel | None:
    """The largest jump, if the whole horizon leaves too little room to see the runs catch up."""
    jumps = [jump for jump in study.jumps(case) if jump[0] > 0]
    if not jumps:
        return None
    time, foot, top = jump = max(jumps, key=lambda jump: jump[2] - jump[1])
    horizon = float(study.pick("horizon", case))
    # The first method sets the window for all, so that their panels can be compared.
    first = {**case, **dict.fromkeys([*study.method_axes, *study.repeats], 0)}
    run = study.run(first | study.on_mesh(meshes[len(meshes) * 2 // 3]))
    halfway = run.t[np.searchsorted(run.loss[:-1], (foot + top) / 2)]
    delay = max(abs(halfway - time), 1e-3 * time)
    start, end = max(time - delay, 0), min(time + 2.5 * delay, horizon)
    if end - start > horizon / 4 and "restart" not in study:
        return None
    series = [
        replace(line, curve=line.curve.between(start, end)).series(levels)
        for line in lines
        if line.curve.t[0] < end
    ]
    title = joined(study.describe(case), "near the jump")
    x = Axis("time t", limits=(start, end))
    # Panels of one quantity share their axis, on which a small jump would be lost.
    is_small = top - foot < study.reference(LIMIT, case).loss[-1] / 4
    y = Axis("loss L, enlarged") if is_small else _LOSS
    return Panel(title, x, y, series + _jump_marks([jump]), study.labels(case))
