"""A study: a grid of parameters, and the cells that it needs."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

from stefan_sweep.basics.errors import InputError
from stefan_sweep.engines import ENGINES, GRID, LIMIT, NOISE, THREADED
from stefan_sweep.engines.request import (
    ENGINE,
    METHOD_KEYS,
    PARAMETER_KEYS,
    REPEATS,
    build_limit,
    build_simulation,
    field_range,
    note_idle_scenario,
)
from stefan_sweep.inputs.values import label, read_keys
from stefan_sweep.model.densities import Density, make_density
from stefan_sweep.model.problem import PROBLEM_KEYS, Problem
from stefan_sweep.model.shock import Shock
from stefan_sweep.study.cell import Cell
from stefan_sweep.study.density_axes import at_point, density_parameters
from stefan_sweep.study.keys import STUDY_KEYS
from stefan_sweep.study.shock_axis import read_shocks

Point = Mapping[str, Any]
MESH_AXES = ("n", "tolerance")


@dataclass(frozen=True)
class Block:
    """The cells of one dataset variable, in C order over `dims`."""

    dims: tuple[str, ...]
    cells: list[Cell]


def _ordered(values: tuple[Any, ...]) -> tuple[Any, ...]:
    """Numbers are sorted unless they fall, since a slice of an unordered axis drops runs."""
    if not values or isinstance(values[0], str) or list(values) == sorted(values, reverse=True):
        return values
    return tuple(sorted(values))


class Study:
    """`values` holds the checked keys. `axes` and `fixed` split the parameters among them."""

    def __init__(self, name: str, given: Mapping[str, Any], folder: Path) -> None:
        self.name = name
        self.folder = folder
        self.values = read_keys(given, STUDY_KEYS)
        self.references: tuple[str, ...] = self.values.get("reference", ())
        self.fine_meshes = list(_ordered(tuple(int(n) for n in self.references if n.isdigit())))
        self.beside: tuple[str, ...] = self.values.get("beside", ())
        engines = self.values.get("engine", ENGINE.default)
        self.engines = [ENGINES[e] for e in (engines if isinstance(engines, tuple) else [engines])]
        self.noisy = any(engine.noisy for engine in self.engines)
        self._problems: dict[tuple[Any, ...], Problem] = {}
        self._densities: dict[tuple[Any, ...], Density] = {}
        self._shocks: dict[str, Shock] = {}
        if "shock" in self.values:
            self.values["shock"], self._shocks = read_shocks(self.values["shock"], folder)

        settings = density_parameters(self.values["density"])
        taken = {"engine"}.union(*(engine.takes for engine in self.engines))
        implied = {"n": len(self.values["times"]) - 1} if "times" in self.values else {}
        if self.values.get("correlation"):
            implied["scenario"] = PARAMETER_KEYS["scenario"].default
        for name, key in sorted(PARAMETER_KEYS.items(), key=lambda item: item[0] in REPEATS):
            unsaid = key.default if key.always_stated and name in taken else implied.get(name)
            if not key.takes_list and (value := self.values.get(name, unsaid)) is not None:
                alone = name in (*MESH_AXES, "seed") and not isinstance(value, tuple)
                settings[name] = (value,) if alone else value
        self.axes = {name: _ordered(each) for name, each in settings.items() if type(each) is tuple}
        self.fixed = {name: value for name, value in settings.items() if name not in self.axes}
        self.problem_dims = tuple(
            axis for axis in self.axes if axis not in (*METHOD_KEYS, *REPEATS)
        )
        self.estimates_noise = bool(self.references) and len(self.axes.get("seed", ())) == 1

    @property
    def size(self) -> int:
        """The number of runs and fine references, known without building their cells."""
        meshes = math.prod(len(self.axes[axis]) for axis in MESH_AXES if axis in self.axes)
        others = math.prod(len(each) for axis, each in self.axes.items() if axis not in MESH_AXES)
        return others * (meshes + len(self.fine_meshes))

    def points(self, dims: tuple[str, ...]) -> Iterator[Point]:
        for values in product(*(self.axes[dim] for dim in dims)):
            yield dict(zip(dims, values, strict=True))

    def problem(self, point: Point) -> Problem:
        """A point without a scenario stands for all of them."""
        key = tuple(point[dim] for dim in self.problem_dims)
        if (found := self._problems.get((*key, point.get("scenario")))) is None:
            here = {k: value for k, value in {**self.fixed, **point}.items() if k in PROBLEM_KEYS}
            if "shock" in here:
                here["shock"] = self._shocks[here["shock"]]
            if key not in self._densities:
                described = at_point(self.values["density"], point)
                self._densities[key] = make_density(described, here["alpha"], self.folder)
            found = self._problems[*key, point.get("scenario")] = Problem(
                self._densities[key], **here
            )
        return found

    @cached_property
    def blocks(self) -> dict[str, Block]:
        """The runs under "loss", and each reference's cells under its name."""
        blocks = {"loss": self._block(without=())}
        for n in self.fine_meshes:
            blocks[str(n)] = self._block(without=(*MESH_AXES, "times", "field"), n=n)
        if GRID in self.references:
            blocks[GRID] = self._block(("engine", *NOISE, "field"), engine=GRID)
        if LIMIT in self.references:
            cells = [
                Cell(build_limit(self.problem(point)), self._name({**point, "n": LIMIT}))
                for point in self.points(self.problem_dims)
            ]
            blocks[LIMIT] = Block(self.problem_dims, cells)
        return blocks

    @cached_property
    def cells(self) -> dict[str, Cell]:
        """Every cell that the study needs, once, by its id."""
        return {cell.id: cell for block in self.blocks.values() for cell in block.cells}

    def _block(self, without: tuple[str, ...], **instead: Any) -> Block:
        dims = tuple(axis for axis in self.axes if axis not in without)
        return Block(dims, [self._cell({**p, **instead}, without) for p in self.points(dims)])

    def _cell(self, point: Point, without: tuple[str, ...]) -> Cell:
        values = {key: value for key, value in self.values.items() if key not in without}
        values |= point
        if "times" in values and "n" not in self.values:
            del values["n"]
        engine = ENGINES[values.get("engine", ENGINE.default)]
        # Where engines are an axis, one without noise has one cell for all seeds and sizes.
        ignored = NOISE if self.noisy and not engine.noisy else ()
        method = {k: v for k, v in values.items() if k in METHOD_KEYS and k not in ignored}
        if "field" in method:
            method["field"] = {**self._field_range, **method["field"]}
        simulation = build_simulation(self.problem(point), method)
        name = self._name({k: v for k, v in point.items() if k not in ignored})
        cell = Cell(simulation, name, estimates_noise=engine.noisy and self.estimates_noise)
        if not engine.threaded:
            return cell
        return replace(cell, workers=values.get("workers", 1), chunk_size=values.get("chunk_size"))

    @cached_property
    def _field_range(self) -> dict[str, float]:
        """The runs share one coordinate x, so the widest problems decide."""
        ranges = [field_range(self.problem(point)) for point in self.points(self.problem_dims)]
        return {"x_min": min(low for low, _ in ranges), "x_max": max(high for _, high in ranges)}

    def _name(self, point: Point) -> str:
        order = [*self.axes, *(key for key in point if key not in self.axes)]
        if "shock" in point:  # its own name may be a path
            point = {**point, "shock": f"no.{self.axes['shock'].index(point['shock']) + 1}"}
        return f"{self.name}/" + ",".join(f"{k}={label(point[k])}" for k in order if k in point)

    def check(self) -> None:
        """Refuse keys that are each fine, but do not fit together."""
        largest = max(self.axes.get("n", [0]))
        for n in self.fine_meshes:
            if "tolerance" in self.axes:
                raise InputError(
                    f"reference = {n} may be no finer than an adaptive mesh. Use reference: limit."
                )
            if n <= largest:
                raise InputError(
                    f"reference = {n} is no finer than the largest n, {largest}. "
                    f"Raise it, to {8 * largest} say, or use reference: limit."
                )
        if GRID in self.references and not self.noisy:
            raise InputError(
                "reference = grid measures noise, and the grid engine has none. "
                "Use reference: limit, or the engine particles or binomial."
            )
        for key in ("workers", "chunk_size"):
            if key in self.values and not any(engine.threaded for engine in self.engines):
                raise InputError(f"{key} applies only to the engine {THREADED}. Leave it out.")
        for key in ("fit_from", "printed", "beside"):
            if key in self.values and not self.references:
                raise InputError(f"{key} needs errors to work on. Add a reference.")
        fit_from = self.values.get("fit_from", 0)
        if fit_from and "n" in self.axes and sum(n >= fit_from for n in self.axes["n"]) < 2:
            raise InputError(f"fit_from = {fit_from} leaves fewer than two meshes. Lower it.")
        self.cells  # noqa: B018 (building the cells checks each point)
        if "printed" in self.values and not any(self.is_the_papers()):
            raise InputError("printed has rates for the paper's equation only. Leave it out.")
        if self.values.get("bound"):
            self._check_bound()
        note_idle_scenario(self.values)

    def is_the_papers(self) -> list[bool]:
        """For each problem in C order, whether it is the paper's equation."""
        return [not self.problem(point).extensions for point in self.points(self.problem_dims)]

    def _check_bound(self) -> None:
        from stefan_sweep.analysis.bound import theorem_bound

        if LIMIT not in self.references:
            raise InputError("bound is on the error against the limit. Add reference: limit.")
        for key in ("grading", "times", "tolerance", "restart"):
            if key in self.values:
                raise InputError(f"bound holds for uniform meshes from t = 0. Leave out {key}.")
        for point in self.points(self.problem_dims):
            theorem_bound(self.problem(point), self.axes["n"][0])
