"""A study's curves, as variables that are made a row at a time while they are written.

There are two layouts, which docs/querying.md describes. As a rule all runs lie on one coordinate,
which has every time of any of them. That may be far larger than the cells, and so is never held
whole. If the study `keeps_own_times`, each row has its own times, and ends in NaN.
"""

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from stefan_sweep.datasets.coordinates import ROW_DIMS
from stefan_sweep.datasets.curves import positions
from stefan_sweep.datasets.solutions import SolutionArray, StudySolutions
from stefan_sweep.datasets.variables import VARIABLES, description_of
from stefan_sweep.engines import ResultKind
from stefan_sweep.model.densities import Floats
from stefan_sweep.solve import Solution
from stefan_sweep.store.zarr_store import LargeVariable

# One curve of a solution, at the solution's own times.
Values = Callable[[Solution], Floats]


def shared_times(solutions: StudySolutions) -> dict[str, Floats]:
    """The coordinates `t` and `reference_t`, as far as the study has them."""
    if solutions.study.keeps_own_times or not solutions.study.has_scheme:
        return {}
    arrays = {
        "t": solutions.runs,
        "reference_t": None if solutions.study.repeats else solutions.fine,
    }
    return {name: array.shared_times for name, array in arrays.items() if array}


class StepFunctions:
    """The maker of a study's curves on meshes, in the layout that the study has."""

    def __init__(self, solutions: StudySolutions) -> None:
        self.shared = shared_times(solutions)

    def of(self, array: SolutionArray, time: str, values: Values) -> LargeVariable:
        """A curve of each solution, over the time `t` or `reference_t`."""
        if self.shared:
            return _on_shared_times(array, time, values, self.shared[time])
        return _padded(array, ROW_DIMS[time], values, coordinates=time)

    def named(
        self, array: SolutionArray, curves_of: Callable[[Solution], Mapping[str, Floats]]
    ) -> dict[str, LargeVariable]:
        """Declared variables over `t`, each of which may have one further dimension before that."""
        kept, found = lru_cache(maxsize=1)(curves_of), {}

        def curve(name: str, *place: int) -> LargeVariable:
            return self.of(array, "t", lambda solution: kept(solution)[name][place])

        for name, example in kept(array.flat[0]).items():
            if example.ndim == 1:
                found[name] = curve(name)
            else:
                rows = [curve(name, place) for place in range(len(example))]
                found[name] = stacked(rows, VARIABLES[name].dims[0])
        return found

    def meshes(
        self, runs: SolutionArray, fine: SolutionArray | None = None
    ) -> dict[str, LargeVariable]:
        """The variables that say which times are each run's own."""
        if self.shared:
            return {"on_mesh": _on_mesh(runs.totals)}
        arrays = {"t": runs, "reference_t": fine}
        return {k: _padded(each.totals, ROW_DIMS[k], _times) for k, each in arrays.items() if each}


def gather_curves(solutions: StudySolutions) -> dict[str, LargeVariable]:
    """All curves of single runs and their references, with their attributes."""
    runs, steps, noise = solutions.runs, StepFunctions(solutions), _CommonNoise()
    curves: dict[str, LargeVariable] = {}
    problems = [run.simulation.problem for run in runs.totals.flat]
    makers: dict[str, Values] = {"loss": _loss}
    if any(problem.has_front for problem in problems):
        makers["front"] = noise.front
    if solutions.study.spikes:
        makers["firing_rate"] = lambda run: run.firing_rate[0, 0]
    if solutions.kind is ResultKind.MESH_CURVE:
        curves |= {name: steps.of(runs, "t", values) for name, values in makers.items()}
        if any(problem.has_common_noise for problem in problems):
            own = runs.totals
            curves["common_noise"] = (
                noise.by_scenario(own) if steps.shared else steps.of(own, "t", noise.of_run)
            )
        curves |= steps.meshes(runs, solutions.fine)
    if solutions.grid:
        curves["grid_loss"] = steps.of(solutions.grid, "t", _loss)
    if solutions.fine:
        curves["reference_loss"] = steps.of(solutions.fine, "reference_t", _loss)
    if solutions.limits:
        for name, values in {"t": _times, **makers}.items():
            curves[f"limit_{name}"] = _padded(solutions.limits, "limit_row", values)
    return described(curves)


