"""The supercooled Stefan problem on a time interval."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from stefan_sweep.inputs.values import POSITIVE
from stefan_sweep.model.densities import Density, make_density
from stefan_sweep.model.front import Front
from stefan_sweep.model.parameters import declared_keys, parameter, stated_values


@dataclass(frozen=True)
class Problem:
    """X_t = X_0- + B_t − α·L_t on [0, horizon], where L_t is the chance that X has reached 0.

    `density` is the law of X_0-, written as on the command line
    (`"gamma:shape=1.5,scale=0.5"`) or as in a config (`{"kind": "monomial", "a": 2}`).
    """

    density: Density
    alpha: float = parameter(POSITIVE, "The strength α of the feedback.", symbol="α")
    horizon: float = parameter(POSITIVE, "The final time T.", symbol="T")

    if TYPE_CHECKING:  # the arguments are wider than the fields that they become

        def __init__(
            self, density: str | Mapping | Density, alpha: float, horizon: float, **keys: Any
        ) -> None: ...

    def __post_init__(self) -> None:
        for name, key in PROBLEM_KEYS.items():
            if (value := getattr(self, name)) is not None or key.required:
                object.__setattr__(self, name, key.type.convert(name, value))
            else:
                object.__setattr__(self, name, key.default)
        if not isinstance(self.density, Density):
            object.__setattr__(self, "density", make_density(self.density, self.alpha))

    @property
    def extensions(self) -> dict[str, Any]:
        """The parameters in which it departs from the paper's equation."""
        return {
            k: value for k, value in stated_values(self).items() if not PROBLEM_KEYS[k].required
        }

    @cached_property
    def front(self) -> Front:
        return Front.of(vars(self))

    @cached_property
    def initial_front(self) -> float:
        """Λ_0, the jump at time zero."""
        return self.front.jump_at_zero(self.density)


PROBLEM_KEYS = declared_keys(Problem)
