"""The charts of the figures of risk: an estimate's tail, and the tranches' losses over time."""

from dataclasses import replace

import numpy as np

from stefan_sweep.datasets.curves import Index
from stefan_sweep.report.captions import coverage_note
from stefan_sweep.report.charts import styles
from stefan_sweep.report.charts.arrangement import in_grid, in_pairs, shown_points
from stefan_sweep.report.charts.model import Axis, Chart, Medium, Panel, Series
from stefan_sweep.report.charts.quantities import Quantity, quantity_panels
from stefan_sweep.report.charts.roles import PlotFlags, StylesByLabel
from stefan_sweep.report.charts.series import time_axis
from stefan_sweep.report.naming import evenly_chosen
from stefan_sweep.report.view import StudyView
from stefan_sweep.report.wording import when

_MOST_PANELS, _MOST_TIMES, _MOST_TRANCHES = 24, 400, 12
# The tail is drawn down to this share of the rarest chance that was asked for, and of this one.
_BEYOND_RAREST, _RARE = 0.01, 0.01


def estimated_tail_chart(study: StudyView, medium: Medium) -> Chart:
    """The chance that the final loss is at least x, with a line for each case."""
    dataset = study.dataset
    asked = [dataset.get("chance", []), 1 - np.asarray(dataset.get("quantile", [])), [_RARE]]
    least = _BEYOND_RAREST * min(each for own in asked for each in np.ravel(own) if each > 0)
    is_known = (dataset["tail_chance_low"] > 0) & (dataset["tail_chance"] >= least)
    value, low, high = (
        dataset[f"tail_chance{end}"].where(is_known) for end in ("", "_low", "_high")
    )
    flags, most = (
        PlotFlags("tail_level", log={"values": True}),
        min(medium.most_panels, _MOST_PANELS),
    )
    panels, notes = quantity_panels(
        Quantity(value, "P(L ≥ x)", (low, high)), flags, most, StylesByLabel()
    )
    subject = (
        "The chance that the loss at the horizon is at least x, with no time step. A band is the "
        "95% interval at each x, and covers the time step's bias. Only the levels that were asked "
        "for are held to the precision. A line ends far below them, or where it cannot be "
        "told from 0."
    )
    return Chart("Tail", in_pairs(panels), [subject, *notes[bool(value.isnull().any()) :]])


def tranche_chart(study: StudyView, medium: Medium) -> Chart:
    """A panel for each case, with each tranche's loss over time in its band."""
    names = study.pick("tranche", {}).tolist()
    shown = evenly_chosen(range(len(names)), _MOST_TRANCHES)

    def line(at: Index, rank: int) -> Series:
        own = {**at, **study.finest, "tranche": shown[rank]}
        value, low, high = (study.curve(f"tranche_loss{end}", own) for end in ("", "_low", "_high"))
        rows = evenly_chosen(range(len(value.t)), _MOST_TIMES)
        series = Series(
            value.t[rows], value.loss[rows], styles.categorical(rank), names[shown[rank]]
        )
        style, band = replace(series.style, marker=""), (low.loss[rows], high.loss[rows])
        return replace(series, style=style, band=band, stepped=not value.linear)

    cases, left_out = shown_points(study, study.case_axes, min(medium.most_panels, _MOST_PANELS))
    axes = time_axis(study.dataset), Axis("tranche loss")
    panels = [
        Panel(study.describe(at), *axes, [line(at, k) for k in range(len(shown))], study.labels(at))
        for at in cases
    ]
    sample = "with no time step" if study.is_estimate else study.describe_sample(is_on_finest=True)
    notes = [
        f"The mean share of each tranche that is lost by time t, {sample}.",
        "Bands are 95% intervals.",
        coverage_note(study),
        *study.held_fixed_notes,
        when(len(shown) < len(names), f"Of the {len(names)} tranches, {len(shown)} are shown."),
        left_out,
    ]
    return Chart("Tranches", in_grid(panels, study, study.case_axes), notes)
