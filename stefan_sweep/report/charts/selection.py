"""The chart of `query --plot`, whose form is chosen as that of a study's own charts is."""

from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from stefan_sweep.basics.errors import InputError
from stefan_sweep.datasets.curves import StudyCurves
from stefan_sweep.datasets.selection import Selection
from stefan_sweep.model.simulation import STEADY_RATE
from stefan_sweep.report.charts.arrangement import in_pairs
from stefan_sweep.report.charts.curves import CurveFamily
from stefan_sweep.report.charts.model import PAPER, Chart, Panel
from stefan_sweep.report.charts.quantities import PanelsAndNotes, quantity_panels, variable_quantity
from stefan_sweep.report.charts.roles import PlotFlags, StylesByLabel
from stefan_sweep.report.naming import Naming
from stefan_sweep.report.view import StudyView
from stefan_sweep.report.wording import VARIABLE, joined, worded


def selection_chart(selection: Selection, plot_flags: PlotFlags) -> Chart:
    """Curves over time if the selection has a range of times, and else its values over its axes."""
    when, study = selection.when, selection.study
    if are_curves := when and any(":" in part for part in when.parts):
        panels, notes = _curve_panels(selection, plot_flags)
    else:
        panels, notes = _number_panels(selection, plot_flags)
    picked = Naming(study).describe({axis: 0 for axis in selection.axes if study.sizes[axis] == 1})
    picked = joined(picked, str(when) if when and not are_curves else "")
    notes = [
        *_descriptions(selection),
        StudyView(study).describe_fixed(),
        f"For {picked}." if picked else "",
        *notes,
    ]
    return Chart("", in_pairs(panels), notes)


def _descriptions(selection: Selection) -> list[str]:
    """The first sentence of each variable's description, so that a caption can stand alone."""
    texts = (selection.study[name].attrs.get("description", "") for name in selection.names)
    firsts = (text.partition(". ")[0].removesuffix(".") for text in texts if text)
    return [f"{worded(selection.study, first)}." for first in firsts]


def _curve_panels(selection: Selection, plot_flags: PlotFlags) -> PanelsAndNotes:
    """The panels and notes for curves, in the window that holds all selected times."""
    when = selection.when
    assert when
    if plot_flags.x not in (None, "t"):
        raise InputError(
            f"--x = {plot_flags.x} needs single times of the curve. Add one, as in t=0.5."
        )
    ends = [when.ends(part if ":" in part else f"{part}:{part}") for part in when.parts]
    window = float(np.min(ends)), float(np.max(ends))
    reader, panels, notes = StudyCurves(selection.study), [], []
    for name in selection.names:
        family = CurveFamily(reader, name, selection.axes, {}, replace(plot_flags, x=None), window)
        panels += family.panels(PAPER.most_panels // len(selection.names))
        notes += family.notes
    return panels, notes


def _number_panels(selection: Selection, plot_flags: PlotFlags) -> PanelsAndNotes:
    """The panels and notes for variables that are one number at each point."""
    names, study = selection.names, selection.study
    arrays = [selection.array(name).astype(float) for name in names]
    most, styles = PAPER.most_panels // len(names), StylesByLabel()
    quantities = list(map(partial(variable_quantity, study), names, arrays))
    if len(names) == 1 and names[0].startswith("sobol") and f"{names[0]}_low" in study:
        low, high = (selection.array(f"{names[0]}_{end}") for end in ("low", "high"))
        quantities = [replace(quantities[0], interval=(low, high))]
    drawn = [quantity_panels(quantity, plot_flags, most, styles) for quantity in quantities]
    if STEADY_RATE in names:  # a state's number is only its rank, so lines would join branches
        drawn = [(list(map(_as_dots, panels)), notes) for panels, notes in drawn]
    # Variables such as rate and rate_low share a panel, unless the colours already have a meaning.
    are_related = len(names) > 1 and all(name.startswith(names[0]) for name in names)
    if are_related and not plot_flags.hue and not any(panel.colour_scale for panel in drawn[0][0]):
        stacked = xr.concat(arrays, VARIABLE, coords="minimal", compat="override")
        stacked = stacked.assign_coords({VARIABLE: np.array(names, object)})
        quantity = variable_quantity(study, names[0], stacked)
        return quantity_panels(quantity, plot_flags, most, StylesByLabel())
    return [one for panels, _ in drawn for one in panels], [n for _, own in drawn for n in own]


def _as_dots(panel: Panel) -> Panel:
    looks = (replace(one.style, dash="none", marker="circle") for one in panel.series)
    pairs = zip(panel.series, looks, strict=True)
    return replace(panel, series=[replace(one, style=look) for one, look in pairs])
