"""Sentences about a study that several of its tables and charts share."""

import numpy as np
import xarray as xr

from stefan_sweep.report.view import StudyView
from stefan_sweep.report.wording import when
from stefan_sweep.study.parameters import CASE


def total_note(study: StudyView) -> str:
    """The sentence for a table or a chart that shows only the total of some groups."""
    return when(study.is_total, "These are for the total of the groups, by their shares.")


def error_note(study: StudyView) -> str:
    """The sentence that says in what unit the errors of a liquid in SI units are."""
    return when(
        study.freezes,
        "The loss is the front as a share of all that the computed liquid can freeze. "
        "The variable sup_front_error has the error in metres.",
    )


def unsolved_note(study: StudyView) -> str:
    """Sentences on the runs that did not get to their horizon, or "" if all did."""
    endless = study.dataset.get("endless_from", xr.DataArray(np.nan)).notnull()
    count, notes = int(endless.sum()), []
    if count:
        notes.append(
            f"In {count:,} of the runs, the spikes set each other off in a cascade that never "
            "ends. Those have no values from the time endless_from on."
        )
    if "solved_until" in study:
        stops = study.dataset["solved_until"] < study.dataset["horizon"]
        if count := int((stops & ~endless.any(set(endless.dims) - set(stops.dims))).sum()):
            notes.append(
                f"The solver gave up on {count:,} of the limits, at the time solved_until. "
                "From there their curves and their outcomes, a jump among them, are unknown."
            )
    return " ".join(notes)


def coverage_note(study: StudyView) -> str:
    """A sentence on what the intervals of a study's statistics cover."""
    if study.is_estimate:
        return "The intervals cover both sampling and the time step's bias."
    return (
        "These statistics are for the mesh that ran. Their intervals cover sampling, and leave "
        "out the time step's bias."
    ) + when(not study.is_network, " The key precision answers with no time step.")


def sobol_outcome(study: StudyView) -> str:
    """What a study's Sobol indices are of."""
    mean = when("final_loss_mean" in study, "mean ")
    return f"{mean}final {'front' if study.freezes else 'loss'}"


def sobol_subject(study: StudyView) -> str:
    """The sentence that introduces a study's Sobol indices."""
    mesh = f", for {study.describe(study.finest)}" if study.finest else ""
    return (
        study.worded(
            f"Sobol's indices: each parameter's share in the variance of the "
            f"{sobol_outcome(study)} over {study.count([CASE]):,} cases"
        )
        + f"{mesh}."
    )
