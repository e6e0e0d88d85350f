"""The variables of a study of repeats: the small ones, and those that are written row by row."""

from functools import lru_cache

import numpy as np
import xarray as xr

from stefan_sweep.analysis.sampling import QUANTILES
from stefan_sweep.datasets import repeats
from stefan_sweep.datasets.gather_curves import StepFunctions, described
from stefan_sweep.datasets.solutions import SolutionArray, StudySolutions
from stefan_sweep.datasets.variables import GRID_REPEAT
from stefan_sweep.engines.request import REPEAT
from stefan_sweep.model.densities import Floats
from stefan_sweep.solve import Solution
from stefan_sweep.store.zarr_store import LargeVariable
from stefan_sweep.study.study import Study


def gather_summaries(solutions: StudySolutions) -> dict[str, xr.Variable]:
    """The statistics at each point, and the final losses with N = ∞ if the study has those."""
    study, runs = solutions.study, solutions.runs
    defaults = len(default_counts(study))
    values = [
        repeats.summaries(each, study.levels, defaults)
        | {"loss_quantile_error": np.array(repeats.loss_quantiles(each).error)}
        for each in runs.flat
    ]
    found = {name: runs.variable(name, [each[name] for each in values]) for name in values[0]}
    if grid := solutions.grid_repeats:
        losses = [each.result.arrays["final_loss"] for each in grid.flat]
        found["grid_final_loss"] = grid.variable("grid_final_loss", losses)
    return found


def default_counts(study: Study) -> range:
    """The labels of the axis `defaults`, which reach the largest N that is counted. Maybe none."""
    sizes = (cell.simulation.particles or 0 for cell in study.runs if cell.simulation.repeats)
    most = max((size for size in sizes if size <= repeats.MOST_COUNTED), default=0)
    return range(most and most + 1)


def repeat_numbers(study: Study) -> dict[str, np.ndarray]:
    """The coordinates `repeat` and `grid_repeat`, as far as the study has them."""
    counts = {REPEAT: study.repeats, GRID_REPEAT: study.grid_repeats}
    return {name: np.arange(1, count + 1) for name, count in counts.items() if count}


def gather_rows(solutions: StudySolutions) -> dict[str, LargeVariable]:
    """The loss's mean and quantiles over time, and each outcome along `repeat`."""
    study, runs, curves = solutions.study, solutions.runs, StepFunctions(solutions)
    quantiles = lru_cache(maxsize=1)(repeats.loss_quantiles)

    def quantile(place: int) -> LargeVariable:
        return curves.of(runs, "t", lambda each: quantiles(each).values[place])

    found = {
        "loss_mean": curves.of(runs, "t", lambda each: each.loss[0, 0]),
        "loss_quantile": _stacked(list(map(quantile, range(len(QUANTILES)))), "quantile"),
    }
    rows: dict[str, list[LargeVariable]] = {}
    for place, outcome in enumerate(repeats.outcomes(runs.flat[0], study.levels)):
        rows.setdefault(outcome.name, []).append(_along_repeats(runs, study, place))
    for name, own in rows.items():
        found[name] = _stacked(own, "level") if name == "time_to_level" else own[0]
    return described(found | curves.meshes(runs))


def _along_repeats(runs: SolutionArray, study: Study, place: int) -> LargeVariable:
    """The outcome at this place among `repeats.outcomes`."""

    def read(solution: Solution) -> Floats:
        return list(repeats.outcomes(solution, study.levels))[place].read()

    def fill(point: int, row: Floats) -> None:
        row[:] = read(runs.flat[point])

    return LargeVariable(runs.sizes | {REPEAT: study.repeats}, fill)


def _stacked(variables: list[LargeVariable], dim: str) -> LargeVariable:
    """Variables of one shape as one, with a new dimension before their last."""
    *outer, last = variables[0].sizes.items()

    def fill(place: int, row: Floats) -> None:
        point, which = divmod(place, len(variables))
        variables[which].fill(point, row)

    sizes = dict([*outer, (dim, len(variables)), last])
    return LargeVariable(sizes, fill, attrs=variables[0].attrs)
