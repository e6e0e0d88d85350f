"""The supercooled Stefan problem on a time interval."""

from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

from stefan_sweep.basics.errors import InputError, located
from stefan_sweep.basics.floating_point import default_float_errors
from stefan_sweep.inputs.values import NON_NEGATIVE, POSITIVE, REAL, real, whole
from stefan_sweep.model.assets import NO_CORRELATION, correlation_from_assets
from stefan_sweep.model.densities import Density, make_density
from stefan_sweep.model.exposures import MATRIX, MATRIX_KEYS, Matrix, make_matrix
from stefan_sweep.model.feedback import FEEDBACK_LAWS, ThroughKnots
from stefan_sweep.model.front import Front
from stefan_sweep.model.groups import AS_GIVEN, Groups, group_keys, make_groups
from stefan_sweep.model.initial_jump import jump_at_zero
from stefan_sweep.model.network import NETWORK_KEYS, Network
from stefan_sweep.model.own_feedback import FEEDBACK
from stefan_sweep.model.parameters import declared_keys, documenting, parameter, stated_values
from stefan_sweep.model.physics import Freezing, Neurons, Physics
from stefan_sweep.model.physics.base import check_plain
from stefan_sweep.model.shock import SHOCK, Shock

SEVERAL = "several"
_FEEDBACK_HELP = (
    ", and ".join(f"{law.equation} is {k}" for k, law in FEEDBACK_LAWS.items())
    + ". For a law of your own, give knots [h, G] that rise from [0, 0], or a file of them."
)
# The keys whose values may be tables of numbers. Those have a `name`, and an `identity`.
NAMED_KEYS = ("shock", "feedback", *MATRIX_KEYS)


