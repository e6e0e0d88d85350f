"""The chart of the loss over time, with a close-up of the largest jump."""

from dataclasses import replace

import numpy as np

from stefan_sweep.analysis.distances import Curve
from stefan_sweep.datasets.curves import Index
from stefan_sweep.report.captions import unsolved_note
from stefan_sweep.report.charts import styles
from stefan_sweep.report.charts.arrangement import in_grid, in_pairs, shown_points
from stefan_sweep.report.charts.curves import CurveFamily
from stefan_sweep.report.charts.model import PAPER, Axis, Chart, Medium, Panel, Series, Style
from stefan_sweep.report.charts.repeats import fan_chart
from stefan_sweep.report.charts.roles import PlotFlags
from stefan_sweep.report.charts.scales import Span
from stefan_sweep.report.charts.series import curve_series, jump_note, thinned, time_axis
from stefan_sweep.report.naming import evenly_chosen
from stefan_sweep.report.products import LONG_AXIS, MANY_REPEATS
from stefan_sweep.report.view import StudyView
from stefan_sweep.report.wording import joined
from stefan_sweep.study.references import LIMIT_REFERENCE

_THINNED_NOTE = "Long curves are thinned to within 1/{} of their rise, jumps intact."
_FINE_STYLE = Style(styles.VERMILION, width=0.9)
_LIMIT_STYLE = Style(styles.INK, "dash", width=0.9)
_JUMP_STYLE = Style(styles.INK, "none", "circle")
_MOST_MESHES = 8
_MOST_FAMILY_PANELS, _MOST_FAN_PANELS = 8, 32
_MOST_PICKABLE_MESHES = 16
_MOST_PICKABLE_RUNS = 24
# The curves of a chart share this resolution, so that its file does not grow with the study.
_TOTAL_RESOLUTION = 60_000


