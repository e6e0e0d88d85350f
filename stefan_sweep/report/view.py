"""A study's dataset as tables and charts need it: by problem, method, mesh and seed."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from stefan_sweep.analysis.order import USUAL_ORDER
from stefan_sweep.datasets.curves import Index, StudyCurves
from stefan_sweep.datasets.variables import case_keys
from stefan_sweep.engines import GRID, LIMIT, NOISE
from stefan_sweep.engines.request import METHOD_KEYS, PARAMETER_KEYS, REPEATS
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.schemes import SCHEMES
from stefan_sweep.report.naming import Naming, spread_points
from stefan_sweep.report.wording import (
    DOUBTS,
    counted_repeats,
    joined,
    one_line,
    setting,
    significant,
)
from stefan_sweep.study.cases import NAME
from stefan_sweep.study.density_axes import SEVERAL
from stefan_sweep.study.parameters import CASE, MESH_AXES

# What a study that does not name these has used.
_UNSAID = {
    name: key.default
    for name, key in PARAMETER_KEYS.items()
    if key.default is not None and name not in ("engine", "scenario", *NOISE)
}


class StudyView(StudyCurves):
    """The axes fall into those of the problem, those of the method, the mesh and the repeats."""

    def __init__(self, dataset: xr.Dataset, beside: Mapping[str, xr.Dataset] | None = None) -> None:
        super().__init__(dataset)
        self.beside = [StudyView(other) for other in (beside or {}).values()]
        self.name = str(dataset.attrs.get("study", "study"))
        self.title = one_line(str(dataset.attrs.get("title", self.name)))
        self.naming = Naming(dataset)
        self.mesh = next((axis for axis in MESH_AXES if axis in self.axes), "")
        self.seeds = dataset.sizes.get("seed", 0)
        self.repeats = [axis for axis in self.axes if axis in REPEATS]
        self.first_repeat = dict.fromkeys(self.repeats, 0)
        self.problem_axes = [axis for axis in self.axes if axis not in (*METHOD_KEYS, *REPEATS)]
        self.method_axes = [
            axis for axis in self.axes if axis in METHOD_KEYS and axis not in (self.mesh, "seed")
        ]
        self.case_axes = self.problem_axes + self.method_axes
        scalars = [str(name) for name, coordinate in dataset.coords.items() if not coordinate.ndim]
        known = list(PARAMETER_KEYS)
        self.fixed = sorted(scalars, key=lambda name: known.index(name) if name in known else -1)
        self.metrics, self.references = self._names("metric"), self._names("reference")
        # Against the grid the error is all noise, and says nothing about the steps.
        self.step_references = [name for name in self.references if name != GRID]
        rising = np.argsort(self.pick(self.mesh, {})).tolist() if self.mesh else [0]
        self.coarse_to_fine: list[int] = rising if self.mesh == "n" else rising[::-1]
        self.finest = self.on_mesh(self.coarse_to_fine[-1])

    def on_mesh(self, place: int) -> dict[str, int]:
        """Limits have no mesh, and cases may each have their own. Then it is no axis."""
        return {self.mesh: place} if self.mesh else {}

    def __contains__(self, variable: str) -> bool:
        return variable in self.dataset.variables

    def _names(self, axis: str) -> list[str]:
        return [str(name) for name in self.pick(axis, {})] if axis in self else []

    def listed(self, attribute: str) -> list[str]:
        return list(json.loads(self.dataset.attrs.get(attribute, "[]")))

    def count(self, axes: Sequence[str]) -> int:
        return math.prod(self.dataset.sizes[axis] for axis in axes)

    def spread_points(self, axes: Sequence[str], most: int) -> list[Index]:
        return spread_points({axis: self.dataset.sizes[axis] for axis in axes}, most)

    def measured(self, index: Index, metric: str, reference: str) -> dict[str, int]:
        """The index, narrowed to one kind of error."""
        kind = {"metric": self.metrics.index(metric), "reference": self.references.index(reference)}
        return {**index, **kind}

    def by_mesh(self, variable: str, index: Index) -> Floats:
        """A row for each mesh, from coarse to fine, and a column for each repeat."""
        values = np.asarray(self.pick(variable, index), dtype=float)
        return values.reshape(len(self.coarse_to_fine), -1)[self.coarse_to_fine]

    def steps(self, index: Index) -> Floats:
        return self.by_mesh("steps", index).mean(axis=1)

    def jumps(self, index: Index) -> list[tuple[float, float, float]]:
        """Those of the limit, if the study has it."""
        return self.reference(LIMIT, index).jumps if "limit_loss" in self else []

    def jump_times(self, index: Index) -> list[str]:
        """Each as `t = 0.002270`, or as a bound if it comes too soon to be timed."""
        return [
            f"t < {significant(time, 1)}" if 0 < time <= error else f"t = {significant(time, 4)}"
            for (time, *_), error in zip(self.jumps(index), self._lags(index), strict=False)
        ]

    def _lags(self, index: Index) -> Floats:
        return self.pick("jump_t_error", index) if "jump_t_error" in self else np.empty(0)

    def unsolved_note(self) -> str:
        if "solved_until" not in self:
            return ""
        count = int((self.dataset["solved_until"] < self.dataset["horizon"]).sum())
        return bool(count) * (
            f"The solver gave up on {count:,} of the limits, at the time solved_until. From there "
            "their loss is held constant, and their outcomes, a jump among them, are unknown."
        )

    def jumps_after_start(self, index: Index) -> bool:
        return any(time > 0 for time, *_ in self.jumps(index))

    def largest_population(self) -> Index:
        return {"particles": int(self.pick("particles", {}).argmax())}

    def noise_constants(self, index: Index) -> Floats:
        """Each repeat's error·√N at the largest N, since feedback saturates it at small N."""
        at = {**index, **self.largest_population()}
        return self.pick("error", at) * math.sqrt(self.pick("particles", at))

    def is_drowned(self, index: Index) -> bool:
        """Whether the noise exceeds the sup error, for one case, mesh and reference."""
        if "noise" not in self:
            return False
        error = self.pick("error", {**index, "metric": self.metrics.index("sup")})
        return bool(self.pick("noise", index).mean() > error.mean())

    def doubts(self, index: Index) -> set[str]:
        """Why any of the rates there is unreliable."""
        return {name for name in DOUBTS if self.pick(name, index).any()}

    def labels(self, index: Index) -> dict[str, str]:
        return self.naming.labels(index)

    def describe(self, index: Index) -> str:
        return self.naming.describe(index)

    def describe_finest(self) -> str:
        """Such as `, for n = 800`, with any other axes that have just one value."""
        single = {axis: 0 for axis in self.case_axes if self.count([axis]) == 1} | self.finest
        return f", for {self.describe(single)}" if single else ""

    def describe_fixed(self) -> str:
        """What all runs share, as a sentence."""
        settings = {name: self.pick(name, {}) for name in self.fixed}
        said = [setting(k, value) for k, value in settings.items() if value != _UNSAID.get(k)]
        kind = str(self.dataset.attrs.get("density", "given"))
        density = "Several densities" if kind == SEVERAL else f"{kind.capitalize()} density"
        return joined(density, *said) + "."

    def parameters(self, index: Index) -> dict[str, Any]:
        named = [*self.fixed, *(axis for axis in index if axis in self.axes)]
        named += case_keys(self.dataset) if CASE in index else []
        return _UNSAID | {name: self.pick(name, index) for name in named}

    def describe_repeats(self) -> str:
        return counted_repeats({axis: self.count([axis]) for axis in self.repeats})

    def conjectured(self) -> bool:
        """Whether the paper conjectures a rate for every problem."""
        return "conjectured_rate" in self and np.isfinite(self.pick("conjectured_rate", {})).all()

    def expected_rate(self, index: Index, metric: str) -> float | None:
        """The order that one problem and method should show, if any is known."""
        rate = float(self.pick("expected_rate", index)) if "expected_rate" in self else math.nan
        given = self.parameters(index)
        if math.isnan(rate) or SCHEMES[given["scheme"]].bridge:
            return None
        # The conjecture is about the paper's own method and norm.
        is_as_printed = all(given[key] == _UNSAID[key] for key in ("scheme", "grading", "restart"))
        is_conjectured = is_as_printed and metric == "sup" and self.mesh == "n"
        return rate if rate == USUAL_ORDER or is_conjectured else None

    def find(self, parameters: Mapping[str, Any], axes: Sequence[str]) -> dict[str, int] | None:
        """Where on the axes these parameters are, or None if one is not there."""
        index = {}
        for axis in axes:
            keys = (
                [key for key in case_keys(self.dataset) if key != NAME] if axis == CASE else [axis]
            )
            values = list(zip(*(self.pick(key, {}).tolist() for key in keys), strict=True))
            if (wanted := tuple(map(parameters.get, keys))) not in values:
                return None
            index[axis] = values.index(wanted)
        return index

    def find_problem(self, other: "StudyView", index: Index) -> dict[str, int] | None:
        """Where this study solves the problem that the other has at `index`."""
        wanted = _of_problem(other.parameters(index))
        found = self.find(wanted, self.problem_axes)
        if (
            found is None
            or len({view.dataset.attrs.get("density_form") for view in (self, other)}) > 1
        ):
            return None
        return found if _of_problem(self.parameters(found)) == wanted else None


def _of_problem(parameters: Mapping[str, Any]) -> dict[str, Any]:
    others = (*METHOD_KEYS, *REPEATS, CASE, NAME)
    return {name: value for name, value in parameters.items() if name not in others}
