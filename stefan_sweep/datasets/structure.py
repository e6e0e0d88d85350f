"""The structure of a study: what its runs give, the part that each axis plays, and its references.

A dataset stores its structure as JSON text, in the attribute `structure`.
"""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum, auto
from typing import Self

import xarray as xr

from stefan_sweep.engines import ResultKind
from stefan_sweep.engines.request import METHOD_KEYS, RANDOM_AXES, REPEAT
from stefan_sweep.model.groups import GROUP
from stefan_sweep.study.parameters import MESH_AXES
from stefan_sweep.study.references import Reference


def references_of(dataset: xr.Dataset) -> list[Reference]:
    """The references that a dataset, or a selection from one, has errors against."""
    return [Reference(label) for label in labels_of(dataset, "reference")]


def labels_of(dataset: xr.Dataset, axis: str) -> list[str]:
    """The labels of `metric` or `reference`. A study without errors has none."""
    return list(map(str, dataset[axis].values.ravel())) if axis in dataset.variables else []


class Role(StrEnum):
    """What changes along an axis."""

    PROBLEM = auto()  # a key of the model or the density, or the case
    METHOD = auto()  # the engine, the scheme, or another key of the method
    GROUP = auto()  # which group of one run it is
    MESH = auto()  # n or the tolerance, along which rates are fitted
    REPEAT = auto()  # only the random numbers


@dataclass(frozen=True)
class Structure:
    """`roles` has the axes of the runs, in the dataset's order. `kind` is what each run gives."""

    kind: ResultKind
    roles: dict[str, Role]

    @classmethod
    def of_axes(cls, kind: ResultKind, axes: Iterable[str]) -> Self:
        """The structure of a study with these axes, which are named after their keys."""
        roles = dict.fromkeys(METHOD_KEYS, Role.METHOD) | dict.fromkeys(MESH_AXES, Role.MESH)
        roles[GROUP] = Role.GROUP
        if kind is ResultKind.REPEATS:  # each seed is a family, with statistics of its own
            axes, roles = [*axes, REPEAT], roles | {REPEAT: Role.REPEAT}
        elif kind is not ResultKind.ESTIMATE:
            roles |= dict.fromkeys(RANDOM_AXES, Role.REPEAT)
        return cls(kind, {axis: roles.get(axis, Role.PROBLEM) for axis in axes})

    @classmethod
    def read(cls, dataset: xr.Dataset) -> Self:
        """The structure of a dataset. A selection lacks each axis on which it took one label."""
        if "structure" not in dataset.attrs:
            return cls._of_release_1(dataset)
        stored = json.loads(dataset.attrs["structure"])
        roles = {axis: Role(role) for axis, role in stored["axes"].items() if axis in dataset.dims}
        return cls(ResultKind[stored["result"].upper()], roles)

    @classmethod
    def _of_release_1(cls, dataset: xr.Dataset) -> Self:
        """Work the structure out from the variables, since releases 1.0 and 1.1 stored none."""
        kinds = {"loss": ResultKind.MESH_CURVE, "limit_loss": ResultKind.LIMIT_CURVE}
        kind = next((kinds[name] for name in kinds if name in dataset), ResultKind.BRACKET)
        return cls.of_axes(kind, map(str, dataset["seconds"].dims))

    def as_json(self) -> str:
        return json.dumps({"result": self.kind.name.lower(), "axes": self.roles})

    def axes(self, role: Role) -> list[str]:
        return [axis for axis in self.roles if self.roles[axis] is role]
