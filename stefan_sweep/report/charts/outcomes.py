"""The outcomes of a study over its parameters."""

from collections.abc import Iterator
from dataclasses import replace

from stefan_sweep.report.charts import parts
from stefan_sweep.report.charts.model import Chart, Medium, Panel
from stefan_sweep.report.charts.quantities import Quantity, named, quantity_panels
from stefan_sweep.report.charts.roles import Legend, Wishes
from stefan_sweep.report.products import MANY_REPEATS
from stefan_sweep.report.view import StudyView

# The most telling come first.
_ORDER = (
    *("chance", "first_jump_t", "first_jump_size", "final_loss", "largest_rise"),
    *("time_to_level", "expected_shortfall", "jump_at_alpha"),
)
_SUBJECT = "The outcomes over the parameters."
_OF_MANY = ("chance", "expected_shortfall")


def outcome_chart(study: StudyView, medium: Medium) -> Chart:
    quantities = list(_quantities(study))
    most = min(medium.most_panels, 24) // len(quantities)
    panels: list[Panel] = []
    held = study.describe_finest().removeprefix(", for ")
    notes, legend = [f"For {held}." * bool(held), study.unsolved_note()], Legend()
    for quantity in quantities:
        own, told = quantity_panels(quantity, Wishes(), most, legend)
        if panels and all(one.is_empty for one in own):
            told, own = [f"The {quantity.label} has too few finite values to be shown."], []
        panels += [replace(one, where={"outcome": quantity.label, **one.where}) for one in own]
        notes += told
    if quantities[0].band and any(one.spread for one in panels[0].series):
        notes.append("The band around a chance is its 95% interval.")
    is_map = any(panel.tiles or any(s.shades is not None for s in panel.series) for panel in panels)
    could_tell = study.has_scheme and "first_jump_t" not in study and "common_noise" not in study
    hints = ["To see where the front jumps, add reference: limit to the study."]
    subject = "The least α at which the front jumps." if "jump_at_alpha" in study else _SUBJECT
    return Chart(
        "Outcomes", parts.in_pairs(panels), [subject, *notes], hints * (is_map and could_tell)
    )


def _quantities(study: StudyView) -> Iterator[Quantity]:
    dataset = study.dataset.isel(study.finest)
    has_many = study.count(study.repeats) >= MANY_REPEATS
    for name in filter(dataset.__contains__, _ORDER):
        found = named(dataset, name, values := dataset[name])
        if name == "chance":
            found = replace(found, band=(dataset["chance_low"], dataset["chance_high"]))
        # A reference's jumps do not vary with the method, and there may be none at all.
        is_idle = name.startswith("first_jump") and not (values.size > 1 and values.count())
        if not is_idle and (has_many or name not in _OF_MANY):
            yield found
