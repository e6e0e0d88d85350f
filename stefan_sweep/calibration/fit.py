"""A fit from start to end: its checks, the search, the intervals, and its warnings."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stefan_sweep.basics.errors import InputError, located
from stefan_sweep.calibration.counts import Counts
from stefan_sweep.calibration.curve import MeasuredCurve
from stefan_sweep.calibration.descent import descend, scan, valleys
from stefan_sweep.calibration.landscape import Landscape
from stefan_sweep.calibration.likelihood import Diagnosis, Likelihood
from stefan_sweep.calibration.observations import Observations
from stefan_sweep.calibration.profiles import DevianceProfile, profile_of
from stefan_sweep.engines.request import build_limit
from stefan_sweep.inputs.lists import INTERVAL
from stefan_sweep.inputs.values import label, mapping, shown, snapped
from stefan_sweep.model.assets import CORRELATIONS
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.numbers import number_called, numbers_of, with_numbers
from stefan_sweep.model.problem import Problem

MOST_VARIED = 8
# Numbers stand in for each other if the others make one's variance this many times as large.
# For two, that is a correlation of 0.95.
_MOST_INFLATION = 10
# A standard error of so many times the box's side is infinite.
_UNSEEN = 1e5
# With a leak, counts are followed on a clock that grows as exp(2λt).
_MOST_RELAXATIONS = 100
# A valley whose deviance is higher by this much is not searched again, once the weights are known.
_HOPELESS = 100
# The profiles are made anew if one of them finds a deviance that is lower by this much.
_BETTER, _MOST_ROUNDS = 0.05, 5


@dataclass(frozen=True)
class Box:
    """The numbers that vary, by their `names`, each from its `low` to its `high` end."""

    problem: Problem
    names: list[str]
    low: Floats
    high: Floats

    def values(self, shares: Floats, number: int | slice = slice(None)) -> Floats:
        """The values at these shares of the sides, or of one number's side."""
        return (1 - shares) * self.low[number] + shares * self.high[number]

    def problem_at(self, point: Floats) -> Problem:
        values = dict(zip(self.names, self.values(point).tolist(), strict=True))
        return build_limit(with_numbers(self.problem, values)).problem


@dataclass(frozen=True, eq=False)
class Fit:
    """The `best` problem, and arrays with an entry for each of the box's numbers.

    `profiles` are over the numbers' own values, and the intervals end where they cross `level`.
    """

    data: Observations
    box: Box
    best: Problem
    estimate: Floats
    intervals: Floats
    stderr: Floats
    correlation: Floats
    profiles: list[DevianceProfile]
    level: float
    assumption: str
    diagnosis: Diagnosis

    @property
    def notices(self) -> list[str]:
        """All that the user must know before they trust it."""
        return [*self.diagnosis.notices, *_stand_ins(self), *_at_the_edges(self)]


def build_box(problem: Problem, data: Observations, vary: Any) -> Box:
    """Check that the problem can be fitted to the data, with these numbers in these intervals."""
    given = mapping("vary", vary, '{"alpha": (0, 2), "drift": (-1, 1)}')
    if not 0 < len(given) <= MOST_VARIED:
        raise InputError(f"vary has {len(given)} numbers. Give from 1 to {MOST_VARIED}.")
    with located("vary: "):
        ends = {number_called(problem, k): INTERVAL.convert(shown(k), v) for k, v in given.items()}
    if len(ends) < len(given):
        raise InputError("vary names one number twice. Keep one.")
    if problem.has_common_noise or ends.keys() & CORRELATIONS:
        raise InputError(
            f"{problem.correlation_key} cannot be fitted, nor fitted with, since the loss then "
            "depends on a path that was not seen. Leave it out. If you know that path, give it as "
            "a shock."
        )
    if "horizon" in ends:
        raise InputError("vary has horizon, which changes no loss before it. Leave it out.")
    if problem.physics:
        problem.physics.check_has_loss("a fit")
    _check_data(problem, data, ends)
    problem = replace(problem, horizon=data.t[-1].item())
    box = Box(problem, list(ends), *np.transpose(list(ends.values())))
    _check_ends(box)
    return box


def _check_data(problem: Problem, data: Observations, ends: Mapping[str, Any]) -> None:
    if len(data.t) <= len(ends):
        raise InputError(
            f"data has {len(data.t)} times after 0, and must have more than the {len(ends)} in "
            "vary. Give more rows, or vary fewer numbers."
        )
    if snapped(last := data.t[-1].item(), problem.horizon) > problem.horizon:
        raise InputError(
            f"data goes on to t = {label(last)}, beyond the horizon {label(problem.horizon)}. Give "
            "t in the model's unit of time, from 0 on, or lengthen the horizon."
        )
    spikes = problem.spikes or "reset" in ends
    if data.population and spikes:
        raise InputError(
            "population is for defaults, of which each has one at most, and with a reset there are "
            "spikes. Give the spikes of a neuron up to each t as the column loss."
        )
    if data.loss.max() > 1.5 and not spikes:
        raise InputError(
            f"data has a loss of {data.loss.max():.4g}, and a loss is a share of at most 1. Divide "
            "percentages by 100. For counts, give defaults and population."
        )
    if data.population and ends.get("leak", [problem.leak])[-1] * last > _MOST_RELAXATIONS:
        raise InputError(
            f"leak times the last t must be at most {_MOST_RELAXATIONS} for defaults. Lower it."
        )


