"""The variables of a study of repeats: the small ones, and those that are written row by row."""

import numpy as np
import xarray as xr

from stefan_sweep.datasets import repeats
from stefan_sweep.datasets.coordinates import GRID_REPEAT
from stefan_sweep.datasets.gather_curves import StepFunctions, described, stacked
from stefan_sweep.datasets.solutions import SolutionArray, StudySolutions
from stefan_sweep.datasets.statistic_variables import ON_REFERENCE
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
        repeats.summaries(each, study.risks, defaults)
        | {"loss_quantile_error": np.array(repeats.loss_quantiles(each).error)}
        for each in runs.flat
    ]
    found = {name: runs.variable(name, [each[name] for each in values]) for name in values[0]}
    if fine := solutions.fine:
        values = [repeats.summaries(each, study.risks, 0) for each in fine.flat]
        for name in filter(values[0].__contains__, ON_REFERENCE):
            found[f"reference_{name}"] = fine.variable(name, [each[name] for each in values])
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

    def over_time(run: Solution) -> dict[str, Floats]:
        return {"loss_mean": run.loss[0, 0], "loss_quantile": repeats.loss_quantiles(run).values}

    found = curves.named(runs, over_time)
    if study.risks.tranches:
        found |= curves.named(runs, repeats.tranche_curves)
    rows: dict[str, list[LargeVariable]] = {}
    for place, outcome in enumerate(repeats.outcomes(runs.flat[0], study.levels)):
        rows.setdefault(outcome.name, []).append(_along_repeats(runs, study, place))
    for name, own in rows.items():
        found[name] = stacked(own, "level") if name == "time_to_level" else own[0]
    return described(found | curves.meshes(runs))


def _along_repeats(runs: SolutionArray, study: Study, place: int) -> LargeVariable:
    """The outcome at this place among `repeats.outcomes`."""

    def read(solution: Solution) -> Floats:
        return list(repeats.outcomes(solution, study.levels))[place].read()

    def fill(point: int, row: Floats) -> None:
        row[:] = read(runs.flat[point])

    return LargeVariable(runs.sizes | {REPEAT: study.repeats}, fill)
