"""A study's parameters: which are axes, which are fixed, and which vary with its cases."""

from collections.abc import Iterator, Mapping
from itertools import product
from pathlib import Path
from typing import Any

from stefan_sweep.basics.errors import InputError, located
from stefan_sweep.engines import CRITICAL, ENGINES, GRID, LIMIT, STEADY
from stefan_sweep.engines.request import (
    ENGINE,
    METHOD_KEYS,
    PARAMETER_KEYS,
    RANDOM_AXES,
    STEADY_STAND_INS,
)
from stefan_sweep.inputs.values import check_names, read_keys
from stefan_sweep.model.assets import CORRELATIONS, both_correlations
from stefan_sweep.model.densities import describe_density
from stefan_sweep.model.exposures import MATRIX_KEYS
from stefan_sweep.model.physics import given_block
from stefan_sweep.model.problem import MODEL_KEYS, PROBLEM_KEYS, Problem
from stefan_sweep.model.shock import NONE
from stefan_sweep.study.cases import NAME, Case, asks_for_indices, completed, read_cases
from stefan_sweep.study.density_axes import Densities, parameter_names
from stefan_sweep.study.group_axes import GroupAxes, GroupSettings, is_of_group
from stefan_sweep.study.keys import OPEN_KEYS, STUDY_KEYS
from stefan_sweep.study.named_axes import FUNCTIONS, Functions, Matrices, NamedValues
from stefan_sweep.study.physics_axes import PhysicsAxes
from stefan_sweep.study.thresholds import split_search

Point = Mapping[str, Any]
CASE = "case"
MESH_AXES = ("n", "tolerance")


def ordered(values: tuple[Any, ...]) -> tuple[Any, ...]:
    """An axis's values, with numbers sorted unless they fall. A slice of a jumble drops runs."""
    if not values or isinstance(values[0], str) or list(values) == sorted(values, reverse=True):
        return values
    return tuple(sorted(values))


