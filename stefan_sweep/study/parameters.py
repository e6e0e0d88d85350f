"""A study's parameters: which are axes, which are fixed, and which vary with its cases."""

import math
from collections.abc import Iterator, Mapping
from itertools import product
from pathlib import Path
from typing import Any

from stefan_sweep.basics.errors import InputError, located
from stefan_sweep.engines import CRITICAL, ENGINES, GRID, LIMIT
from stefan_sweep.engines.request import ENGINE, METHOD_KEYS, PARAMETER_KEYS, RANDOM_AXES
from stefan_sweep.inputs.values import check_names, read_keys
from stefan_sweep.model.densities import describe_density
from stefan_sweep.model.problem import PROBLEM_KEYS, Problem
from stefan_sweep.model.shock import NONE
from stefan_sweep.study.cases import NAME, Case, completed, read_cases
from stefan_sweep.study.density_axes import Densities, parameter_names
from stefan_sweep.study.keys import OPEN_KEYS, STUDY_KEYS
from stefan_sweep.study.shock_axis import Shocks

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
        self.values = values = read_keys(given, OPEN_KEYS)
        self.densities, self._shocks = Densities(folder), Shocks(folder)
        self._problems: dict[tuple[Any, ...], Problem] = {}
        cases = read_cases(values, parameter_names(values.get("density")), folder)
        self.case_keys = list(dict.fromkeys(name for case in cases for name in case))
        stated = {*values, *self.case_keys}
        check_names({}, {name: key for name, key in STUDY_KEYS.items() if name not in stated})
        self._name_shocks(cases)
        settings = self._name_densities(cases)
        self.cases = completed(cases, values | {"density": None} | settings)
        for key in ("cases", "sample"):
            if key in values:
                values[key] = self.cases
        self.is_critical = values.get("alpha") == CRITICAL
        if self.is_critical:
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
        self.problem_dims = tuple(
            axis for axis in self.axes if axis not in (*METHOD_KEYS, *RANDOM_AXES)
        )

    def all_values(self, key: str) -> list[Any]:
        """The different values of a key, in the study or in its cases."""
        if key in self.case_keys:
            return list(dict.fromkeys(case[key] for case in self.cases))
        value = self.values.get(key, ())
        return list(value) if type(value) is tuple else [value]

    def _settings(self) -> dict[str, Any]:
        """The model's and the method's keys that label the dataset. A tuple is an axis."""
        taken = {"engine"}.union(*(engine.takes for engine in self.engines))
        has_repeats = "repeats" in self.values or self.is_estimate
        taken |= {"seed"} if has_repeats else set()
        taken -= {"scheme"} if self.is_estimate else set()
        implied = {"n": len(self.values["times"]) - 1} if "times" in self.values else {}
        has_noise = type(self.values.get("correlation")) is tuple or any(
            self.all_values("correlation")
        )
        if has_noise and not has_repeats:
            implied["scenario"] = PARAMETER_KEYS["scenario"].default
        settings = {}
        for name, key in sorted(PARAMETER_KEYS.items(), key=lambda item: item[0] in RANDOM_AXES):
            unsaid = key.default if key.always_stated and name in taken else implied.get(name)
            if not key.takes_list and (value := self.values.get(name, unsaid)) is not None:
                is_axis = name in MESH_AXES or (name == "seed" and not has_repeats)
                settings[name] = (value,) if is_axis and not isinstance(value, tuple) else value
        return {k: v for k, v in settings.items() if not (k == "alpha" and self.is_critical)}

    def _name_shocks(self, cases: list[Case]) -> None:
        """Read the shocks of the study and its cases, and put their names in their place."""
        if "shock" in self.values:
            self.values["shock"] = self._shocks.read(self.values["shock"])
        if "shock" in self.case_keys:
            for number, case in enumerate(cases):
                if "shock" in case or "shock" not in self.values:
                    key = f"cases, case {number}: shock"
                    case["shock"] = self._shocks.add(key, case.get("shock", NONE))

    def _name_densities(self, cases: list[Case]) -> dict[str, Any]:
        """Do as `_name_shocks` for the densities. Returns the labels that the study's own adds."""
        given, densities = self.values.get("density"), self.densities
        if isinstance(given, dict) and "density" not in self.case_keys:
            densities.share(given, {k: v for case in reversed(cases) for k, v in case.items()})
            for name, values in densities.settings.items():
                if type(values) is tuple and math.inf in values:  # no figure could place it
                    raise InputError(
                        f"density.{name} has inf in a list. List whole densities instead, as in "
                        '["truncnorm:a=0,b=2", "truncnorm:a=0,b=inf"].'
                    )
            return dict(densities.settings)
        for name in self.case_keys:
            if name not in (*PARAMETER_KEYS, "density", NAME):
                raise InputError(
                    f"cases give {name} and whole densities too. Write {name} into each density."
                )
        entries = [] if given is None else [given] if isinstance(given, dict) else given
        names = [name for entry in entries for name in densities.add(entry)]
        if repeated := [name for k, name in enumerate(names) if name in names[:k]]:
            raise InputError(f"density lists {repeated[0]} more than once. Keep one.")
        for number, case in enumerate(cases):
            if "density" in case:
                with located(f"cases, case {number}: "):
                    case["density"], *more = densities.add(describe_density(case["density"]))
                    if more:
                        raise InputError("density has a list in it. Write a case for each value.")
        is_one = isinstance(given, dict) and len(names) == 1
        return {"density": names[0] if is_one else tuple(names)} if names else {}

    def points(self, dims: tuple[str, ...]) -> Iterator[Point]:
        """Every combination of values on these axes, in C order."""
        for values in product(*(self.axes[dim] for dim in dims)):
            yield dict(zip(dims, values, strict=True))

    def of_case(self, point: Point) -> Case:
        """The keys that the point's case gives, if the study has cases."""
        return self.cases[point[CASE]] if CASE in point else {}

    def problem(self, point: Point) -> Problem:
        """The problem at a point, made once. A search for the critical α has α = 1."""
        key = (*(point[dim] for dim in self.problem_dims), point.get("scenario"))
        if key not in self._problems:
            values = {"alpha": 1.0, **self.fixed, **point, **self.of_case(point)}
            here = {name: value for name, value in values.items() if name in PROBLEM_KEYS}
            if "shock" in here:
                here["shock"] = self._shocks.named[here["shock"]]
            numbers = {k: v for k, v in values.items() if k not in (CASE, NAME)}
            self._problems[key] = Problem(self.densities.at(numbers), **here)
        return self._problems[key]