def stacked(variables: list[LargeVariable], dim: str) -> LargeVariable:
    """Variables of one shape as one, with a new dimension before their last."""
    *outer, last = variables[0].sizes.items()

    def fill(place: int, row: Floats) -> None:
        point, which = divmod(place, len(variables))
        variables[which].fill(point, row)

    sizes = dict([*outer, (dim, len(variables)), last])
    return LargeVariable(sizes, fill, attrs=variables[0].attrs)


def described(variables: dict[str, LargeVariable]) -> dict[str, LargeVariable]:
    """Give each variable its attribute `description`, in place."""
    for name, variable in variables.items():
        variable.attrs["description"] = (
            "Time: the run's own mesh times, and NaN after the last."
            if name in ROW_DIMS
            else description_of(name, list(variable.sizes))
        )
    return variables


def _times(solution: Solution) -> Floats:
    return solution.t


def _loss(solution: Solution) -> Floats:
    return solution.loss[0, 0]


def _padded(solutions: SolutionArray, dim: str, values: Values, **attrs: Any) -> LargeVariable:
    """Each solution's values at its own times, and NaN after the last."""

    def fill(place: int, row: Floats) -> None:
        solution = solutions.flat[place]
        row[: len(solution.t)] = values(solution)

    length = max(len(solution.t) for solution in solutions.flat)
    return LargeVariable(solutions.sizes | {dim: length}, fill, attrs=attrs)


def _on_shared_times(runs: SolutionArray, dim: str, values: Values, t: Floats) -> LargeVariable:
    """Each run's step function at all the times `t`, and NaN outside the run's own interval."""

    def fill(place: int, row: Floats) -> None:
        run = runs.flat[place]
        starts = np.searchsorted(t, run.t)
        lengths = np.diff(starts, append=starts[-1] + 1)
        row[starts[0] : starts[-1] + 1] = np.repeat(values(run), lengths)

    return LargeVariable(runs.sizes | {dim: len(t)}, fill)


def _on_mesh(runs: SolutionArray) -> LargeVariable:
    """Which of the shared times are each run's own."""

    def fill(place: int, row: np.ndarray) -> None:
        row[np.searchsorted(runs.shared_times, runs.flat[place].t)] = True

    return LargeVariable(runs.sizes | {"t": len(runs.shared_times)}, fill, bool)


class _CommonNoise:
    """The paths of W, each drawn once for all runs of one scenario, horizon and mesh."""

    def __init__(self) -> None:
        self._paths: dict[tuple[float, int, int], Floats] = {}

    def of_run(self, run: Solution) -> Floats:
        """W at the run's own times."""
        problem = run.simulation.problem
        if (key := (problem.horizon, problem.scenario, hash(run.t.tobytes()))) not in self._paths:
            self._paths[key] = run.common_noise()[0]
        return self._paths[key]

    def front(self, run: Solution) -> Floats:
        """Λ at the run's own times. It follows from the loss and W, so no cell stores it."""
        problem = run.simulation.problem
        has_use = problem.correlation and not problem.is_network
        return run.front(self.of_run(run) if has_use else None)[0, 0]

    def by_scenario(self, runs: SolutionArray) -> LargeVariable:
        """W at all the shared times up to each horizon, over just the axes that can change it."""
        t, first = runs.shared_times, dict.fromkeys(runs.sizes, 0)
        sizes = {k: size for k, size in runs.sizes.items() if k in ("case", "horizon", "scenario")}
        examples = [runs.at(first | index) for index in positions(sizes)]

        def fill(place: int, row: Floats) -> None:
            run = examples[place]
            front = run.simulation.problem.network.members[0].front
            within = t[t <= front.horizon]
            is_own_mesh = len(within) == len(run.t)
            row[: len(within)] = self.of_run(run) if is_own_mesh else front.common_noise(within)

        return LargeVariable(sizes | {"t": len(t)}, fill)
