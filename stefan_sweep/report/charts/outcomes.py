"""The outcomes of a study over its parameters."""

from collections.abc import Iterator
from dataclasses import replace

from stefan_sweep.datasets.variables import VARIABLES
from stefan_sweep.report.charts import parts
from stefan_sweep.report.charts.model import Chart, Medium
from stefan_sweep.report.charts.quantities import Quantity, quantity_panels
from stefan_sweep.report.charts.roles import Wishes
from stefan_sweep.report.view import StudyView


def outcome_chart(study: StudyView, medium: Medium) -> Chart:
    quantities = list(_quantities(study))
    most = min(medium.most_panels, 24) // len(quantities)
    panels, notes = [], [f"The outcomes{study.describe_finest()}."]
    for quantity in quantities:
        own, told = quantity_panels(quantity, Wishes(), most)
        panels += [replace(one, where={"outcome": quantity.label, **one.where}) for one in own]
        notes += told
    if "chance" in study and any(one.spread for one in panels[0].series):
        notes.append("The band around a chance is its 95% interval.")
    is_map = any(panel.tiles or any(s.shades is not None for s in panel.series) for panel in panels)
    if is_map and study.has_scheme and "first_jump_t" not in study:
        notes.append("With reference: limit, the border of the region that jumps is drawn too.")
    return Chart("Outcomes", parts.in_pairs(panels), notes)


def _quantities(study: StudyView) -> Iterator[Quantity]:
    """The most telling first."""
    dataset = study.dataset.isel(study.finest)
    jumps = dataset.get("first_jump_t")

    def quantity(name: str) -> Quantity:
        return Quantity(dataset[name], VARIABLES[name].title, first_jumps=jumps)

    if "chance" in dataset:
        yield replace(quantity("chance"), band=(dataset["chance_low"], dataset["chance_high"]))
    names = ["first_jump_t", "first_jump_size", "final_loss", "largest_rise", "time_to_level"]
    for name in filter(dataset.__contains__, [*names, "expected_shortfall", "jump_at_alpha"]):
        # A reference's jumps do not vary with the method, and there may be none at all.
        is_jump = name.startswith("first_jump")
        if not is_jump or (dataset[name].size > 1 and dataset[name].count()):
            yield quantity(name)