@dataclass(frozen=True)
class Problem:
    """The equation to solve on [0, horizon]. It is checked when it is made, and cannot be changed.

    A particle moves as follows, until it reaches 0:

        X_t = X_0- + μt + σ(√(1 − ρ²)·B_t + ρ·W_t) + s(t) − α·G(H_t)

    The loss L is the chance that X has reached 0, given W, and H is L after any
    delay. With the keywords at their defaults this is the paper's equation.

    With a `leak` and a `reset` the particles are integrate-and-fire neurons, and L counts their
    spikes. With `groups`, each group has a loss of its own, and feels the others' by `exposures`.

    `Problem.freezing` and `Problem.neurons` state a problem in physical units instead.

    Parameters
    ----------
    density
        The law of the starting position, written as on the command line
        (`"gamma:shape=1.5,scale=0.5"`) or as in a config (`{"kind": "monomial", "a": 2}`). It may
        also be a frozen SciPy law, a pair of arrays `(x, f)`, or `(function, (low, high))`.
        It may be left out if each group has its own.
    {keys}
    physics
        The physical terms in which results are given. Leave it to `freezing` and `neurons`.

    Examples
    --------
    >>> from stefan_sweep import Problem
    >>> problem = Problem("point:x=0.5", alpha=1, horizon=0.2, drift=0.5)
    >>> problem.drift, problem.volatility
    (0.5, 1.0)
    >>> core, periphery = {"density": "point:x=1"}, {"density": "point:x=0.5", "volatility": 1.2}
    >>> groups = {"core": core, "periphery": periphery}
    >>> banks = Problem(alpha=1, horizon=1, groups=groups, exposures=[[0.9, 0.2], [1, 0.1]])
    """

    density: Density = None  # type: ignore[assignment]
    alpha: float = parameter(
        REAL, "The strength α of the feedback. Below 0 the front retreats.", symbol="α"
    )
    horizon: float = parameter(POSITIVE, "The final time T.", symbol="T")
    drift: float = parameter(REAL, "The drift μ, away from the front if above 0.", 0.0, symbol="μ")
    volatility: float = parameter(
        real(above=1e-30, below=1e30), "The volatility σ.", 1.0, symbol="σ"
    )
    correlation: float = parameter(
        real(least=0, below=1), "The weight ρ of the common noise W.", NO_CORRELATION, symbol="ρ"
    )
    asset_correlation: float | None = parameter(
        real(least=0, below=1),
        "In place of correlation: ρ², the correlation between the moves of two banks.",
        None,
        symbol="ρ²",
    )
    shock: Shock | None = parameter(
        SHOCK,
        "A move s(t) of all particles: knots [t, s], or a file of them.",
        None,
    )
    feedback: str | ThroughKnots = parameter(FEEDBACK, _FEEDBACK_HELP, "linear")
    delay: float = parameter(
        NON_NEGATIVE, "The mean time d until a loss moves the front.", 0.0, symbol="d"
    )
    leak: float = parameter(
        NON_NEGATIVE, "The rate λ at which X relaxes to drift/leak.", 0.0, symbol="λ"
    )
    reset: float | None = parameter(
        POSITIVE, "A particle that reaches 0 spikes, and goes on from this r.", None, symbol="r"
    )
    refractory: float = parameter(NON_NEGATIVE, "The time that it rests after a spike.", 0.0)
    groups: Groups | None = parameter(
        AS_GIVEN,
        "Groups by name, each with any keys of its own: {core: {share: 1, drift: 0.5}, …}. "
        "Also a list of names, or a file with a row for each.",
        None,
    )
    exposures: Matrix | None = parameter(
        MATRIX,
        "The matrix E, as rows or as a file. Row g says how far a full loss of each group moves g, "
        "in units of α. Default: the shares.",
        None,
    )
    noise_exposures: Matrix | None = parameter(
        MATRIX,
        "The matrix V. Row g says what a full loss of each group adds to g's variance.",
        None,
    )
    scenario: int = parameter(whole(0, 2**63 - 1), "Which path the common noise takes.", 1)
    physics: Physics | None = field(default=None, kw_only=True, compare=False, repr=False)

    if TYPE_CHECKING:  # the arguments are wider than the fields that they become

        def __init__(
            self, density: Any = None, alpha: float = ..., horizon: float = ..., **keys: Any
        ) -> None: ...

    @default_float_errors()
    def __post_init__(self) -> None:
        correlation = self.correlation
        for name, key in PROBLEM_KEYS.items():
            if (value := getattr(self, name)) is None and key.required:
                raise key.missing(name)
            vars(self)[name] = key.default if value is None else key.type.convert(name, value)
        vars(self).update(correlation_from_assets(vars(self) | {"correlation": correlation}))
        if self.groups is not None:
            vars(self)["groups"] = make_groups(self.groups, GROUP_KEYS, self.alpha)
        if self.density is None and not self.groups:
            raise InputError("density is missing. Add one, such as gamma:shape=1.5,scale=0.5.")
        if not isinstance(self.density, Density | None):
            vars(self)["density"] = make_density(self.density, self.alpha)
        for name, entry in MATRIX_KEYS.items():
            if (given := getattr(self, name)) is not None:
                names = self.groups.names if self.groups else [""]
                vars(self)[name] = make_matrix(name, given, names, entry)
        for name in "shock", "noise_exposures":
            if (given := getattr(self, name)) and not given.values.any():
                vars(self)[name] = None
        if self.is_network:
            self.network  # noqa: B018 (making it checks each group)

    @classmethod
    @documenting(Freezing.keys)
    def freezing(cls, undercooling: Any, horizon: float, **keys: Any) -> Self:
        """An undercooled liquid that freezes from x = 0, in SI units.

        Its results have `units`. The `front` is in metres, and the `temperature` is in kelvin
        from the melting point, and so below 0.

        Parameters
        ----------
        horizon
            The final time, in s.
        {keys}

        Returns
        -------
        Problem
            With the `density`, `alpha` and `volatility` that these keys stand for.

        Examples
        --------
        >>> from stefan_sweep import Problem, limit
        >>> water = Problem.freezing(undercooling=10, horizon=60, material="water")
        >>> front = limit(water).final_front
        >>> f"{front.item():.6g} {front.units}"
        '0.000437302 m'
        """
        return cls._of_block(Freezing, keys | {"undercooling": undercooling, "horizon": horizon})

    @classmethod
    @documenting(Neurons.keys)
    def neurons(cls, horizon: float, **keys: Any) -> Self:
        """Leaky integrate-and-fire neurons, in ms and mV.

        Their results have `units`. Rates are in Hz, and a field is the `voltage_density` over the
        `voltage`. The keywords `correlation` and `scenario` give them a common noise.

        Parameters
        ----------
        horizon
            The final time, in ms.
        {keys}

        Returns
        -------
        Problem
            With the `leak`, `reset` and other keys that these stand for.

        Examples
        --------
        >>> from stefan_sweep import Problem, steady_rates
        >>> cell = {"tau_m": 20, "v_threshold": 20, "v_reset": 10, "refractory": 2}
        >>> drive = {"external_synapses": 1000, "external_weight": 0.1, "external_rate": 20}
        >>> excitatory = {"share": 4, "synapses": 1000, "weights": 0.1}
        >>> inhibitory = {"share": 1, "synapses": 250, "weights": -0.5}
        >>> groups = {"E": excitatory, "I": inhibitory}
        >>> brunel = Problem.neurons(horizon=200, **cell, **drive, groups=groups)
        >>> round(steady_rates(brunel).steady_rate.sel(group="E").item(), 4)
        37.9497
        """
        return cls._of_block(Neurons, keys | {"horizon": horizon})

    @classmethod
    def _of_block(cls, kind: type[Physics], given: dict[str, Any]) -> Self:
        beside = {k: given.pop(k) for k in list(given) if k in MODEL_KEYS and k not in kind.keys}
        return cls.in_terms_of(kind.read(given), **beside)

    @classmethod
    def in_terms_of(cls, physics: Physics, **keys: Any) -> Self:
        """The problem that a block of physical keys stands for. `keys` are those beside it."""
        physics.check_beside(keys)
        check_plain("horizon", keys.get("horizon"))
        horizon = POSITIVE.convert("horizon", keys.get("horizon"))
        with located(f"{physics.kind}."):
            own = physics.model_keys(horizon)
        return cls(**own, **keys, physics=physics)

    @property
    def free_keys(self) -> dict[str, Any]:
        """The values of the keys that stand beside its `physics`."""
        return {name: getattr(self, name) for name in getattr(self.physics, "free_keys", ())}

    def explained(self, message: str) -> str:
        """A message in the model's words, with what those stand for in any physical terms."""
        return self.physics.explained(message) if self.physics else message

    def __setstate__(self, state: dict[str, Any]) -> None:
        # These are worked out again. A pickle of release 1.1.0 has another front, and fewer keys.
        kept = {k: v for k, v in state.items() if k not in ("front", "network", "stated")}
        vars(self).update(_DEFAULTS | kept)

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
        idle = "asset_correlation", *["scenario"] * (not self.has_common_noise)
        return {name: value for name, value in stated_values(self).items() if name not in idle}

    @property
    def labels(self) -> dict[str, Any]:
        """Its keys as the user gave them, without the density, the groups and any defaults.

        A table is given by its name, and a matrix of one entry as that number.
        """
        given = {name: value for name, value in self.stated.items() if name != "groups"}
        if self.physics:
            given = {**self.physics.values, **{k: given[k] for k in given if k in self.free_keys}}
        if self.asset_correlation is not None:
            given.pop("correlation", None)
            given["asset_correlation"] = self.asset_correlation
        return {name: _as_label(value) for name, value in given.items()}

    @property
    def has_common_noise(self) -> bool:
        if not self.groups:
            return bool(self.correlation)
        return any(dict(group.keys).get("correlation", self.correlation) for group in self.groups)

    @property
    def correlation_key(self) -> str:
        """The key by which the user gave its common noise."""
        return "correlation" if self.asset_correlation is None else "asset_correlation"

    @cached_property
    def is_network(self) -> bool:
        """Whether it has groups or neurons' keys, and so a `network` in place of a `front`."""
        return any(getattr(self, name) for name in NETWORK_KEYS)

    @cached_property
    def network(self) -> Network:
        """Its groups, or itself as the only one, and how they act on each other."""
        return Network.of(vars(self))

    @property
    def spikes(self) -> bool:
        """Whether its loss counts spikes, and so has no bound."""
        return self.is_network and self.network.spikes

    @property
    def has_front(self) -> bool:
        """Whether its results have a front Λ. With a leak or a reset there is none."""
        return not self.is_network or self.network.has_fronts

    @property
    def density_kind(self) -> str:
        """The kind of its density, or of all groups' densities if they have one."""
        if not self.groups:
            return self.density.kind
        kinds = {member.density.kind for member in self.network.members}
        return kinds.pop() if len(kinds) == 1 else SEVERAL

    @property
    def curves(self) -> int:
        """The number of its losses: one for each group and their total, or else just one."""
        return len(self.groups) + 1 if self.groups else 1

    def as_one_group(self) -> Self:
        """A problem of one group, with that group's keys as its own and its exposure within α."""
        if not (self.groups or self.exposures):
            return self
        own = {k: v for group in self.groups or () for k, v in group.keys if k != "share"}
        exposure = self.exposures.values.item() if self.exposures else 1.0
        own |= {"alpha": own.get("alpha", self.alpha) * exposure, "groups": None, "exposures": None}
        own["asset_correlation"] = None
        noise = self.network.added_variances
        return replace(self, **own, noise_exposures=noise)  # type: ignore[arg-type]

    @property
    def extensions(self) -> dict[str, Any]:
        """The keys in which the problem departs from the paper's equation, with their values."""
        is_extended = {"alpha": self.alpha <= 0, "horizon": False}
        return {k: value for k, value in self.stated.items() if is_extended.get(k, True)}

    @cached_property
    def front(self) -> Front:
        """The front, which is all that engines see of these keys."""
        if self.is_network:
            raise LookupError("Groups and neurons have no single front. Use the network.")
        return Front.of(vars(self))

    @cached_property
    def initial_front(self) -> float:
        """Λ_0, the jump at time zero."""
        return jump_at_zero(self.front, self.density)


def _as_label(value: Any) -> Any:
    if isinstance(value, Matrix) and value.values.size == 1:
        return value.values.item()
    return value if isinstance(value, int | float) else str(value)


PROBLEM_KEYS = declared_keys(Problem)
MODEL_KEYS = {"density", *PROBLEM_KEYS}
GROUP_KEYS = group_keys(PROBLEM_KEYS)
_DEFAULTS = {name: key.default for name, key in PROBLEM_KEYS.items()}
documenting(PROBLEM_KEYS)(Problem)
