"""Weighted sums of densities."""

import json
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from stefan_sweep.basics.errors import InputError, located, warn
from stefan_sweep.inputs.values import NON_NEGATIVE, Key, ValueType, shown
from stefan_sweep.model.densities.base import Density, Floats
from stefan_sweep.model.densities.text_form import describe_density

WEIGHT = Key(NON_NEGATIVE, "The component's share. One may leave it out, and takes the rest.")


def _components(key: str, value: Any) -> list[dict[str, Any]]:
    """Convert a list of densities, in any form, to their descriptions."""
    if not isinstance(value, list | tuple) or not value:
        raise InputError(
            f"{key} = {shown(value)} is not a list of densities. Write it as "
            "[{kind: exponential, mean: 1, weight: 0.4}, {kind: uniform, high: 2, weight: 0.6}]."
        )
    return [describe_density(entry, f"{key}.{k}") for k, entry in enumerate(value, 1)]


COMPONENTS = ValueType(_components, {"type": "array", "minItems": 1})


@dataclass(frozen=True)
class Mixture(Density):
    """f = Σ w_k f_k and F = Σ w_k F_k, over the `parts` (w_k, density k), where Σ w_k = 1.

    `listed` has them as the user gave them. In that order its numbers are `weight_1` and so on.
    """

    parts: tuple[tuple[float, Density], ...]
    listed: tuple[tuple[float | None, Density], ...] = field(default=(), compare=False, repr=False)

    kind = "mixture"
    keys: ClassVar = {
        "components": Key(COMPONENTS, "A list of densities, each with a weight.", required=True)
    }

    @classmethod
    def of(cls, weights: Sequence[float | None], densities: Sequence[Density]) -> Self:
        """Make the mixture. A weight of None takes the rest, and one of 0 drops its component."""
        shares = _normalised(weights)
        listed = zip(weights if None in weights else shares, densities, strict=True)
        parts = [part for part in zip(shares, densities, strict=True) if part[0] > 0]
        # Sorting gives the same id and the same rounding, however the components were listed.
        parts.sort(key=lambda part: (json.dumps(part[1].identity(), sort_keys=True), part[0]))
        return cls(tuple(parts), tuple(listed))

    def _average(self, value: Callable[[Density], Floats]) -> Floats:
        """Return the weighted mean of a value over the components."""
        # Dividing by the weights' rounded sum lets F reach 1 exactly.
        total, weights = np.zeros(()), 0.0
        for weight, density in self.parts:
            total, weights = total + weight * value(density), weights + weight
        return total / weights

    def pdf(self, x: ArrayLike) -> Floats:
        return self._average(lambda density: density.pdf(x))

    def cdf(self, x: ArrayLike) -> Floats:
        return self._average(lambda density: density.cdf(x))

    def deficit(self, x: ArrayLike, alpha: float) -> Floats:
        return self._average(lambda density: density.deficit(x, alpha))

    @property
    def at_zero(self) -> float:
        return float(self._average(lambda density: np.array(density.at_zero)))

    @property
    def breakpoints(self) -> Floats:
        return np.unique(np.concatenate([density.breakpoints for _, density in self.parts]))

    @property
    def atoms(self) -> Floats:
        return np.unique(np.concatenate([density.atoms for _, density in self.parts]))

    @property
    def unrefined(self) -> Density:
        return Mixture(tuple((weight, density.unrefined) for weight, density in self.parts))

    @property
    def numbers(self) -> dict[str, float]:
        found: dict[str, float] = {}
        for k, (weight, density) in enumerate(self.listed or self.parts, 1):
            own = density.numbers | ({} if weight is None else {"weight": weight})
            found |= {f"{name}_{k}": value for name, value in own.items()}
        return found

    def with_numbers(self, values: Mapping[str, float], alpha: float) -> Density:
        weights, densities, fixed = list[float | None](), [], []
        for k, (weight, density) in enumerate(self.listed or self.parts, 1):
            own = {
                name: values[f"{name}_{k}"] for name in density.numbers if f"{name}_{k}" in values
            }
            with located(f"components.{k}."):
                densities.append(density.with_numbers(own, alpha))
            name = f"weight_{k}"
            weights.append(WEIGHT.type.convert(name, values[name]) if name in values else weight)
            fixed += [k - 1] * (name not in values)
        if len(fixed) < len(weights) and None not in weights:
            if len(fixed) != 1:
                raise InputError(
                    "components has a weight that varies, and none that takes the rest. Leave out "
                    "the weight of one component."
                )
            weights[fixed[0]] = None
        is_same = not values and densities == [density for _, density in self.listed]
        return self if is_same else self.of(weights, densities)

    def identity(self) -> dict[str, Any]:
        parts = [{"weight": weight, **density.identity()} for weight, density in self.parts]
        return {"kind": self.kind, "components": parts}


def _normalised(weights: Sequence[float | None]) -> list[float]:
    """Return weights that sum to 1. A missing one takes what the others leave."""
    missing = weights.count(None)
    total = sum(sorted(weight for weight in weights if weight is not None))
    if missing > 1:
        raise InputError(f"components has {missing} entries with no weight. Leave out at most one.")
    if missing and total > 1 + 1e-12:
        raise InputError(
            f"components has weights that sum to {total:g}, which leaves nothing for the entry "
            "with no weight. Lower them, or give it a weight."
        )
    if missing or math.isclose(total, 1, rel_tol=1e-12):
        # Rounding makes 1 − 0.7 the same number as a typed 0.3.
        return [max(round(1 - total, 15), 0) if weight is None else weight for weight in weights]
    if not 0 < total < math.inf:
        raise InputError(f"components has weights that sum to {total:g}. Make them sum to 1.")
    warn(f"The mixture's weights sum to {total:.12g}, and were scaled to sum to 1.")
    return [weight / total for weight in weights if weight is not None]
