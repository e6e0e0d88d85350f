"""The picture of a query. It is chosen as a study's figures are."""

from dataclasses import replace

import numpy as np
import xarray as xr

from stefan_sweep.basics.errors import InputError
from stefan_sweep.datasets.curves import StudyCurves
from stefan_sweep.datasets.selection import Selection
from stefan_sweep.report.charts import parts
from stefan_sweep.report.charts.families import Family
from stefan_sweep.report.charts.model import PAPER, Chart, Panel
from stefan_sweep.report.charts.quantities import named, quantity_panels
from stefan_sweep.report.charts.roles import Legend, Wishes
from stefan_sweep.report.naming import Naming
from stefan_sweep.report.view import StudyView
from stefan_sweep.report.wording import VARIABLE


def selection_chart(selection: Selection, wishes: Wishes) -> Chart:
    when, study = selection.when, selection.study
    if are_curves := when and any(":" in part for part in when.parts):
        panels, notes = _curves(selection, wishes)
    else:
        panels, notes = _quantities(selection, wishes)
    picked = Naming(study).describe({axis: 0 for axis in selection.axes if study.sizes[axis] == 1})
    picked = ", ".join(filter(None, [picked, str(when) if when and not are_curves else ""]))
    notes = [
        *_subjects(selection),
        StudyView(study).describe_fixed(),
        f"For {picked}." if picked else "",
        *notes,
    ]
    return Chart("", parts.in_pairs(panels), notes)


def _subjects(selection: Selection) -> list[str]:
    """The first sentence of each variable's description, so that a caption can stand alone."""
    told = (selection.study[name].attrs.get("description", "") for name in selection.names)
    return [text.partition(". ")[0].removesuffix(".") + "." for text in told if text]


def _curves(selection: Selection, wishes: Wishes) -> tuple[list[Panel], list[str]]:
    when = selection.when
    assert when
    if wishes.x not in (None, "t"):
        raise InputError(f"--x = {wishes.x} needs single times of the curve. Add one, as in t=0.5.")
    ends = [when.ends(part if ":" in part else f"{part}:{part}") for part in when.parts]
    window = float(np.min(ends)), float(np.max(ends))
    reader, panels, notes = StudyCurves(selection.study), [], []
    for name in selection.names:
        family = Family(reader, name, selection.axes, {}, replace(wishes, x=None), window)
        panels += family.panels(PAPER.most_panels // len(selection.names))
        notes += family.notes
    return panels, notes


def _quantities(selection: Selection, wishes: Wishes) -> tuple[list[Panel], list[str]]:
    names, study = selection.names, selection.study
    arrays = [selection.array(name).astype(float) for name in names]
    most = PAPER.most_panels // len(names)
    each = (named(study, name, array) for name, array in zip(names, arrays, strict=True))
    legend = Legend()
    drawn = [quantity_panels(quantity, wishes, most, legend) for quantity in each]
    # Such as a rate and its ends, which share their lines' panel if the colours are free.
    are_akin = len(names) > 1 and all(name.startswith(names[0]) for name in names)
    if are_akin and not wishes.hue and not any(panel.colours for panel in drawn[0][0]):
        together = xr.concat(arrays, VARIABLE, coords="minimal", compat="override")
        together = together.assign_coords({VARIABLE: np.array(names, object)})
        drawn = [quantity_panels(named(study, names[0], together), wishes, most, Legend())]
    return [one for panels, _ in drawn for one in panels], [n for _, told in drawn for n in told]