def loss_chart(study: StudyView, medium: Medium) -> Chart:
    """A panel for each case, with a curve for each mesh and reference.

    A study with too many cases or repeats for that, or with no mesh, gets `_many_runs_chart`.
    """
    if study.has_repeats:
        return fan_chart(study, medium)
    sizes = [study.count([axis]) for axis in study.case_axes]
    is_long = max(sizes, default=0) >= LONG_AXIS or study.count(study.case_axes) > PAPER.most_panels
    if is_long or study.count(study.repeats) >= MANY_REPEATS or not study.has_scheme:
        return _many_runs_chart(study, medium)
    axes = study.case_axes
    if medium.has_pickers and study.count([*axes, *study.repeats]) <= _MOST_PICKABLE_RUNS:
        axes = [*axes, *study.repeats]
    cases, left_out = shown_points(study, axes, medium.most_panels)
    most_meshes = _MOST_PICKABLE_MESHES if medium.has_pickers else _MOST_MESHES
    meshes = evenly_chosen(study.coarse_to_fine, most_meshes)
    resolution = min(max(_TOTAL_RESOLUTION // (len(cases) * (len(meshes) + 2)), 100), 1000)

    lines = [_lines(study, {**study.first_repeat, **case}, meshes) for case in cases]
    pairs = list(zip(cases, lines, strict=True))
    panels = [_whole_horizon(study, case, drawn, resolution) for case, drawn in pairs]
    rows = in_grid(panels, study, axes)
    if medium.has_pickers or 2 * len(cases) <= medium.most_panels:
        close = [_close_up(study, case, drawn, meshes, resolution) for case, drawn in pairs]
        if any(close):
            both = [panel for pair in zip(panels, close, strict=True) for panel in pair if panel]
            rows = in_pairs(both)

    notes = [study.worded("The loss L over time."), unsolved_note(study), left_out]
    if len(meshes) < len(study.coarse_to_fine):
        notes.append(f"Of the {len(study.coarse_to_fine)} meshes, {len(meshes)} are shown.")
    if study.describe_repeats() and study.repeats[0] not in axes:
        notes.append(f"The runs are those of {study.describe(study.first_repeat)}.")
    if medium.has_pickers and any(len(one.x) > 2 * resolution for row in lines for one in row):
        notes.append(study.worded(_THINNED_NOTE.format(resolution)))
    return Chart(study.worded("Loss"), rows, notes)


def _many_runs_chart(study: StudyView, medium: Medium) -> Chart:
    """The loss on the finest mesh alone, as curves on a colour scale or as fans of quantiles."""
    has_fans = study.count(study.repeats) >= MANY_REPEATS
    axes = study.case_axes + study.repeats if has_fans else study.case_axes
    fixed = study.finest | study.first_repeat
    family = CurveFamily(study, study.curve_name("loss"), axes, fixed, PlotFlags())
    most = _MOST_FAN_PANELS if has_fans else _MOST_FAMILY_PANELS
    panels = family.panels(min(medium.most_panels, most))
    subject = f"{study.worded('The loss L over time')}{study.describe_finest()}."
    notes = [subject, *family.notes, unsolved_note(study)]
    notes += study.held_fixed_notes if has_fans else []
    if study.describe_repeats() and not has_fans:
        notes.append(f"The runs are those of {study.describe(study.first_repeat)}.")
    return Chart(study.worded("Loss"), in_pairs(panels), notes)


def _lines(study: StudyView, case: Index, meshes: list[int]) -> list[Series]:
    """The runs on these meshes, then the finest reference mesh and the limit, if there are any."""
    lines = []
    for rank, at in enumerate(map(study.on_mesh, meshes)):
        run, style = study.run({**case, **at}), styles.ordered(rank, len(meshes))
        lines.append(curve_series(run, style, study.describe(at) or "run", where=study.labels(at)))
    if n := max((each for each in study.references if each.is_fine_mesh), key=int, default=None):
        lines.append(curve_series(study.reference(n, case), _FINE_STYLE, f"reference, n = {n}"))
    if LIMIT_REFERENCE in study.references:
        lines.append(curve_series(study.reference(LIMIT_REFERENCE, case), _LIMIT_STYLE, "limit"))
    return lines


def _thinned_line(line: Series, resolution: int, window: Span | None = None) -> Series:
    """The line with fewer rows, and cut to the window of time if one is given."""
    curve = Curve(line.x, line.y, linear=not line.stepped)
    thin = thinned(curve.between(*window) if window else curve, resolution)
    return replace(line, x=thin.t, y=thin.loss)


def _whole_horizon(study: StudyView, case: Index, lines: list[Series], resolution: int) -> Panel:
    series = [_thinned_line(line, resolution) for line in lines]
    series += _jump_marks(study, study.jumps(case))
    title, note = study.describe(case), jump_note(study, case)
    return Panel(
        title,
        time_axis(study.dataset),
        Axis(study.worded("loss L")),
        series,
        study.labels(case),
        note,
    )


def _jump_marks(study: StudyView, jumps: list[tuple[float, float, float]]) -> list[Series]:
    """Dots at the foot and the top of each jump, given as (time, foot, top)."""
    if not jumps:
        return []
    t = np.repeat([time for time, _, _ in jumps], 2)
    loss = np.ravel([ends for _, *ends in jumps])
    return [Series(t, loss, _JUMP_STYLE, study.worded("jump of the limit"))]


def _close_up(
    study: StudyView, case: Index, lines: list[Series], meshes: list[int], resolution: int
) -> Panel | None:
    """A panel around the limit's largest jump after time zero, in which the runs catch up with it.

    The window follows from the lag with which a fairly fine mesh gets halfway up the jump. There is
    no panel if the whole horizon shows that well enough.
    """
    jumps = [jump for jump in study.jumps(case) if jump[0] > 0]
    if not jumps:
        return None
    time, foot, top = jump = max(jumps, key=lambda jump: jump[2] - jump[1])
    horizon = float(study.pick("horizon", case))
    # The first method sets the window for all, so that their panels can be compared.
    first = {**case, **dict.fromkeys([*study.method_axes, *study.repeats], 0)}
    run = study.run(first | study.on_mesh(meshes[len(meshes) * 2 // 3]))
    halfway = run.t[np.searchsorted(run.loss[:-1], (foot + top) / 2)]
    lag = max(abs(halfway - time), 1e-3 * time)
    start, end = max(time - lag, 0), min(time + 2.5 * lag, horizon)
    if end - start > horizon / 4 and "restart" not in study:
        return None
    series = [_thinned_line(one, resolution, Span(start, end)) for one in lines if one.x[0] < end]
    title = joined(study.describe(case), study.worded("near the jump"))
    x = replace(time_axis(study.dataset), limits=(start, end))
    # Panels of one quantity share their axis, on which a small jump would be lost.
    is_small = top - foot < study.reference(LIMIT_REFERENCE, case).loss[-1] / 4
    y = Axis(study.worded("loss L, enlarged" if is_small else "loss L"))
    return Panel(title, x, y, series + _jump_marks(study, [jump]), study.labels(case))
