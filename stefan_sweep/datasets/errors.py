"""The errors of a study's runs, the noise in them, and the theorem's bound on them.

docs/methods.md defines them, under "Errors and rates" and "The theorem's bound".
"""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from stefan_sweep.analysis.distances import (
    METRICS,
    SUP,
    Curve,
    Metric,
    noise_by_metric,
    sup_distance,
)
from stefan_sweep.datasets.curves import Index
from stefan_sweep.datasets.gather_curves import shared_times
from stefan_sweep.datasets.solutions import SolutionArray, StudySolutions
from stefan_sweep.datasets.units import as_front
from stefan_sweep.engines import ENGINES
from stefan_sweep.solve import Solution
from stefan_sweep.study.noise import with_noise
from stefan_sweep.study.references import Reference

_SUP_PLACE = list(METRICS).index(SUP)
# The variables that are fields of a `Bound`.
_BOUND_FIELDS = {
    "bound": "total",
    "bound_second_term": "second_term",
    "bound_window": "window",
    "bound_covers_horizon": "covers_horizon",
    "bound_vacuous": "vacuous",
}


def measure_errors(solutions: StudySolutions) -> dict[str, xr.Variable]:
    """`error` over (the runs' axes, metric, reference), with any noise and bound that are due."""
    study, runs = solutions.study, solutions.runs
    references, shared = study.references, shared_times(solutions)

    def curve_of(reference: Reference, index: Index) -> Curve:
        curve = solutions.by_reference[reference].at(index).curve()
        # The last digit of a distance may depend on a curve's rows. These are the dataset's, so
        # that a user who measures the stored curves finds the very same error.
        return curve.sampled(shared["reference_t"]) if shared and reference.is_fine_mesh else curve

    errors = []
    for index, run in runs.items():
        pairs = [(run.curve(), curve_of(reference, index)) for reference in references]
        errors.append([[_distance(metric, *pair) for pair in pairs] for metric in METRICS.values()])
    found = {"error": runs.variable("error", errors)}
    if study.freezes:
        found["sup_front_error"] = as_front(study, found["error"][..., _SUP_PLACE, :])
    if study.noisy:
        found |= _noise(solutions, references)
    if study.values.get("bound"):
        found |= _bounds(solutions)
    return found


def _distance(metric: Metric, first: Curve, second: Curve) -> float:
    return metric.distance(first, second) if first.is_whole and second.is_whole else np.nan


def _noise(solutions: StudySolutions, references: Sequence[Reference]) -> dict[str, xr.Variable]:
    """The noise in each error: the run's, or its fine reference mesh's if that is larger."""
    own = _noise_of_array(solutions.runs)
    noises = [
        own.clip(min=_noise_of_array(solutions.by_reference[each])) if each.is_fine_mesh else own
        for each in references
    ]
    by_metric = xr.Variable.concat(noises, "reference").transpose(*own.dims, "reference")
    return {"noise": by_metric.isel(metric=_SUP_PLACE), "noise_by_metric": by_metric}


def _noise_of_array(runs: SolutionArray) -> xr.Variable:
    """The runs' noise, over their axes but `seed`, and then `metric`."""
    sizes = dict(runs.sizes)
    seeds = sizes.pop("seed", 1)  # the last axis, unless each case has a seed of its own
    found = [_noise_over_seeds(runs.flat[k : k + seeds]) for k in range(0, len(runs.flat), seeds)]
    values = [[noise[metric] for metric in METRICS] for noise in found]
    return xr.Variable([*sizes, "metric"], np.reshape(values, (*sizes.values(), -1)))


def _noise_over_seeds(runs: Sequence[Solution]) -> Mapping[str, float]:
    """The spread between runs that differ only in their seed. For one seed it is an estimate."""
    simulation, result = runs[0].simulation, runs[0].result
    if not ENGINES[simulation.engine].noisy:
        return dict.fromkeys(METRICS, 0.0)
    if len(runs) == 1:
        noise = with_noise(simulation, result).diagnostics["noise"]
        return {name: np.ravel(each)[runs[0].place] for name, each in noise.items()}
    losses = np.array([run.result.loss for run in runs])
    return noise_by_metric(result.t, losses.mean(axis=0), losses.std(axis=0, ddof=1))


def _bounds(solutions: StudySolutions) -> dict[str, xr.Variable]:
    """The bound for each problem and n, and each run's error of Λ over the bound's window."""
    from stefan_sweep.analysis.bound import theorem_bound

    study, runs, limits = solutions.study, solutions.runs, solutions.limits
    assert limits, "study/checks.py refuses a bound without the limit"
    dims = (*study.problem_dims, "n")
    shape = [len(study.axes[dim]) for dim in dims]
    bounds = [theorem_bound(study.problem(point), point["n"]) for point in study.points(dims)]
    found = {
        name: xr.Variable(dims, np.reshape([getattr(bound, field) for bound in bounds], shape))
        for name, field in _BOUND_FIELDS.items()
    }
    windows, errors = found["bound_window"].values, []
    for index, run in runs.items():
        end = windows[tuple(index[dim] for dim in dims)]
        gap = sup_distance(run.curve().between(0, end), limits.at(index).curve().between(0, end))
        errors.append(run.simulation.problem.front.push(gap))
    return found | {"window_error": runs.variable("window_error", errors)}