class Parameters:
    """`values` holds the checked keys. `axes`, `fixed` and `cases` split the parameters.

    The cases all have the same keys, and the axis `case` counts them from 0.
    """

    def __init__(self, given: Mapping[str, Any], folder: Path) -> None:
        given, self.search = split_search(given)
        self.values = values = read_keys(given, OPEN_KEYS)
        self.densities = Densities(folder)
        if kind := given_block(values):
            kind.check_beside([key for key in values if key in MODEL_KEYS])
        self.physics = physics = PhysicsAxes(kind, values[kind.kind], folder) if kind else None
        self._groups = GroupAxes(values["groups"], folder) if "groups" in values else None
        block = physics or self._groups
        self.groups: GroupSettings | None = block if block and block.names else None
        names, of_block = (
            self.groups.names if self.groups else [""],
            block.settings if block else {},
        )
        self._named: dict[str, NamedValues] = {key: Functions(key, folder) for key in FUNCTIONS}
        self._named |= {
            key: Matrices(key, entry, names, folder) for key, entry in MATRIX_KEYS.items()
        }
        self._problems: dict[tuple[Any, ...], Problem] = {}
        further = parameter_names(values.get("density")) + (block.case_keys if block else [])
        cases = read_cases(values, further, folder)
        self.case_keys = list(dict.fromkeys(name for case in cases for name in case))
        self.has_indices = asks_for_indices(values)
        self.is_steady = values.get("engine") in (STEADY, (STEADY,))
        self._stand_ins: dict[str, Any] = STEADY_STAND_INS if self.is_steady else {}
        stated = {*values, *self.case_keys, *self._stand_ins, *["density"] * bool(block)}
        if physics:
            physics.kind.check_beside(MODEL_KEYS & {*self.case_keys} - physics.kind.keys.keys())
            stated.add("alpha")
        if {*CORRELATIONS} <= stated:
            raise both_correlations()
        check_names({}, {name: key for name, key in STUDY_KEYS.items() if name not in stated})
        for key in self._named:
            self._name_values(key, cases)
        settings = self._name_densities(cases)
        self.cases = completed(cases, values | {"density": None} | settings | of_block)
        settings |= {k: v for k, v in of_block.items() if type(v) is tuple or not is_of_group(k)}
        if block:
            values[physics.kind.kind if physics else "groups"] = {"names": names, "keys": of_block}
        for key in ("cases", "sample"):
            if key in values:
                values[key] = self.cases
        self.is_critical = values.get("alpha") == CRITICAL
        # The key that its runs search for, if they are searches.
        self.searched = self.search.key if self.search else "alpha" * self.is_critical
        if self.searched:
            values.setdefault("engine", LIMIT)
        self.is_estimate = "precision" in values
        if self.is_estimate and not (self.all_values("particles") or self.all_values("engine")):
            values["engine"] = GRID
        self.engines = [ENGINES[name] for name in self.all_values("engine") or [ENGINE.default]]
        settings |= self._settings()
        settings = {k: v for k, v in settings.items() if k not in self.case_keys}
        self.axes = {CASE: tuple(range(len(cases)))} if cases else {}
        self.axes |= {name: ordered(each) for name, each in settings.items() if type(each) is tuple}
        self.fixed = {name: value for name, value in settings.items() if name not in self.axes}
        # A searched key labels nothing. Its problems have a value that stands for any.
        self._searched = (
            {self.searched: self.search.low if self.search else 1.0} if self.searched else {}
        )
        self.fixed.pop(self.searched, None)
        self.problem_dims = tuple(
            axis for axis in self.axes if axis not in (*METHOD_KEYS, *RANDOM_AXES)
        )

    def all_values(self, key: str) -> list[Any]:
        """The different values of a key, in the study or in its cases."""
        if key in self.case_keys:
            return list(dict.fromkeys(case[key] for case in self.cases))
        value = (self.groups.settings if self.groups and is_of_group(key) else self.values).get(
            key, ()
        )
        return list(value) if type(value) is tuple else [value]

    @property
    def has_common_noise(self) -> bool:
        """Whether any run has a correlation, in any of its groups."""
        prefixes = ["", *(f"{name}." for name in (self.groups.names if self.groups else ()))]
        return any(any(self.all_values(k + key)) for k in prefixes for key in CORRELATIONS)

    def _settings(self) -> dict[str, Any]:
        """The model's and the method's keys that label the dataset. A tuple is an axis."""
        taken = {"engine"}.union(*(engine.takes for engine in self.engines))
        has_repeats = "repeats" in self.values or self.is_estimate
        taken |= {"seed"} if has_repeats else set()
        taken -= {"scheme"} if self.is_estimate else set()
        implied = {"n": len(self.values["times"]) - 1} if "times" in self.values else {}
        is_swept = any(type(self.values.get(key)) is tuple for key in CORRELATIONS)
        if (is_swept or self.has_common_noise) and not has_repeats:
            implied["scenario"] = PARAMETER_KEYS["scenario"].default
        settings = {}
        for name, key in sorted(PARAMETER_KEYS.items(), key=lambda item: item[0] in RANDOM_AXES):
            unsaid = key.default if key.always_stated and name in taken else implied.get(name)
            if not key.takes_list and (value := self.values.get(name, unsaid)) is not None:
                is_axis = name in MESH_AXES or (name == "seed" and not has_repeats)
                settings[name] = (value,) if is_axis and not isinstance(value, tuple) else value
        return {k: v for k, v in settings.items() if k != "groups"}

    def _name_values(self, key: str, cases: list[Case]) -> None:
        """Read the knots or matrices of the study and its cases, and put names in their place."""
        if key in self.values:
            self.values[key] = self._named[key].read(self.values[key])
        for number, case in enumerate(cases if key in self.case_keys else ()):
            if key in case or (key == "shock" and key not in self.values):
                case[key] = self._named[key].add(
                    f"cases, case {number}: {key}", case.get(key, NONE)
                )

    def _name_densities(self, cases: list[Case]) -> dict[str, Any]:
        """Do as `_name_values` for the densities. Returns the labels that the study's own adds."""
        given, densities = self.values.get("density"), self.densities
        if isinstance(given, dict) and "density" not in self.case_keys:
            return densities.read(given, {k: v for case in cases[::-1] for k, v in case.items()})
        for name in () if self.physics else self.case_keys:
            if name not in (*PARAMETER_KEYS, "density", NAME) and not is_of_group(name):
                raise InputError(
                    f"cases give {name} and whole densities too. Write {name} into each density."
                )
        labels = densities.read(given, None)
        for number, case in enumerate(cases):
            if "density" in case:
                with located(f"cases, case {number}: "):
                    case["density"], *more = densities.add(describe_density(case["density"]))
                    if more:
                        raise InputError("density has a list in it. Write a case for each value.")
        return labels

    def points(self, dims: tuple[str, ...]) -> Iterator[Point]:
        """Every combination of values on these axes, in C order."""
        for values in product(*(self.axes[dim] for dim in dims)):
            yield dict(zip(dims, values, strict=True))

    def of_case(self, point: Point) -> Case:
        """The keys that the point's case gives, if the study has cases."""
        return self.cases[point[CASE]] if CASE in point else {}

    def problem(self, point: Point) -> Problem:
        """The problem at a point, made once."""
        key = (*(point[dim] for dim in self.problem_dims), point.get("scenario"))
        if key not in self._problems:
            values = {**self._searched, **self.fixed, **point, **self.of_case(point)}
            self._problems[key] = self._problem_of(values)
        return self._problems[key]

    def _problem_of(self, values: dict[str, Any]) -> Problem:
        if self.physics:
            stand_ins = {k: v for k, v in self._stand_ins.items() if k != "density"}
            return self.physics.problem(stand_ins | self.physics.settings | values)
        here = self._stand_ins | {name: values[name] for name in values if name in PROBLEM_KEYS}
        for key, read in self._named.items():
            if key in here:
                here[key] = read.named.get(here[key], here[key])
        if self._groups:
            varied = {name: values.pop(name) for name in list(values) if is_of_group(name)}
            here["groups"] = self._groups.at(varied, values["alpha"])
        if "density" in self.values or "density" in self.case_keys:
            here["density"] = self.densities.at(
                {k: values[k] for k in values if k not in (CASE, NAME)}
            )
        return Problem(**here)
