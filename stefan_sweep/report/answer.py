"""The sentence or two with which a study opens, made from its numbers."""

from collections.abc import Callable

import numpy as np

from stefan_sweep.analysis.distances import METRICS
from stefan_sweep.datasets.coordinates import PARAMETER, STATE
from stefan_sweep.datasets.curves import Index
from stefan_sweep.model.groups import GROUP
from stefan_sweep.report.captions import sobol_outcome, unsolved_note
from stefan_sweep.report.view import StudyView
from stefan_sweep.report.wording import (
    against,
    decimals,
    exact,
    in_unit,
    joined,
    named,
    significant,
    threshold_in_words,
    when,
)

_MOST_GROUPS = 4


def answer(study: StudyView) -> str:
    """What the study has found. It speaks of what its first table shows."""
    first = study.listed("tables")[0]
    if first == "sobol":
        sentences = _of_indices(study)
    elif first in ("rates", "particle_rates"):
        sentences = _of_rates(study) if first == "rates" else _of_noise(study)
    elif study.search:
        subject = study.worded(f"The {threshold_in_words(study.search)}")
        sentences = [_statement(study, f"{subject},", "threshold_high")]
    elif "jump_at_alpha" in study:
        subject = study.worded("The least α at which the front jumps")
        sentences = [_statement(study, subject, "jump_at_alpha")]
    elif "steady_rate" in study:
        sentences = _of_steady_states(study)
    else:
        sentences = [_of_outcome(study), _of_jumps(study) or _of_neumann(study)]
    return " ".join(filter(None, sentences))


def _values(study: StudyView, variable: str, at: Index) -> tuple[list[Index], np.ndarray]:
    """The points along which a variable varies, and its mean over the runs on the finest mesh."""
    array = study.dataset[variable].isel({**study.finest, **at}, missing_dims="ignore")
    array = array.mean([axis for axis in study.repeats if axis in array.dims], skipna=False)
    axes = [str(dim) for dim, size in array.sizes.items() if size > 1]
    return list(study.points(axes)), array.values.ravel()


def _statement(
    study: StudyView,
    subject: str,
    variable: str,
    at: Index | None = None,
    text: Callable[[float], str] = lambda value: significant(value, 4),
) -> str:
    """A sentence with a variable's one value, or with its least and largest and where they lie."""
    points, values = _values(study, variable, at := at or {})
    if not (known := np.flatnonzero(np.isfinite(values))).size:
        return f"{subject} was not found."
    least, most = known[values[known].argmin()], known[values[known].argmax()]
    low, high = (in_unit(text(values[k]), study.unit(variable)) for k in (least, most))
    lacking = len(values) - len(known)
    rest = when(lacking, f" In {lacking:,} of {len(values):,} cases there is no value.")
    if low != high:
        first, last = study.describe(points[least]), study.describe(points[most])
        return f"{subject} ranges from {low} ({first}) to {high} ({last}).{rest}"
    if len(values) == 1 and f"{variable}_low" in study:
        ends = [_values(study, f"{variable}_{end}", at)[1].item() for end in ("low", "high")]
        low += when(np.isfinite(ends).all(), f" (95% interval {text(ends[0])} to {text(ends[1])})")
    return f"{subject} is {low}.{rest}"


def _of_outcome(study: StudyView) -> str:
    """The first of these that the study has: a chance, a front, a firing rate, or the loss."""
    at: dict[str, int] = {}
    mean = when(study.describe_repeats() or study.is_estimate, "mean ")
    if "chance" in study:
        at["level"] = int(study.pick("level", {}).argmax())
        level = exact(study.pick("level", at))
        name, subject = "chance", f"chance that the loss reaches {level} by the horizon"
    elif "final_front" in study:
        name, subject = "final_front", f"{mean}thickness of the solid at the horizon"
    elif "late_firing_rate" in study:
        name, subject = "late_firing_rate", f"{mean}firing rate in the second half of the run"
    else:
        name = "final_loss_mean" if "final_loss_mean" in study else "final_loss"
        subject = f"{mean}loss at the horizon"
    runs = joined(when(study.is_total, "all groups together"), study.describe(study.finest))
    opening = f"For {runs}, the" if runs else "The"
    return _statement(study, f"{opening} {study.worded(subject)}", name, at)


