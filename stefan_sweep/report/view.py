"""A study's dataset as tables and charts read it: by problem, method, mesh and repeat."""

import json
import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from stefan_sweep.analysis.distances import SUP
from stefan_sweep.analysis.order import USUAL_ORDER
from stefan_sweep.datasets.coordinates import PHYSICS_ATTRIBUTE, case_keys, is_network
from stefan_sweep.datasets.curves import Index, StudyCurves
from stefan_sweep.datasets.statistics import held_fixed_notes
from stefan_sweep.datasets.structure import Role, labels_of, references_of
from stefan_sweep.engines import NOISE
from stefan_sweep.engines.request import METHOD_KEYS, PARAMETER_KEYS, RANDOM_AXES
from stefan_sweep.model.assets import CORRELATIONS
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.groups import GROUP, TOTAL
from stefan_sweep.model.physics import PHYSICS, Freezing
from stefan_sweep.model.problem import SEVERAL
from stefan_sweep.model.schemes import SCHEMES
from stefan_sweep.model.search import Search
from stefan_sweep.report.naming import Naming, spread_points
from stefan_sweep.report.wording import (
    UNRELIABLE_FLAGS,
    counted_repeats,
    in_unit,
    joined,
    one_line,
    setting,
    significant,
    unit_of,
    when,
    worded,
)
from stefan_sweep.study.cases import NAME
from stefan_sweep.study.parameters import CASE
from stefan_sweep.study.references import Reference

# A dataset has no coordinate for these keys if its study left them at their defaults.
_DEFAULTS = {
    name: key.default
    for name, key in PARAMETER_KEYS.items()
    if key.default is not None and name not in ("engine", "scenario", *NOISE)
}
# Up to so many groups each get a line, and keep their order.
FEW_GROUPS = 7
_GROUP_CORRELATIONS = [f"{GROUP}_{key}" for key in CORRELATIONS]


