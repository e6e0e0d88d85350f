"""From a problem and a method to arrays: the door between the engines and all else.

`simulate`, `limit`, the commands and a sweep's workers all call `solve`. It knows nothing of
cells, clusters or xarray, so a loop may call it thousands of times.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from stefan_sweep.analysis.between_rows import midpoint_bulges
from stefan_sweep.analysis.distances import Curve
from stefan_sweep.analysis.outcomes import late_rate
from stefan_sweep.basics.floating_point import default_float_errors
from stefan_sweep.engines import ResultKind, buffer_pool, engine_of, load, module_of
from stefan_sweep.engines.nested_meshes import MOST_NESTED_MESHES, shared_paths
from stefan_sweep.engines.request import checked_simulation
from stefan_sweep.engines.scales import LEAST_ERROR, TRIGGER_SHARE, jump_scale_after, scales_of
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.physics import Physics
from stefan_sweep.model.problem import Problem
from stefan_sweep.model.simulation import FIRING_RATE, STEADY_RATE, Method, Result, Simulation

# The two solves whose gap gives a jump's error share their first steps, and this much of it.
_SHARED_TIME_ERROR = 1e-7


@default_float_errors()
def solve(
    problem: Problem,
    method: Method,
    *,
    coarser: Sequence[int] = (),
    threads: int = 1,
    chunk_size: int | None = None,
    row_times: Sequence[float] = (),
) -> "Solution":
    """Solve a problem by a method. A key that the method's engine does not declare is refused.

    `coarser` lists further values of n, falling. Their solutions, in `Solution.coarser`, are
    those that they would have alone, but nested meshes of particles are made in one pass.
    `threads` and `chunk_size` divide a threaded engine's work, and never change its numbers.
    A limit has a row at each of the `row_times`, beside those that it needs itself.
    A method's `repeats` are computed as one block.

    >>> problem = Problem("gamma:shape=1.5,scale=0.5", alpha=0.8, horizon=1.3)
    >>> solve(problem, Method("grid", n=100)).loss.shape
    (1, 1, 101)
    """
    methods = [method, *(replace(method, n=n) for n in coarser)]
    simulations = [checked_simulation(problem, each) for each in methods]
    if row_times:
        return Solution(
            simulations[0], load(module_of(simulations[0])).run(simulations[0], row_times)
        )
    finest, *others = map(Solution, simulations, _run(simulations, threads, chunk_size))
    return replace(finest, coarser=tuple(others))


def _run(simulations: list[Simulation], threads: int, chunk_size: int | None) -> list[Result]:
    name = module_of(simulations[0])
    if not engine_of(simulations[0]).threaded:
        buffer_pool.clear()  # this run needs the memory that the last particle run has kept
        return list(map(load(name).run, simulations))
    passes = [simulations] if _are_nested(simulations) else [[each] for each in simulations]
    return [found for each in passes for found in load(name).run_nested(each, threads, chunk_size)]


def _are_nested(simulations: list[Simulation]) -> bool:
    """Whether one pass of the engine can make them all, in this order."""
    if not 1 < len(simulations) <= MOST_NESTED_MESHES:
        return False
    paths, steps = set(map(shared_paths, simulations)), [each.n or 0 for each in simulations]
    return len(paths) == 1 and None not in paths and steps == sorted(set(steps), reverse=True)


def rough_limit(problem: Problem, times: Floats) -> Floats:
    """The limit's loss at some times from one quick solve, for a loop that needs hundreds.

    It is good to about 1e-6, and has no estimate of its error. It is NaN where the solver gave up,
    and infinite where spikes have run away.
    """
    return load("neuron_limit").rough_loss(problem, times)


class Bracket(NamedTuple):
    """Two values of α, with the critical one between them."""

    no_jump_at_alpha: float
    jump_at_alpha: float


class Threshold(NamedTuple):
    """Two values with a threshold between them, and the outcome at each."""

    threshold_low: float
    threshold_high: float
    outcome_at_low: float
    outcome_at_high: float


class LimitErrors(NamedTuple):
    """How far a limit can be trusted. docs/methods.md, "The limit", defines the errors."""

    limit_error: float
    jump_t_error: list[float]
    solved_until: float


@dataclass(frozen=True, eq=False)
class Solution:
    """The arrays of a simulation. Curves have the axes (repeat, group, time).

    The last place on the axis of the groups is their total. A single run without groups has
    length 1 on the first two axes, and so has each of the solutions `by_group`. Those know the
    `whole` that they are a part of, and their `place` in it. `result` is what the engine
    gave, which is also what a cell stores. So a stored cell of any release is read as
    `Solution(simulation, result)`, and all that is derived here needs no new simulation.
    Rates and fields are in the units of the problem's `physics`, if it has any.
    """

    simulation: Simulation
    result: Result
    coarser: tuple["Solution", ...] = ()
    whole: "Solution | None" = None
    place: int = -1

    @property
    def has_groups(self) -> bool:
        return bool(self.simulation.problem.groups) and not self.whole

    @property
    def by_group(self) -> list["Solution"]:
        """The solution of each group and then of their total, or just itself if it has none."""
        if not self.has_groups:
            return [self]
        results = self.result.by_group(len(self.simulation.problem.network))
        return [Solution(self.simulation, each, (), self, k) for k, each in enumerate(results)]

    @property
    def counted(self) -> int:
        """The number of particles of which its loss is a count, or else 0."""
        return self.simulation.counted[self.place]

    @property
    def kind(self) -> ResultKind:
        return engine_of(self.simulation).gives

    @property
    def warning(self) -> str | None:
        """What the user must be told of these numbers, if anything."""
        told = self.result.diagnostics.get("warning")
        return told and self.simulation.problem.explained(told)

    @property
    def endless_from(self) -> float:
        """The time from which its spikes run away, and its loss is NaN. NaN if they never do."""
        return self.result.diagnostics.get("endless_from", np.nan)

    @cached_property
    def t(self) -> Floats:
        """The times, of shape (time,). A mesh of n steps has the decimals that people type."""
        return self.simulation.typed_times() if self.simulation.n else self.result.t

    @property
    def loss(self) -> Floats:
        """L, of shape (repeat, group, time). `kind` says what it is between the times.

        Of repeats that are no replay, there is only the mean.
        """
        rows = self.result.loss if self.has_groups else self.result.loss[None]
        return rows.swapaxes(0, 1) if rows.ndim == 3 else rows[None]

    @property
    def _rate_scale(self) -> float:
        return (self.simulation.problem.physics or Physics).rate_scale

    @property
    def firing_rate(self) -> Floats:
        """dL/dt, of the shape of L. On a mesh it is that over the step before, and 0 at first."""
        if self.kind is ResultKind.LIMIT_CURVE:
            rates = np.broadcast_to(self.result.arrays[FIRING_RATE], self.loss.shape)
        else:
            rates = np.diff(self.loss, prepend=self.loss[..., :1]) / np.diff(self.t, prepend=-1.0)
        return rates * self._rate_scale

    @property
    def late_firing_rate(self) -> float:
        """The total's mean rate over the second half of the run."""
        return late_rate(self.curve()) * self._rate_scale

    @property
    def steady_rates(self) -> Floats:
        """The rates of the steady states, of shape (state,). With groups they are the total's."""
        return self.result.arrays[STEADY_RATE] * self._rate_scale

    @property
    def temperature(self) -> Floats | None:
        """Any field, of shape (repeat, group, the field's time, bin). In the model's terms, u."""
        u, request, problem = (
            self.result.temperature,
            self.simulation.field,
            self.simulation.problem,
        )
        if u is None or not request:
            return None
        if problem.physics:
            is_limit = self.kind is ResultKind.LIMIT_CURVE
            times = np.array(request.times) if is_limit else self.t[request.steps(self.t)]
            u = problem.physics.field(u, request, times, problem.horizon)
        return u.reshape(1, -1, *u.shape[-2:])

    def common_noise(self) -> Floats:
        """W, of shape (repeat, time)."""
        if self.simulation.repeats:
            return self.result.arrays["common_noise"]
        return self.simulation.problem.network.members[0].front.common_noise(self.t)[None]

    def front(self, common_noise: Floats | None = None) -> Floats:
        """Λ, of shape (repeat, group, time). A caller that has W at the times `t` may give it."""
        problem, curve = self.simulation.problem, self.curve()
        if not problem.has_front:
            return np.full(self.loss.shape, np.nan)
        if problem.is_network and not curve.linear:
            return self.whole._fronts[:, [self.place]] if self.whole else self._fronts
        front = problem.as_one_group().front
        bulges = midpoint_bulges(curve) if curve.linear and front.delay else None
        # A restart begins with the limit's delayed loss, under the name that stored cells have.
        first = self.result.diagnostics.get("felt_at_start", 0.0)
        pushes = np.array([front.pushes(self.t, loss, bulges, first) for loss in self.loss[:, 0]])
        if common_noise is None and front.correlation:
            common_noise = self.common_noise()
        fronts = pushes + front.external_shift(self.t, common_noise)
        return fronts[:, None].repeat(self.loss.shape[1], axis=1)

    @cached_property
    def _fronts(self) -> Floats:
        """The fronts of a network's scheme. Each takes all groups' losses, so they are kept."""
        problem, found = self.simulation.problem, []
        paths = self.common_noise() if problem.has_common_noise else [None] * len(self.loss)
        for losses, path in zip(self.loss, paths, strict=True):
            fronts = problem.network.fronts(self.t, losses[: len(problem.network)], path)
            found.append(problem.network.with_total(fronts) if problem.groups else fronts)
        return np.array(found)

    def one_repeat(self, place: int) -> "Solution":
        """The repeat at this place in a replay, as a replay of its own. A single run is itself."""
        if not (repeats := self.simulation.repeats):
            return self
        own = replace(repeats, numbers=repeats.numbers[place : place + 1])
        arrays = {name: rows[place : place + 1] for name, rows in self.result.arrays.items()}
        result = replace(self.result, loss=self.result.loss[..., place, :], arrays=arrays)
        return Solution(replace(self.simulation, repeats=own), result)

    def curve(self, repeat: int = 0, group: int = -1) -> Curve:
        """One loss as a function of time, for distances and outcomes. The default is the total."""
        return Curve(self.t, self.loss[repeat, group], self.kind is ResultKind.LIMIT_CURVE)

    def at_rows(self, curve: Floats, times: Sequence[float] = ()) -> Floats:
        """A curve whole, or a limit's at its `row_times`. At a jump that is the later row."""
        return Curve(self.t, curve, linear=True).at(np.array(times)) if times else curve

    @property
    def bracket(self) -> Bracket:
        """What a search for the critical α has found."""
        return bracket_of(self.result)

    @property
    def threshold(self) -> Threshold:
        """What a search for a threshold has found."""
        return Threshold(*self.bracket, *map(float, self.result.diagnostics["outcomes"]))

    @cached_property
    def limit_errors(self) -> LimitErrors:
        """The errors of a limit's whole curve, and how far its solver got."""
        t, told = self.t, self.result.diagnostics
        return LimitErrors(self._limit_error(), _jump_time_errors(t, told), _solved_until(t, told))

    def _limit_error(self) -> float:
        """The sum of the errors at the rows, of the lines between them, and at a jump's foot."""
        t, loss, told = self.t, self.loss[0, -1], self.result.diagnostics
        if "limit_error" in told:  # the solver for neurons adds them up itself
            return told["limit_error"]
        final, has_jumps = loss[-1], (np.diff(t[t > 0]) == 0).any()
        later_loss = final - loss[t == 0][-1]
        # The rows are placed by the curvature at a few points, which may miss a little of it.
        lines = 1.1 * scales_of(self.simulation.problem.as_one_group()).chord_error(
            final, later_loss
        )
        foot = TRIGGER_SHARE * jump_scale_after(0, final) if has_jumps else 0
        return float(told["error_estimate"] + lines + foot + told.get("least_error", LEAST_ERROR))


def bracket_of(result: Result) -> Bracket:
    """Read a search's result, which holds the two ends as text, since JSON has no NaN."""
    return Bracket(*map(float, result.diagnostics["bracket"]))


def _solved_until(t: Floats, diagnostics: dict[str, Any]) -> float:
    """The time up to which a limit is known. Cells of release 1.0.0 have it only in a warning."""
    told = re.search(r"followed only up to t = ([^\s,]+)", diagnostics.get("warning", ""))
    return diagnostics.get("solved_until", float(told[1] if told else t[-1]))


def _jump_time_errors(t: Floats, diagnostics: dict[str, Any]) -> list[float]:
    """The error of each jump's time. Cells of release 1.0.0 have only the largest."""
    times = t[1:][np.diff(t) == 0]
    largest = [[np.inf, diagnostics["jump_time_error"]]]
    errors = np.array([*diagnostics.get("jump_time_errors", ()), *largest])
    # Jumps that rounding has merged share a time, and the last has the largest error.
    own = np.maximum(np.searchsorted(errors[:, 0], times, "right") - 1, 0)
    return np.where(times > 0, errors[own, 1] + _SHARED_TIME_ERROR * times, 0).tolist()
