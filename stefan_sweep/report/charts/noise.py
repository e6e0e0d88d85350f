"""The particles' noise: its 1/√N law, and how the law's constant grows."""

from dataclasses import replace

import numpy as np

from stefan_sweep.engines import GRID
from stefan_sweep.report.charts import parts, styles
from stefan_sweep.report.charts.model import Axis, Chart, Medium, Panel
from stefan_sweep.report.naming import evenly
from stefan_sweep.report.view import StudyView
from stefan_sweep.report.wording import BENT_IN_PARTICLES, UNRELIABLE, decimals

_MOST_LINES = 12
_MOST_BANDS = 2


def noise_chart(study: StudyView, medium: Medium) -> Chart:
    axes = [axis for axis in study.case_axes if axis != "particles"]
    cases, left_out = parts.some_points(study, axes, _MOST_LINES)
    largest = study.largest_population()
    constants = []
    for number, case in enumerate(cases):
        at = study.measured(case, "sup", GRID)
        values = study.noise_constants(at)[study.coarse_to_fine]
        # One case leaves the colours to the meshes of the other panel.
        style = styles.of_kind(number if len(cases) > 1 else 1)
        steps, label = study.steps({**at, **largest}), study.describe(case)
        constants.append(parts.over_seeds(steps, values, style, label, where=study.labels(case)))
    y = Axis("sup norm error · √N", log=True)
    growth = Panel(study.describe(largest), parts.step_axis(study), y, constants)
    meshes = study.coarse_to_fine
    if len(cases) == 1:
        lines = [{**cases[0], study.mesh: mesh} for mesh in evenly(meshes, _MOST_LINES)]
        laws = [_law(study, {}, lines)]
    else:
        finest_first = meshes[::-1][: medium.most_panels if medium.has_pickers else 1]
        laws = [_law(study, {study.mesh: mesh}, [dict(c) for c in cases]) for mesh in finest_first]
    panels, seeds = [*laws, growth], parts.spread_note(study)
    # Noise spreads so widely between seeds that several bands would hide each other.
    if seeds and max(len(cases), len(laws[0].series) - 1) > _MOST_BANDS:
        panels = [replace(p, series=[replace(s, spread=None) for s in p.series]) for p in panels]
        seeds = f"Lines are means over {study.describe_repeats()}."
    notes = ["The error against the same mesh without noise.", left_out, seeds]
    if any(UNRELIABLE in one.remark for law in laws for one in law.series):
        notes.append(BENT_IN_PARTICLES)
    return Chart("Noise", [panels], notes)


def _law(study: StudyView, shared: dict[str, int], lines: list[dict[str, int]]) -> Panel:
    rising = np.argsort(study.pick("particles", {}))
    populations = study.pick("particles", {})[rising].astype(float)
    series = []
    for number, line in enumerate(lines):
        at = study.measured({**shared, **line}, "sup", GRID)
        style = styles.of_kind(number) if shared else styles.of_rank(number, len(lines), True)
        errors, rate = study.pick("error", at)[rising], study.pick("particle_rate", at)
        mark = UNRELIABLE * bool(study.pick("particle_rate_bends", at))
        remark = "" if np.isnan(rate) else f"rate {decimals(rate)}{mark}"
        label, where = study.describe(line), study.labels(line)
        series.append(
            parts.over_seeds(populations, errors, style, label, remark=remark, where=where)
        )
    highest = max(series, key=lambda one: np.nan_to_num(one.y[-1]))
    series += parts.power_law(highest, 0.5, styles.GUIDE, "slope of 1/√N")
    x, y = Axis("particles N", log=True), Axis("sup norm error", log=True)
    return Panel(study.describe(shared), x, y, series, study.labels(shared))