class StudyView(StudyCurves):
    """A study's dataset, or a selection from it, with its axes sorted by the part that they play.

    problem_axes      the axes that change the equation, the axis `case` among them
    method_axes       those that change the engine or its keys, but not the mesh or the seed
    case_axes         both of these, along which each position has its own rate
    mesh              the axis `n` or `tolerance`, or "" if there is none
    coarse_to_fine    the positions on that axis, in this order. `finest` is the last, as an Index.
    repeats           the axis `repeat`, or else `scenario` and `seed`, as far as it has them
    fixed             the parameters that have a single value, and no axis
    references        each `Reference`, whose properties say what kind it is
    step_references   those against which an error comes from the time step
    beside            the views of the other studies that its config shows beside it
    groups            the names of any groups. It then shows their total, and `by_group` all.
    """

    def __init__(
        self,
        dataset: xr.Dataset,
        beside: Mapping[str, xr.Dataset] | None = None,
        keeps_groups: bool = False,
    ) -> None:
        self._whole, self.groups = dataset, [k for k in labels_of(dataset, GROUP) if k != TOTAL]
        self.is_total = GROUP in dataset.dims and not keeps_groups
        super().__init__(dataset := _total_of(dataset) if self.is_total else dataset)
        self.beside = [StudyView(other) for other in (beside or {}).values()]
        self.name = str(dataset.attrs.get("study", "study"))
        self.title = one_line(str(dataset.attrs.get("title", self.name)))
        self.naming = Naming(dataset)
        self.mesh = next(iter(self.structure.axes(Role.MESH)), "")
        self.seeds = dataset.sizes.get("seed", 0)
        self.repeats = self.structure.axes(Role.REPEAT)
        self.first_repeat = dict.fromkeys(self.repeats, 0)
        self.problem_axes = self.structure.axes(Role.PROBLEM)
        self.method_axes = self.structure.axes(Role.METHOD)
        self.case_axes = self.problem_axes + self.method_axes + self.structure.axes(Role.GROUP)
        scalars = [str(name) for name, coordinate in dataset.coords.items() if not coordinate.ndim]
        scalars, known = [k for k in scalars if k not in _GROUP_CORRELATIONS], list(PARAMETER_KEYS)
        if physics := PHYSICS.get(dataset.attrs.get(PHYSICS_ATTRIBUTE, "")):
            known = [*physics.keys, *known]
        self.fixed = sorted(scalars, key=lambda name: known.index(name) if name in known else -1)
        self.metrics, self.references = labels_of(dataset, "metric"), references_of(dataset)
        self.step_references = [each for each in self.references if not each.is_grid]
        rising = np.argsort(self.pick(self.mesh, {})).tolist() if self.mesh else [0]
        self.coarse_to_fine: list[int] = rising if self.mesh == "n" else rising[::-1]
        self.finest = self.on_mesh(self.coarse_to_fine[-1])

    @cached_property
    def by_group(self) -> "StudyView":
        """The view with `group` as its last case axis, or itself if there are no groups.

        The total comes first. Many groups follow by their final loss, the largest first.
        """
        if not self.is_total:
            return self
        order = np.arange(len(self.groups))
        final = self._whole.get("final_loss_mean", self._whole.get("final_loss"))
        if len(order) > FEW_GROUPS and final is not None:
            means = final.mean([dim for dim in final.dims if dim != GROUP]).values
            order = np.argsort(-means[:-1], kind="stable")
        return StudyView(self._whole.isel({GROUP: np.append(len(order), order)}), keeps_groups=True)

    def worded(self, text: str) -> str:
        """A text of ours about the loss, in the words that suit this study."""
        return worded(self.dataset, text)

    def unit(self, name: str) -> str:
        """The unit of a variable or a coordinate, or "" if it has none."""
        return unit_of(self.dataset, name)

    def time(self, number: str) -> str:
        """A number with the unit of time, if there is one."""
        return in_unit(number, self.unit("horizon"))

    @property
    def freezes(self) -> bool:
        return self.dataset.attrs.get(PHYSICS_ATTRIBUTE) == Freezing.kind

    @property
    def is_network(self) -> bool:
        return is_network(self._whole)

    @property
    def search(self) -> Search | None:
        """What its runs search for, if they find a threshold."""
        return Search.of(self.dataset.attrs)

    def on_mesh(self, place: int) -> dict[str, int]:
        """The index of one mesh. It is empty if there is no such axis, as in a study of limits."""
        return {self.mesh: place} if self.mesh else {}

    def __contains__(self, variable: str) -> bool:
        return variable in self.dataset.variables

    def listed(self, attribute: str) -> list[str]:
        """An attribute that holds a list as JSON text, such as `tables` or `warnings`."""
        return list(json.loads(self.dataset.attrs.get(attribute, "[]")))

    def count(self, axes: Sequence[str]) -> int:
        """The number of positions on these axes together."""
        return math.prod(self.dataset.sizes[axis] for axis in axes)

    def spread_points(self, axes: Sequence[str], most: int) -> list[Index]:
        """At most so many positions on these axes, spread evenly over them."""
        return spread_points({axis: self.dataset.sizes[axis] for axis in axes}, most)

    def measured(self, index: Index, metric: str, reference: str) -> dict[str, int]:
        """The index, with the positions of one metric and one reference added."""
        place = self.references.index(Reference(reference))
        return {**index, "metric": self.metrics.index(metric), "reference": place}

    def by_mesh(self, variable: str, index: Index) -> Floats:
        """A variable's values, of shape (mesh, repeat), with the meshes from coarse to fine."""
        values = np.asarray(self.pick(variable, index), dtype=float)
        return values.reshape(len(self.coarse_to_fine), -1)[self.coarse_to_fine]

    def steps(self, index: Index) -> Floats:
        """The number of steps of each mesh, from coarse to fine, as a mean over the repeats."""
        return self.by_mesh("steps", index).mean(axis=1)

    def jumps(self, index: Index) -> list[tuple[float, float, float]]:
        """Each jump of one problem's limit, as its time and the loss before and after it."""
        return [*self.curve("limit_loss", index).jumps] if "limit_loss" in self else []

    def jump_times(self, index: Index) -> list[str]:
        """The time of each jump, as `t = 0.002270`, or as a bound if it is within its own error."""
        errors = self.pick("jump_t_error", index) if "jump_t_error" in self else ()
        return [
            self.time(f"t < {significant(t, 1)}" if 0 < t <= error else f"t = {significant(t, 4)}")
            for (t, *_), error in zip(self.jumps(index), errors, strict=False)
        ]

    def jumps_after_start(self, index: Index) -> bool:
        return any(time > 0 for time, *_ in self.jumps(index))

    def largest_population(self) -> Index:
        """The position of the largest N on the axis `particles`."""
        return {"particles": int(self.pick("particles", {}).argmax())}

    def noise_constants(self, index: Index) -> Floats:
        """Each repeat's C in error = C/√N.

        It is taken at the largest N, since at a small N the feedback saturates the error.
        """
        at = {**index, **self.largest_population()}
        return self.pick("error", at) * math.sqrt(self.pick("particles", at))

    def is_below_noise(self, index: Index) -> bool:
        """Whether the noise exceeds the sup error, for one case, mesh and reference."""
        if "noise" not in self:
            return False
        error = self.pick("error", {**index, "metric": self.metrics.index(SUP)})
        return bool(self.pick("noise", index).mean() > error.mean())

    def unreliable_flags(self, index: Index) -> set[str]:
        """The names of the warning flags, such as `rate_bends`, that hold for any rate there."""
        return {name for name in UNRELIABLE_FLAGS if self.pick(name, index).any()}

    def labels(self, index: Index) -> dict[str, str]:
        """The label that readers see for the position on each axis."""
        return self.naming.labels(index)

    def describe(self, index: Index) -> str:
        """A position in words, such as `α = 0.5, n = 100`."""
        return self.naming.describe(index)

    def describe_finest(self) -> str:
        """The finest mesh and any axes with one value, as a clause such as `, for n = 800`."""
        single = {axis: 0 for axis in self.case_axes if self.count([axis]) == 1} | self.finest
        return f", for {self.describe(single)}" if single else ""

    def describe_fixed(self) -> str:
        """The density and the parameters that all runs share, as a sentence without defaults."""
        settings = {name: self.pick(name, {}) for name in self.fixed}
        settings.pop("repeats", None)  # captions give their number
        said = [
            setting(name, value, self.unit(name), in_full=True)
            for name, value in settings.items()
            if value != _DEFAULTS.get(name)
        ]
        kind = str(self.dataset.attrs.get("density", "given"))
        density = "Several densities" if kind == SEVERAL else f"{kind.capitalize()} density"
        groups = f"{len(self.groups):,} groups" if len(self.groups) > 1 else ""
        subject = str(self.dataset.attrs.get(PHYSICS_ATTRIBUTE, "")).capitalize()
        return (
            joined(subject, groups, when(kind, density.lower() if groups else density), *said) + "."
        )

    def parameters(self, index: Index) -> dict[str, Any]:
        """The value of each parameter at a position, with the fixed ones and the defaults."""
        named = [*self.fixed, *(axis for axis in index if axis in self.axes)]
        named += case_keys(self.dataset) if CASE in index else []
        return _DEFAULTS | {name: self.pick(name, index) for name in named}

    def describe_repeats(self) -> str:
        """The numbers of repeats in words, such as `2 scenarios and 3 seeds`."""
        return counted_repeats({axis: self.count([axis]) for axis in self.repeats})

    def describe_sample(self, is_on_finest: bool = False) -> str:
        """The runs behind a statistic, such as `over 20 scenarios, for n = 100`."""
        mesh = when(is_on_finest or self.statistics_axes == self.case_axes, self.describe_finest())
        return f"over {self.describe_repeats() or '1 repeat'}{mesh}"

    @property
    def statistics_axes(self) -> list[str]:
        """The axes of a table of statistics. Repeats have no table of errors, so show each n."""
        return self.case_axes + [self.mesh] * (self.has_repeats and len(self.coarse_to_fine) > 1)

    @property
    def sobol_axes(self) -> list[str]:
        """The axes along which it has Sobol's indices, but for the mesh."""
        dims = self.dataset["sobol_first"].dims
        return [axis for axis in [*self.case_axes, *self.repeats] if axis in dims]

    @property
    def quantiles(self) -> list[float]:
        """The shares at which it has quantiles."""
        return self.pick("quantile", {}).tolist()

    @cached_property
    def held_fixed_notes(self) -> list[str]:
        """The notes that go with every statistic, if all runs share a source of chance."""
        return held_fixed_notes(self.dataset)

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
        is_as_printed = all(
            given[key] == _DEFAULTS[key] for key in ("scheme", "grading", "restart")
        )
        is_conjectured = is_as_printed and metric == SUP and self.mesh == "n"
        return rate if rate == USUAL_ORDER or is_conjectured else None

    def find(self, parameters: Mapping[str, Any], axes: Sequence[str]) -> dict[str, int] | None:
        """The position of these parameter values on the axes, or None if one is not there."""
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
        """The position at which this study solves the other's problem at `index`, or None."""
        wanted = _of_problem(other.parameters(index))
        found = self.find(wanted, self.problem_axes)
        forms = {view.dataset.attrs.get("density_form") for view in (self, other)}
        if found is None or len(forms) > 1:
            return None
        return found if _of_problem(self.parameters(found)) == wanted else None


def _total_of(dataset: xr.Dataset) -> xr.Dataset:
    """The dataset at its last group. It keeps the groups' largest correlation, for `Randomness`."""
    total = dataset.isel({GROUP: -1}, drop=True)
    for name in filter(dataset.coords.__contains__, _GROUP_CORRELATIONS):
        total.coords[name] = dataset[name].fillna(0).max().item()
    return total


def _of_problem(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters that define the equation, without those of the method and the repeats."""
    others = (*METHOD_KEYS, *RANDOM_AXES, CASE, NAME)
    return {name: value for name, value in parameters.items() if name not in others}
