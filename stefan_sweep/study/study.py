"""A study: a grid of parameters, and the cells that it needs."""

import math
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from stefan_sweep.basics.errors import located
from stefan_sweep.engines import (
    CRITICAL,
    ENGINES,
    GRID,
    LIMIT,
    NOISE,
    STEADY,
    ResultKind,
    blocks,
    costs,
)
from stefan_sweep.engines.field_bins import note_wide_bins, with_ends
from stefan_sweep.engines.request import (
    ENGINE,
    METHOD_KEYS,
    RANDOM_AXES,
    REPEAT_KEYS,
    build_limit,
    build_simulation,
    build_threshold,
    given_risks,
)
from stefan_sweep.inputs.values import label
from stefan_sweep.model.feedback import FEEDBACK_LAWS
from stefan_sweep.model.physics import Freezing
from stefan_sweep.model.problem import NAMED_KEYS, Problem
from stefan_sweep.model.risks import GOAL_KEYS, RISK_KEYS
from stefan_sweep.precision.request import build_estimate
from stefan_sweep.study.cell import Cell
from stefan_sweep.study.parameters import CASE, MESH_AXES, Parameters, Point, ordered
from stefan_sweep.study.redraws import with_redraws
from stefan_sweep.study.references import GRID_REFERENCE, LIMIT_REFERENCE, Reference

# The key of a study's own runs in `cell_arrays`. Each reference has its label as its key.
RUNS = "loss"
# The key of the repeats with N = ∞ that are shown beside a study's own, and their number.
GRID_REPEATS = "grid repeats"
_LEAST_GRID_REPEATS, _MOST_GRID_REPEATS = 200, 5000
_RUN_KEYS = {*METHOD_KEYS, *REPEAT_KEYS, *GOAL_KEYS}


@dataclass(frozen=True)
class CellArray:
    """A cell at each point of the axes `dims`. `flat` has them in C order.

    A cell with repeats stands for all of them, and its `parts` are what is stored.
    """

    dims: tuple[str, ...]
    flat: list[Cell]


