"""A method, the simulation that applies it to a problem, and what an engine gives back."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stefan_sweep.inputs.values import NON_NEGATIVE, POSITIVE, choice, real, whole
from stefan_sweep.model.decimals import shares_of, typed
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.feedback import Numbers
from stefan_sweep.model.field import FIELD, TIMES, FieldRequest
from stefan_sweep.model.front import Forcing
from stefan_sweep.model.parameters import parameter
from stefan_sweep.model.problem import Problem
from stefan_sweep.model.risks import Goal, Risks
from stefan_sweep.model.schemes import SCHEMES, Scheme
from stefan_sweep.model.search import Search

STEPS = whole(1, 10**7)
# Two rises of a loss are equal, but for rounding, if they differ by this share of the loss.
EQUAL_RISES = 1e-15
# The names in `Result.arrays` of a limit's dL/dt at its rows, and of the steady states.
FIRING_RATE, STEADY_RATE = "firing_rate", "steady_rate"
_SCHEME_HELP = "; ".join(f"{name} {scheme.help}" for name, scheme in SCHEMES.items()) + "."


@dataclass(frozen=True)
class Rung:
    """How the repeats of an estimate are drawn. See `engines/rungs.py`.

    They take turns at the `tilts`, each of which is a drift of their noise. With none they are a
    pilot, which finds the tilts. A rung that `is_correction` also runs them on a finer mesh.
    Along the direction `line`, if there is one, the chance of a level is found by a root.
    """

    tilts: tuple[tuple[float, ...], ...] = ()
    line: tuple[float, ...] = ()
    is_correction: bool = False


@dataclass(frozen=True)
class Repeats:
    """Which of a seed's independent systems to run, by their `numbers` from 1 on.

    A run keeps their outcomes, and sums over time. One that `is_replay` keeps their whole curves
    instead, and one on a `rung` only weighted sums.
    """

    numbers: range | tuple[int, ...] = ()
    is_replay: bool = False
    rung: Rung | None = None

    def __len__(self) -> int:
        """Their number, which is 0 for a single run."""
        return len(self.numbers)


@dataclass(frozen=True)
class Method:
    """How a problem is solved: the engine, and its keys. A dataset's axes are in this order.

    With `restart`, a run takes over from the physical solution just before any jump at that
    time, and its mesh and its curve cover [restart, horizon]. Only repeats and estimates have
    `risks`, whose lists rise. With a `goal` it is an *estimate*, which chooses meshes of its own.
    Only the engine `threshold` has a `search`.
    """

    engine: str = "particles"
    scheme: str = parameter(choice(SCHEMES), _SCHEME_HELP, "plain", always_stated=True)
    grading: float = parameter(POSITIVE, "The γ of the mesh t_m = T (m/n)^γ.", 1.0, symbol="γ")
    restart: float = parameter(
        NON_NEGATIVE, "Start the scheme from the physical solution at this time.", 0.0
    )
    particles: int | None = parameter(
        whole(1, 10**15), "The number N of particles.", 10**6, symbol="N", always_stated=True
    )
    n: int | None = parameter(STEPS, "The number of time steps.", None)
    tolerance: float | None = parameter(
        real(least=1e-6), "In place of n: the tolerance of an adaptive mesh.", None
    )
    seed: int | None = parameter(
        whole(0, 2**63 - 1), "The seed of the random numbers.", 1, always_stated=True
    )
    times: tuple[float, ...] | None = parameter(
        TIMES, "In place of n: the mesh's own times, from 0 to the horizon.", None, takes_list=True
    )
    field: FieldRequest | None = parameter(
        FIELD, "The times at which to record the temperature field u(t, x).", None, takes_list=True
    )
    repeats: Repeats = Repeats()
    risks: Risks = dataclasses.field(default_factory=Risks)
    goal: Goal | None = None
    search: Search | None = None

    @property
    def steps(self) -> int | None:
        """The number of steps, or None if the engine chooses them as it goes."""
        return len(self.times) - 1 if self.times else self.n


@dataclass(frozen=True)
class Simulation(Method):
    """A method applied to a problem: all that decides a run's numbers.

    `engines/request.py` makes and checks one. It sets `particles` and `seed` to None for an
    engine without noise, but repeats always have a seed. One that `is_prompt` counts each loss in
    the step that finds it, whatever its scheme's lag. Only the repeats' engines make those.
    """

    problem: Problem = field(kw_only=True)
    is_prompt: bool = field(default=False, kw_only=True)

    @property
    def is_random(self) -> bool:
        """Whether two of its repeats can differ."""
        return bool(self.particles or self.problem.has_common_noise)

    @property
    def counted(self) -> list[int]:
        """For each of its losses, the number of particles of which that is a count, or else 0."""
        if self.problem.groups:
            return self.problem.network.counted(self.particles)
        return [self.particles or 0]

    @property
    def stepping(self) -> Scheme:
        """The scheme, as an engine is to run it."""
        return replace(SCHEMES[self.scheme], lag=0) if self.is_prompt else SCHEMES[self.scheme]

    def mesh_times(self, origin: float = 0.0) -> Floats:
        """The n + 1 times at which engines step, counted from `origin`, on a mesh that is fixed."""
        if not self.n:
            return np.array(self.times) - origin
        return _mesh(self.restart - origin, self.problem.horizon - origin, self.n, self.grading)

    def typed_times(self) -> Floats:
        """The times of a mesh of n steps as people type them: 0.3, not 0.30000000000000004.

        These label the results. Engines step at `mesh_times`, on which a seed's counts depend.
        """
        assert self.n
        return _typed_mesh(self.restart, self.problem.horizon, self.n, self.grading)

    def forcing(self, common_noise: Floats | None = None) -> Forcing:
        """The external shift and the delay weights at the mesh times.

        They are taken at the typed times, so that meshes agree on W wherever they share a time.
        The shift includes the scheme's margin, which engines need not tell from the rest. W is that
        of the problem's scenario, unless another is given.
        """
        front = self.problem.front
        is_typed = self.n and (front.has_external_shift or front.delay)
        t = self.typed_times() if is_typed else self.mesh_times()
        shift, weights = front.forcing(t, common_noise)
        return Forcing(shift + self.margins(np.diff(t, prepend=t[0])), weights)

    def margins(self, step_lengths: Numbers) -> Numbers:
        """β·σ·√Δ: how far above the front the scheme catches particles after such steps."""
        return SCHEMES[self.scheme].margin * self.problem.volatility * np.sqrt(step_lengths)


def _mesh(start: float, end: float, n: int, grading: float) -> Floats:
    """t_m = start + (end − start)·(m/n)^γ, for m from 0 to n."""
    # Dividing first gives meshes n and 2n the very same numbers at the times they share.
    times = start + (end - start) * np.float_power(np.arange(n + 1) / n, grading)
    times[-1] = end
    return times


@lru_cache(maxsize=64)
def _typed_mesh(start: float, end: float, n: int, grading: float) -> Floats:
    """`_mesh`, with each rational time worked out exactly and rounded once.

    With γ = p/q, a time is rational just if m/n is the q-th power of a fraction.
    """
    times, (p, q) = _mesh(start, end, n, grading), typed(grading).as_integer_ratio()
    if q < n.bit_length():
        whole = next(k for k in range(round(n ** (1 / q)), 0, -1) if n % k**q == 0)
        steps = n // whole**q * np.arange(whole + 1) ** q
        times[steps] = shares_of(start, end, range(whole + 1), whole, p)
    times.flags.writeable = False
    return times


@dataclass(frozen=True, eq=False)
class Result:
    """What an engine gives, and a cell stores: the loss at the times `t`, both of shape (time,).

    A scheme's loss is constant on [t_m, t_m+1). The limit is linear between its rows, and has
    two rows with one t at each jump. `temperature` has the shape (the field's time, bin). With
    groups, it and `loss` have a first axis for those and their total.
    `diagnostics` is plain data; its entry "warning", if there is one, is shown to the user.
    Repeats have further `arrays`, which `engines/blocks.py` describes.
    """

    t: Floats
    loss: Floats
    temperature: Floats | None = None
    diagnostics: dict[str, Any] = field(default_factory=dict)
    arrays: Mapping[str, NDArray] = field(default_factory=dict)

    def by_group(self, count: int) -> list["Result"]:
        """The result of each of so many groups, and then that of their total."""
        names, has_rows = frozenset(self.arrays), self.loss.ndim > 1
        return [
            replace(
                self,
                loss=self.loss[place] if has_rows else self.loss,
                temperature=None if self.temperature is None else self.temperature[place],
                arrays=_ArraysOfGroup(self.arrays, names, _prefix(place, count)),
            )
            for place in range(count + 1)
        ]


def _prefix(place: int, count: int) -> str:
    return f"group_{place}." * (place < count)


def group_arrays(each: Sequence[Mapping[str, NDArray]]) -> dict[str, NDArray]:
    """The `arrays` of a result, from those of each group and then of their total.

    The total's keep their names, as do those of a problem without groups. The others are called as
    in `group_0.bins`, so that one group's can be read alone.
    """
    prefixes = (_prefix(place, len(each) - 1) for place in range(len(each)))
    return {k + name: own[name] for k, own in zip(prefixes, each, strict=True) for name in own}


@dataclass(frozen=True, eq=False)
class _ArraysOfGroup(Mapping[str, NDArray]):
    """One group's arrays under their plain names, with those that all groups share."""

    arrays: Mapping[str, NDArray]
    names: frozenset[str]
    prefix: str

    def __getitem__(self, name: str) -> NDArray:
        return self.arrays[self.prefix + name if self.prefix + name in self.names else name]

    def __iter__(self) -> Iterator[str]:
        return (name for name in self.arrays if "." not in name)

    def __len__(self) -> int:
        return sum(1 for _ in self)
