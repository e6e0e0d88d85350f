"""The chart of the particles' noise, which is the error against the same mesh with N = ∞."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stefan_sweep.datasets.curves import Index
from stefan_sweep.report.charts import styles
from stefan_sweep.report.charts.arrangement import shown_points
from stefan_sweep.report.charts.model import Axis, Chart, Medium, Panel
from stefan_sweep.report.charts.series import mean_with_range, power_law, range_note, step_axis
from stefan_sweep.report.naming import evenly_chosen
from stefan_sweep.report.view import StudyView
from stefan_sweep.report.wording import NO_POWER_LAW_NOTE, UNRELIABLE, rate_remark
from stefan_sweep.study.references import GRID_REFERENCE

_MOST_LINES = 12
_MOST_BANDS = 2


def noise_chart(study: StudyView, medium: Medium) -> Chart:
    """The noise over N beside the 1/√N law, and the law's constant error·√N over the steps.

    The first panel has a line for each mesh, or with several cases a line for each case.
    """
    axes = [axis for axis in study.case_axes if axis != "particles"]
    cases, left_out = shown_points(study, axes, _MOST_LINES)
    largest = study.largest_population()
    constants = []
    for number, case in enumerate(cases):
        at = study.measured(case, "sup", GRID_REFERENCE)
        values = study.noise_constants(at)[study.coarse_to_fine]
        # A single case gets a colour that the meshes in the other panel do not have.
        style = styles.categorical(number if len(cases) > 1 else 1)
        steps, label = study.steps({**at, **largest}), study.describe(case)
        constants.append(mean_with_range(steps, values, style, label, where=study.labels(case)))
    y = Axis("sup norm error · √N", logarithmic=True)
    growth = Panel(study.describe(largest), step_axis(study), y, constants)
    meshes = study.coarse_to_fine
    if len(cases) == 1:
        lines = [{**cases[0], study.mesh: mesh} for mesh in evenly_chosen(meshes, _MOST_LINES)]
        laws = [_over_particles(study, {}, lines)]
    else:
        finest_first = meshes[::-1][: medium.most_panels if medium.has_pickers else 1]
        laws = [_over_particles(study, {study.mesh: mesh}, cases) for mesh in finest_first]
    panels, repeats_note = [*laws, growth], range_note(study)
    # Noise spreads so widely between seeds that several bands would hide each other.
    if repeats_note and max(len(cases), len(laws[0].series) - 1) > _MOST_BANDS:
        panels = [replace(p, series=[replace(s, band=None) for s in p.series]) for p in panels]
        repeats_note = f"Lines are means over {study.describe_repeats()}."
    notes = ["The error against the same mesh without noise.", left_out, repeats_note]
    if any(UNRELIABLE in one.remark for law in laws for one in law.series):
        notes.append(NO_POWER_LAW_NOTE)
    return Chart("Noise", [panels], notes)


def _over_particles(study: StudyView, shared: Index, lines: Sequence[Index]) -> Panel:
    """A panel of the noise over N. `shared` is the index of all its lines, which add their own."""
    rising = np.argsort(study.pick("particles", {}))
    populations = study.pick("particles", {})[rising].astype(float)
    series = []
    for number, line in enumerate(lines):
        at = study.measured({**shared, **line}, "sup", GRID_REFERENCE)
        style = styles.categorical(number) if shared else styles.ordered(number, len(lines), True)
        errors = study.pick("error", at)[rising]
        remark = rate_remark(study.pick("particle_rate", at), study.pick("particle_rate_bends", at))
        one = mean_with_range(populations, errors, style, study.describe(line))
        series.append(replace(one, remark=remark, where=study.labels(line)))
    highest = max(series, key=lambda one: np.nan_to_num(one.y[-1]))
    series += power_law(highest, 0.5, styles.GUIDE, "slope of 1/√N")
    x, y = Axis("particles N", logarithmic=True), Axis("sup norm error", logarithmic=True)
    return Panel(study.describe(shared), x, y, series, study.labels(shared))
