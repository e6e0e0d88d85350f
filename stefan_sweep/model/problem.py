"""The supercooled Stefan problem on a time interval."""

from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

from stefan_sweep.basics.floating_point import default_float_errors
from stefan_sweep.inputs.values import NON_NEGATIVE, POSITIVE, REAL, choice, real, whole
from stefan_sweep.model.densities import Density, make_density
from stefan_sweep.model.feedback import FEEDBACK_LAWS
from stefan_sweep.model.front import Front
from stefan_sweep.model.initial_jump import jump_at_zero
from stefan_sweep.model.parameters import declared_keys, documenting, parameter, stated_values
from stefan_sweep.model.shock import SHOCK, Shock

_FEEDBACK_HELP = ", and ".join(f"{law.equation} is {k}" for k, law in FEEDBACK_LAWS.items()) + "."


@dataclass(frozen=True)
class Problem:
    """The equation to solve on [0, horizon]. It is checked when it is made, and cannot be changed.

    A particle moves as follows, until it reaches 0:

        X_t = X_0- + μt + σ(√(1 − ρ²)·B_t + ρ·W_t) + s(t) − α·G(H_t)

    The loss L is the chance that X has reached 0, given W, and H is L after any
    delay. With the keywords at their defaults this is the paper's equation.

    Parameters
    ----------
    density
        The law of the starting position, written as on the command line
        (`"gamma:shape=1.5,scale=0.5"`) or as in a config (`{"kind": "monomial", "a": 2}`). It may
        also be a frozen SciPy law, a pair of arrays `(x, f)`, or `(function, (low, high))`.
    {keys}

    Examples
    --------
    >>> from stefan_sweep import Problem
    >>> problem = Problem("point:x=0.5", alpha=1, horizon=0.2, drift=0.5)
    >>> problem.drift, problem.volatility
    (0.5, 1.0)
    """

    density: Density
    alpha: float = parameter(
        REAL, "The strength α of the feedback. Below 0 the front retreats.", symbol="α"
    )
    horizon: float = parameter(POSITIVE, "The final time T.", symbol="T")
    drift: float = parameter(REAL, "The drift μ, away from the front if above 0.", 0.0, symbol="μ")
    volatility: float = parameter(
        real(above=1e-30, below=1e30), "The volatility σ.", 1.0, symbol="σ"
    )
    correlation: float = parameter(
        real(least=0, below=1), "The weight ρ of the common noise W.", 0.0, symbol="ρ"
    )
    shock: Shock | None = parameter(
        SHOCK,
        "A move s(t) of all particles: a file of t, s. In a config or Python, also pairs [t, s].",
        None,
    )
    feedback: str = parameter(choice(FEEDBACK_LAWS), _FEEDBACK_HELP, "linear")
    delay: float = parameter(
        NON_NEGATIVE, "The mean time d until a loss moves the front.", 0.0, symbol="d"
    )
    scenario: int = parameter(whole(0, 2**63 - 1), "Which path the common noise takes.", 1)

    if TYPE_CHECKING:  # the arguments are wider than the fields that they become

        def __init__(self, density: Any, alpha: float, horizon: float, **keys: Any) -> None: ...

    @default_float_errors()
    def __post_init__(self) -> None:
        for name, key in PROBLEM_KEYS.items():
            if (value := getattr(self, name)) is not None or key.required:
                object.__setattr__(self, name, key.type.convert(name, value))
            else:
                object.__setattr__(self, name, key.default)
        if not isinstance(self.density, Density):
            object.__setattr__(self, "density", make_density(self.density, self.alpha))
        if self.shock and not self.shock.values.any():
            object.__setattr__(self, "shock", None)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # These two are worked out again. The front in a pickle of release 1.1.0 has other fields.
        vars(self).update({k: v for k, v in state.items() if k not in ("front", "stated")})

    def in_scenario(self, scenario: int) -> Self:
        """The same problem in another scenario, which must be a checked one. It keeps its Λ_0."""
        if scenario == self.scenario:
            return self
        other = copy(self)  # by way of `__setstate__`, which drops what depends on the scenario
        object.__setattr__(other, "scenario", scenario)
        return other

    @cached_property
    def stated(self) -> dict[str, Any]:
        """The keys that identify the problem. Without common noise, all scenarios are one."""
        return {k: v for k, v in stated_values(self).items() if k != "scenario" or self.correlation}

    @property
    def extensions(self) -> dict[str, Any]:
        """The keys in which the problem departs from the paper's equation, with their values."""
        is_extended = {"alpha": self.alpha <= 0, "horizon": False}
        return {k: value for k, value in self.stated.items() if is_extended.get(k, True)}

    @cached_property
    def front(self) -> Front:
        """The front, which is all that engines see of these keys."""
        return Front.of(vars(self))

    @cached_property
    def initial_front(self) -> float:
        """Λ_0, the jump at time zero."""
        return jump_at_zero(self.front, self.density)


PROBLEM_KEYS = declared_keys(Problem)
documenting(PROBLEM_KEYS)(Problem)
