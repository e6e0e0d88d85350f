"""The chart of a study's outcomes over its parameters. See docs/methods.md, "Outcomes"."""

from collections.abc import Iterator
from dataclasses import replace

from stefan_sweep.report.charts.arrangement import in_pairs
from stefan_sweep.report.charts.model import Chart, Medium, Panel
from stefan_sweep.report.charts.quantities import Quantity, quantity_panels, variable_quantity
from stefan_sweep.report.charts.roles import PlotFlags, StylesByLabel
from stefan_sweep.report.products import MANY_REPEATS
from stefan_sweep.report.view import StudyView
from stefan_sweep.report.wording import threshold_in_words, when

# The most informative come first.
_OUTCOMES = (
    *(
        "chance",
        "final_tranche_loss",
        "late_firing_rate",
        "first_jump_t",
        "first_jump_size",
        "final_loss",
    ),
    *("largest_rise", "time_to_level", "expected_shortfall", "jump_at_alpha", "threshold_high"),
)
# Repeats are too many to be read whole, and show their statistics.
_OF_REPEATS = (
    "chance",
    "final_tranche_loss",
    "final_loss_mean",
    "expected_shortfall",
    "largest_rise_mean",
)
_OF_ESTIMATES = (*_OF_REPEATS[:3], "final_loss_quantile", "final_loss_shortfall")
_SUBJECT = "The outcomes over the parameters."
_LIMIT_HINT = "To see where the front jumps, add reference: limit to the study."
_NEED_MANY_REPEATS = ("chance", "expected_shortfall")


def outcome_chart(study: StudyView, medium: Medium) -> Chart:
    """Panels for each outcome on the finest mesh, in the form that suits the study's axes."""
    quantities = list(_quantities(study))
    most = min(medium.most_panels, 24) // len(quantities)
    panels: list[Panel] = []
    fixed = study.describe_finest().removeprefix(", for ")
    notes, styles = [when(fixed, f"For {fixed}."), study.unsolved_note()], StylesByLabel()
    for quantity in quantities:
        own, own_notes = quantity_panels(quantity, PlotFlags(), most, styles)
        if panels and all(one.is_empty for one in own):
            own_notes, own = [f"The {quantity.label} has too few finite values to be shown."], []
        panels += [replace(one, where={"outcome": quantity.label, **one.where}) for one in own]
        notes += own_notes
    if quantities[0].interval and any(one.band for one in panels[0].series):
        notes.append("The band around a chance, or any other statistic, is its 95% interval.")
        notes.append(study.coverage_note)
    notes += study.held_fixed_notes
    is_map = any(p.tiles or any(s.colour_values is not None for s in p.series) for p in panels)
    lacks_limit = (
        study.has_scheme
        and "first_jump_t" not in study
        and not ("common_noise" in study or study.has_repeats or study.groups)
    )
    hints = [_LIMIT_HINT] if is_map and lacks_limit else []
    subject = "The least α at which the front jumps." if "jump_at_alpha" in study else _SUBJECT
    subject = f"The {threshold_in_words(study.search)}." if study.search else subject
    return Chart("Outcomes", in_pairs(panels), [study.worded(subject), *notes], hints)


def _quantities(study: StudyView) -> Iterator[Quantity]:
    """Yield the outcomes that the study has, and that are worth a panel."""
    dataset = study.dataset.isel(study.finest)
    has_many = study.is_estimate or study.count(study.repeats) >= MANY_REPEATS
    names = _OF_ESTIMATES if study.is_estimate else _OF_REPEATS if study.has_repeats else _OUTCOMES
    for name in filter(dataset.__contains__, names):
        found = variable_quantity(dataset, name, values := dataset[name])
        if f"{name}_low" in dataset:
            found = replace(found, interval=(dataset[f"{name}_low"], dataset[f"{name}_high"]))
        # The limit's jumps do not vary with the method, so there may be one value, or none.
        says_nothing = name.startswith("first_jump") and not (values.size > 1 and values.count())
        if not says_nothing and (has_many or name not in _NEED_MANY_REPEATS):
            yield found
