"""The chart of a study's outcomes over its parameters. See docs/methods.md, "Outcomes"."""

from collections.abc import Iterator
from dataclasses import replace

from stefan_sweep.report.captions import coverage_note, unsolved_note
from stefan_sweep.report.charts.arrangement import in_pairs
from stefan_sweep.report.charts.model import Chart, Medium, Panel
from stefan_sweep.report.charts.quantities import Quantity, quantity_panels, variable_quantity
from stefan_sweep.report.charts.roles import PlotFlags, StylesByLabel
from stefan_sweep.report.products import MANY_REPEATS
from stefan_sweep.report.view import StudyView
from stefan_sweep.report.wording import distinct, threshold_in_words, when

# Each outcome with the sentence that begins its caption. The most informative come first.
_OUTCOMES = {
    "chance": "The chance that the loss reaches the level by the horizon.",
    "final_tranche_loss": "The mean share of the tranche that is lost by the horizon.",
    "late_firing_rate": "The firing rate over the second half of the run.",
    "final_front": "The thickness of the solid at the horizon.",
    "first_jump_t": "The time of the limit's first jump.",
    "first_jump_length": "How far the front moves in the limit's first jump.",
    "first_jump_size": "The rise of the loss in the limit's first jump.",
    "final_loss": "The loss at the horizon.",
    "largest_rise": "The largest rise of the loss in one step.",
    "time_to_level": "The first time at which the loss reaches the level.",
    "expected_shortfall": "The mean final loss in the worst 5% of the runs.",
    "jump_at_alpha": "The least α at which the front jumps.",
    "threshold_high": "",
}
_SUBJECTS = _OUTCOMES | {
    "final_loss_mean": "The mean loss at the horizon.",
    "largest_rise_mean": "The mean of each run's largest rise of the loss in one step.",
    "final_loss_quantile": "The value at risk: the quantile of the final loss.",
    "final_loss_shortfall": "The expected shortfall: the mean final loss beyond the value at risk.",
}
# A liquid in SI units shows its front in their place.
_OF_LOSS = ("first_jump_size", "final_loss", "largest_rise", "expected_shortfall")
# Repeats are too many to be read whole, and show their statistics.
_OF_REPEATS = (
    "chance",
    "final_tranche_loss",
    "final_loss_mean",
    "expected_shortfall",
    "largest_rise_mean",
)
_OF_ESTIMATES = (*_OF_REPEATS[:3], "final_loss_quantile", "final_loss_shortfall")
_LIMIT_HINT = "To see where the front jumps, add reference: limit to the study."
_NEED_MANY_REPEATS = ("chance", "expected_shortfall")


def outcome_chart(study: StudyView, medium: Medium) -> Chart:
    """Panels for each outcome on the finest mesh, in the form that suits the study's axes."""
    quantities = dict(_quantities(study))
    most, styles = min(medium.most_panels, 24) // len(quantities), StylesByLabel()
    drawn = {k: quantity_panels(each, PlotFlags(), most, styles) for k, each in quantities.items()}
    first, *others = (notes for _, notes in drawn.values())
    shared = [note for note in first if all(note in own for own in others)]
    fixed = study.describe_finest().removeprefix(", for ")
    panels: list[Panel] = []
    notes = [when(fixed, f"For {fixed}."), *shared, unsolved_note(study)]
    for name, (own, own_notes) in drawn.items():
        label = quantities[name].label
        if panels and all(one.is_empty for one in own):
            notes.append(f"The {label} has too few finite values to be shown.")
            continue
        subject = f"The {threshold_in_words(study.search)}." if study.search else _SUBJECTS[name]
        sentences = [study.worded(subject), *(note for note in own_notes if note not in shared)]
        if quantities[name].interval and any(one.band for one in own[0].series):
            sentences.append("Its band is the 95% interval.")
            notes.append(coverage_note(study))
        caption = " ".join(distinct(sentences))
        panels += [replace(k, where={"outcome": label, **k.where}, caption=caption) for k in own]
    notes += study.held_fixed_notes
    is_map = any(p.tiles or any(s.colour_values is not None for s in p.series) for p in panels)
    lacks_limit = (
        study.has_scheme
        and "first_jump_t" not in study
        and not ("common_noise" in study or study.has_repeats or study.groups)
    )
    hints = [_LIMIT_HINT] if is_map and lacks_limit else []
    return Chart("Outcomes", in_pairs(panels), notes, hints)


def _quantities(study: StudyView) -> Iterator[tuple[str, Quantity]]:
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
        says_nothing |= name in _OF_LOSS and "final_front" in dataset
        if not says_nothing and (has_many or name not in _NEED_MANY_REPEATS):
            yield name, found