def _of_jumps(study: StudyView) -> str:
    """Whether and when the limit jumps, if the study knows that."""
    if "first_jump_t" not in study:
        return ""
    times = _values(study, "first_jump_t", {})[1]
    if not (count := np.isfinite(times).sum()):
        is_sure = not (unsolved_note(study) or "final_front" in study)
        return when(is_sure, study.worded("The limit has no jump."))
    first = study.time(f"t = {significant(np.nanmin(times), 4)}")
    cases = f" in {count:,} of {len(times):,} cases, at the earliest" * (len(times) > 1)
    return f"{study.worded('The limit jumps')}{cases} at {first}."


def _of_neumann(study: StudyView) -> str:
    if "neumann_front" not in study or "depth" in study:
        return ""
    ours, neumann = (_values(study, name, {})[1] for name in ("final_front", "neumann_front"))
    gap = np.abs(ours / neumann - 1).max()
    return when(gap >= 0, f"It meets Neumann's exact front to a relative {significant(gap, 2)}.")


def _of_rates(study: StudyView) -> list[str]:
    """The rates against the best reference. Across a jump only those in M1 mean anything."""
    reference = min(study.step_references, key=lambda each: not each.is_limit)
    jumps = any(map(study.jumps_after_start, study.points(study.problem_axes)))
    at = study.measured({}, metric := "m1" if jumps else "sup", reference)
    subject = f"The rate at which the {METRICS[metric].title} error {against(reference)} falls"
    doubts = _values(study, "rate_unreliable", at)[1]
    count = f"{doubts.sum():,.0f} of the {len(doubts):,} rates" if len(doubts) > 1 else "it"
    doubt = when(doubts.any(), f"The table marks {count} as unreliable.")
    return [_statement(study, subject, "rate", at, decimals), doubt]


def _of_noise(study: StudyView) -> list[str]:
    at = study.measured({}, "sup", "grid")
    subject = f"With {study.describe(study.finest)}, the rate at which the noise falls with N"
    return [_statement(study, subject, "particle_rate", at, decimals), "The 1/√N law gives 0.5."]


def _of_indices(study: StudyView) -> list[str]:
    totals = study.dataset["sobol_total"].isel(study.finest, missing_dims="ignore")
    if totals.isnull().all():
        return ["The outcome has no indices."]
    place = int(
        totals.mean([dim for dim in totals.dims if dim != PARAMETER]).fillna(0).values.argmax()
    )
    most = named(str(totals[PARAMETER].values[place]))
    subject = study.worded(
        f"Its share in the variance of the {sobol_outcome(study)}, with its interactions,"
    )
    share = _statement(study, subject, "sobol_total", {PARAMETER: place}, decimals)
    return [f"Of the parameters, {most} matters most.", share]


def _of_steady_states(total: StudyView) -> list[str]:
    counts, study = _values(total, "state_count", {})[1], total.by_group
    lowest = when(counts.max() > 1, "lowest ")
    subjects = {f"The {lowest}steady rate": {GROUP: 0}}
    if 1 < len(study.groups) <= _MOST_GROUPS:
        places = ({GROUP: k + 1} for k in range(len(study.groups)))
        subjects = {f"The {lowest}steady rate of {study.describe(at)}": at for at in places}
    rates = [_statement(study, k, "steady_rate", at | {STATE: 0}) for k, at in subjects.items()]
    cases = when(len(counts) > 1, f" in {(counts > 1).sum():,} of the {len(counts):,} cases")
    return [*rates, when(lowest, f"There are several steady states{cases}.")]