class Study(Parameters):
    """A study's parameters, with a cell at each point of its axes, and its references' cells.

    Its runs are those of a scheme if it `has_scheme`, searches for a threshold if a key is
    `searched`, searches for steady states if it `is_steady`, and otherwise limits. The critical α
    is the threshold with no `search`. `mesh` is the axis that refines the mesh, if there is one.

    `repeats` is the number of independent systems at each point, or 0 for single runs. `has_sample`
    says whether there are statistics, over those or over scenarios and seeds. If it `is_estimate`,
    its runs are estimates to a precision, which have such figures too. `risks` are those that it
    asks for, and `quantiles` the shares that it gets. Repeats keep no curves to measure, so they
    may have `fine_meshes`, but no `references`.
    """

    def __init__(self, name: str, given: Mapping[str, Any], folder: Path) -> None:
        super().__init__(given, folder)
        self.name = name
        self.references: tuple[Reference, ...] = self.values.get("reference", ())
        self.fine_meshes = list(ordered(tuple(int(n) for n in self.references if n.is_fine_mesh)))
        self.beside: tuple[str, ...] = self.values.get("beside", ())
        self.risks = given_risks(self.values)
        if not self.is_estimate:
            self.risks = replace(self.risks, levels=ordered(self.values.get("levels", ())))
        self.levels = self.risks.levels
        self.repeats: int = self.values.get("repeats", 0)
        if self.repeats:
            self.references = ()
        self.noisy = any(engine.noisy for engine in self.engines)
        self.has_scheme = all(engine.gives is ResultKind.MESH_CURVE for engine in self.engines)
        self.mesh = next((axis for axis in MESH_AXES if axis in self.axes), None)
        self.has_rates = bool(self.references and self.mesh)
        has_random_axis = any(len(self.axes.get(axis, ())) > 1 for axis in RANDOM_AXES)
        self.has_sample = bool(self.repeats) or (has_random_axis and not self.is_estimate)
        self.quantiles = self.risks.sample_quantiles if self.has_sample else self.risks.quantiles
        one_seed = self.noisy and len(self.axes.get("seed", [0])) == 1
        self.estimates_noise = bool(self.references) and one_seed

    @property
    def size(self) -> int:
        """The number of runs and fine references, known without building their cells."""
        meshes = math.prod(len(self.axes[axis]) for axis in MESH_AXES if axis in self.axes)
        others = math.prod(len(each) for axis, each in self.axes.items() if axis not in MESH_AXES)
        return others * (meshes + len(self.fine_meshes))

    @property
    def spikes(self) -> bool:
        """Whether its losses count spikes. No axis can change that."""
        return self.runs[0].simulation.problem.spikes

    @property
    def freezes(self) -> bool:
        """Whether it is of a liquid in SI units, whose front means more than its loss."""
        return Freezing.kind in self.values

    @cached_property
    def keeps_own_times(self) -> bool:
        """Whether its cases differ in their times, so that a shared coordinate t would be vast."""
        if self.is_estimate:  # its curves are not constant between their times
            return len(self.all_values("horizon")) > 1
        timing = [key for key in self.case_keys if key in ("horizon", "n", "grading", "restart")]
        is_adaptive = len(self.cases) > 1 and bool(self.all_values("tolerance"))
        return is_adaptive or any(len(self.all_values(key)) > 1 for key in timing)

    @property
    def problems(self) -> list[Problem]:
        """Its problems, in C order over `problem_dims`."""
        return [self.problem(point) for point in self.points(self.problem_dims)]

    @cached_property
    def _runs(self) -> CellArray:
        return self._cell_array(without=())

    @property
    def runs(self) -> list[Cell]:
        """Its own cells, in C order over its axes."""
        return self._runs.flat

    @cached_property
    def cell_arrays(self) -> dict[str, CellArray]:
        """The runs under RUNS, and each reference's cells under its name."""
        arrays = {RUNS: self._runs}
        for n in self.fine_meshes:
            arrays[str(n)] = self._cell_array(without=(*MESH_AXES, "times", "field"), n=n)
        if GRID_REFERENCE in self.references:
            arrays[GRID_REFERENCE] = self._cell_array(("engine", *NOISE, "field"), engine=GRID)
        if LIMIT_REFERENCE in self.references:
            cells = [
                Cell(build_limit(self.problem(point)), self._name({**point, "n": LIMIT}))
                for point in self.points(self.problem_dims)
            ]
            arrays[LIMIT_REFERENCE] = CellArray(self.problem_dims, cells)
        if count := self.grid_repeats:
            without = ("engine", "particles", *RISK_KEYS)
            arrays[GRID_REPEATS] = self._cell_array(without, engine=GRID, repeats=count)
        return arrays

    @cached_property
    def grid_repeats(self) -> int:
        """How many repeats with N = ∞ to show beside those of N particles. It may be none.

        They are enough for a histogram, and cost little beside the study's own.
        """
        runs = [cell.simulation for cell in self.runs] if self.repeats else []
        if not any(run.particles for run in runs) or any(run.problem.is_network for run in runs):
            return 0
        if not all(map(costs.has_narrow_front, runs)):  # the grid might refuse it
            return 0
        wanted = min(max(self.repeats // 50, _LEAST_GRID_REPEATS), _MOST_GRID_REPEATS)
        is_quick = all(costs.has_compiled_repeats(replace(run, particles=None)) for run in runs)
        return min(self.repeats, int(float(f"{wanted:.0e}")) if is_quick else _LEAST_GRID_REPEATS)

    @property
    def stored_count(self) -> int:
        """The number of its cells with each block counted, known without building the blocks."""
        runs = (cell.simulation for each in self.cell_arrays.values() for cell in each.flat)
        return sum(map(blocks.count, runs))

    @cached_property
    def held_values(self) -> int:
        """About how many numbers its cells hold."""
        return sum(c.original.held_values for each in self.cell_arrays.values() for c in each.flat)

    @cached_property
    def cells(self) -> dict[str, Cell]:
        """Every cell that the study needs, once, by its id."""
        cells = (cell for each in self.cell_arrays.values() for cell in each.flat)
        stored = (part for cell in cells for part in cell.parts) if self.repeats else cells
        return {cell.id: cell for cell in stored}

    def _cell_array(self, without: tuple[str, ...], **instead: Any) -> CellArray:
        """The cells on all axes but those `without`. `instead` replaces the values of some keys."""
        dims = tuple(axis for axis in self.axes if axis not in without)
        random = {axis: self.axes[axis] for axis in dims if axis in RANDOM_AXES}  # the last ones
        instead |= {axis: values[0] for axis, values in random.items()}
        cells = []
        for point in self.points(dims[: len(dims) - len(random)]):
            with located(f"cases, case {point[CASE]}: ") if CASE in point else nullcontext():
                cells += with_redraws(self._cell({**point, **instead}, without), random)
        return CellArray(dims, cells)

    def _cell(self, point: Point, without: tuple[str, ...]) -> Cell:
        """The cell at one point of the axes, less the study's keys that are in `without`."""
        given = self.values | self.of_case(point)
        values = {key: value for key, value in given.items() if key not in without} | dict(point)
        if "times" in values and "n" not in given:
            del values["n"]
        engine = ENGINES[values.get("engine", ENGINE.default)]
        # Where engines are an axis, one without noise has one cell for all seeds and sizes.
        ignored: tuple[str, ...] = ()
        if self.noisy and not engine.noisy:
            ignored = ("particles",) if self.repeats or self.is_estimate else NOISE
        method = {k: v for k, v in values.items() if k in _RUN_KEYS and k not in ignored}
        # A case has the default of each key that only others give, whatever its engine takes.
        for key in (method.keys() & self.case_keys) - engine.takes - {"engine"}:
            if method[key] == METHOD_KEYS[key].default:
                del method[key]
        if "field" in method:
            method["field"] = self._field
        if self.is_critical:
            method["engine"] = CRITICAL
        build = build_estimate if self.is_estimate else build_simulation
        threshold = self.search and build_threshold(self.problem(point), self.search)
        simulation = build(self.problem(point), method)  # which refuses the keys of a mesh
        simulation = threshold or simulation
        point = {self.searched: simulation.engine, **point} if self.searched else point
        name = self._name({k: v for k, v in point.items() if k not in (*ignored, "repeats")})
        cell = Cell(simulation, name, estimates_noise=engine.noisy and self.estimates_noise)
        if cell.engine.threaded:
            cell.workers, cell.chunk_size = values.get("workers", 1), values.get("chunk_size")
        return cell

    @cached_property
    def _field(self) -> dict[str, Any]:
        """The field's keys, with bins that suit all problems, since the runs share one axis x."""
        note_wide_bins(self.values["field"], self.problems)
        return with_ends(self.values["field"], self.problems)

    def _name(self, point: Point) -> str:
        """A cell's name: the study's, and the point's values in the order of the axes."""
        order = [*self.axes, *(key for key in point if key not in self.axes)]
        for key in point:  # these names may hold commas and paths
            is_named = key.rpartition(".")[2] in ("density", *NAMED_KEYS)
            is_named |= bool(self.physics and self.physics.is_table(key, point[key]))
            if is_named and not (key.endswith("feedback") and point[key] in FEEDBACK_LAWS):
                point = {**point, key: f"no.{self.axes[key].index(point[key]) + 1}"}
        settings = ",".join(f"{k}={label(point[k])}" for k in order if k in point)
        alone = "estimate" if self.is_estimate else STEADY if self.is_steady else f"n={LIMIT}"
        return f"{self.name}/{settings or alone}"

    def is_the_papers(self) -> list[bool]:
        """For each problem in C order, whether it is the paper's equation."""
        return [not problem.extensions for problem in self.problems]