def _check_ends(box: Box) -> None:
    """Refuse an end that gives no problem, wherever the other numbers lie.

    Some corners may give none, as where a uniform density's `low` is above its `high`.
    """
    count = len(box.names)
    others = [np.full(count, share) for share in (0.5, 0.0, 1.0)] + list(np.eye(count))
    for number, end in np.ndindex(count, 2):
        errors = []
        for point in others:
            try:
                box.problem_at(np.where(np.arange(count) == number, end, point))
                break
            except InputError as error:
                errors.append(error)
        else:
            raise InputError(f"vary: {errors[0]}")


def fit(box: Box, data: Observations, count_solve: Callable[[], object]) -> Fit:
    """Find the best numbers in the box, and their intervals."""
    likelihood: Likelihood = Counts(data) if data.population else MeasuredCurve(data)
    count, failures = len(box.names), []

    def landscape_of(score: Callable[[Problem], Floats]) -> Landscape:
        def residuals(point: Floats) -> Floats | None:
            count_solve()
            try:
                return score(box.problem_at(point))
            except InputError as error:
                failures.append(error)
                return None

        return Landscape(residuals, count)

    own = [numbers_of(box.problem)[name] or 0.0 for name in box.names]
    guess = np.clip((own - box.low) / (box.high - box.low), 0, 1)
    starts = scan(landscape_of(likelihood.rough_residuals), guess)
    floors = valleys(landscape := landscape_of(likelihood.residuals), starts)
    if min(map(landscape.deviance, floors), default=math.inf) == math.inf:
        raise InputError(f"vary leaves nothing that can be solved: {failures[0]}")
    if likelihood.weigh(box.problem_at(landscape.best), count):
        landscape = landscape_of(likelihood.residuals)
        least = min(map(landscape.deviance, floors))
        valleys(landscape, [k for k in floors if landscape.deviance(k) < least + _HOPELESS])
    for _ in range(_MOST_ROUNDS):
        best = descend(landscape, landscape.best)
        profiles = [profile_of(landscape, k, best, likelihood.level) for k in range(count)]
        if landscape.deviance(best) - landscape.deviance(landscape.best) < _BETTER:
            break
    covariance, problem = landscape.covariance(best), box.problem_at(best)
    spread = np.sqrt(np.diag(covariance))
    profiles = [DevianceProfile(box.values(p.places, k), p.heights) for k, p in enumerate(profiles)]
    return Fit(
        data,
        box,
        problem,
        estimate=box.values(best),
        intervals=np.array([profile.interval(likelihood.level) for profile in profiles]),
        stderr=np.where(spread < _UNSEEN, spread * (box.high - box.low), math.inf),
        correlation=np.clip(covariance / np.outer(spread, spread), -1, 1),
        profiles=profiles,
        level=likelihood.level,
        assumption=likelihood.assumption,
        diagnosis=likelihood.diagnose(problem, landscape.slopes(best)),
    )


def _stand_ins(fit: Fit) -> Iterator[str]:
    """The warning on numbers whose effects on the data are nearly the same."""
    inflation = np.diag(np.linalg.inv(fit.correlation + 1e-9 * np.eye(len(fit.estimate))))
    if inflation.max() > _MOST_INFLATION:
        closest = np.argsort(-np.abs(fit.correlation[inflation.argmax()]))[:2]
        places = sorted({*closest.tolist(), *np.flatnonzero(inflation > _MOST_INFLATION).tolist()})
        *others, last = (fit.box.names[k] for k in places)
        yield (
            f"The data can hardly tell {', '.join(others)} and {last} apart: a change in one is "
            f"nearly undone by the other{'s' * (len(others) > 1)} (correlation "
            f"{fit.correlation[*closest]:.3f}). The intervals allow for that, but a small fault in "
            "the model or the data can move them all far. Fix one of them, if you know it."
        )


def _at_the_edges(fit: Fit) -> Iterator[str]:
    """The warnings on numbers that the box holds back, or that have several good values."""
    for k, name in enumerate(fit.box.names):
        ends = np.array([fit.box.low[k], fit.box.high[k]])
        is_cut = np.abs(fit.intervals[k] - ends) <= 1e-8 * np.ptp(ends)
        is_on = np.abs(fit.estimate[k] - ends) <= 1e-8 * np.ptp(ends)
        if is_cut.all():
            yield (
                f"The data do not settle {name}: every value from {label(ends[0].item())} to "
                f"{label(ends[1].item())} fits, up to both bounds. Widen its interval, or fix it."
            )
        elif is_cut.any():
            what = "estimate of {} lies on" if is_on.any() else "95% interval of {} reaches"
            yield (
                f"The {what.format(name)} its bound {label(ends[is_cut].item())}, so values beyond "
                "that may fit too. If those are possible, widen its interval in vary."
            )
        if fit.profiles[k].is_split(fit.level):
            yield (
                f"Separate ranges of {name} fit the data. Its interval spans them all, and its "
                "stderr is that of the best. See its profile."
            )
