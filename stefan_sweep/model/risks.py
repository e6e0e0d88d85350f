"""What is asked of the law of the loss, and how precisely. docs/risk.md defines the figures."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from stefan_sweep.basics.errors import InputError
from stefan_sweep.inputs.lists import each_once
from stefan_sweep.inputs.values import POSITIVE, ValueType, label, real, snapped
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.parameters import declared_keys, parameter

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
_POINTS = each_once(real(least=0, most=1))
# Only spikes pass 1, but a sum of shares may by rounding.
_LEVEL = ValueType(lambda key, value: snapped(POSITIVE.convert(key, value), 1.0), POSITIVE.schema)


def _tranche_points(key: str, value: Any) -> tuple[float, ...]:
    points = _POINTS.convert(key, value)
    if len(points) < 2:
        raise InputError(f"{key} has one point, and a tranche lies between two. Add another.")
    return tuple(sorted(points))


def tranche_loss(loss: Any, start: Any, end: Any) -> Any:
    """The share of a tranche that is lost, if it is used up between these two values of L.

    The arguments are numbers or arrays. Kernels compile this too.
    """
    return np.minimum(np.maximum(loss - start, 0.0) / (end - start), 1.0)


@dataclass(frozen=True)
class Risks:
    """The figures that are wanted beside the mean loss."""

    levels: tuple[float, ...] = parameter(
        each_once(_LEVEL),
        "Losses whose times of arrival to record. Many runs also give the chance of each.",
        (),
        takes_list=True,
    )
    quantiles: tuple[float, ...] = parameter(
        each_once(real(above=0, below=1)),
        "The shares at which to give quantiles and expected shortfalls, such as 0.99.",
        (),
        takes_list=True,
    )
    tranches: tuple[float, ...] = parameter(
        ValueType(_tranche_points, _POINTS.schema),
        "Shares of a portfolio, such as 0, 0.03 and 0.07. A tranche lies between each two.",
        (),
        takes_list=True,
    )
    recovery: float = parameter(
        real(least=0, below=1), "The share of a default that is not lost to the tranches.", 0.0
    )

    @property
    def sample_quantiles(self) -> tuple[float, ...]:
        """The shares at which a sample of runs has quantiles, which it has even unasked."""
        return self.quantiles or QUANTILES

    @property
    def tranche_bounds(self) -> Floats:
        """The values of L at which each tranche starts and ends, of shape (tranche, 2)."""
        return np.reshape(list(pairwise(self.tranches)), (-1, 2)) / (1 - self.recovery)

    @property
    def tranche_names(self) -> list[str]:
        return [f"{label(start)}-{label(end)}" for start, end in pairwise(self.tranches)]


@dataclass(frozen=True)
class Goal:
    """When an estimate ends: at its precision, or else at the end of its budget."""

    precision: float = parameter(
        real(above=0, below=1),
        "In place of n, scheme and repeats: answer with no time step, and with 95% intervals "
        "within this share of each value.",
    )
    budget: float = parameter(
        POSITIVE, "The most that one estimate may cost, in nominal seconds of one core.", 300.0
    )


RISK_KEYS, GOAL_KEYS = declared_keys(Risks), declared_keys(Goal)
