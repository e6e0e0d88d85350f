"""A network's run from step to step, with its field and with what its user must be told."""

import math
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from stefan_sweep.basics.errors import InputError
from stefan_sweep.engines import costs
from stefan_sweep.engines.grid.stepping import FEWEST_SURVIVORS
from stefan_sweep.engines.network.coupling import (
    RUNS_AWAY,
    UNDEFINED,
    Coupling,
    Records,
    begin,
    known_steps,
    new_coupling,
    order_more,
    order_step,
)
from stefan_sweep.engines.network_checks import endless_warning
from stefan_sweep.inputs.values import shown
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.field import bin_means
from stefan_sweep.model.initial_cascade import initial_pushes
from stefan_sweep.model.network import Member
from stefan_sweep.model.simulation import Result, Simulation

# A population is handed the steps in parts of at most so many values and nanoseconds. So memory
# does not grow with the run, and Ctrl-C is soon heard.
_PART_VALUES, _PART_NANOSECONDS = 2**14, 2e8
# A mesh resolves no neuron that has more than so many spikes in so many steps.
_MOST_SPIKES, _IN_STEPS = 3, 12
# Rests that are rounded up to whole steps may waste this share of the time.
_MOST_WASTED = 0.02


class NetworkPopulation(Protocol):
    """The particles of all groups, or their densities."""

    def start(self, pushes: Floats) -> Floats:
        """Begin after the jump at time zero, which has these pushes. Returns each group's loss."""

    def take(self, coupling: Coupling, steps: Records, noise: Floats, first: int) -> None:
        """Take these steps, from that to the mesh time `first` on, as `take_steps` does."""

    def mass_below(self, edges: Floats) -> Floats:
        """The share of each group that is in the field below each of its edges in X."""


def take_steps(
    coupling: Coupling, steps: Records, noise: Floats, first: int, obey: Callable[[int], None]
) -> None:
    """Take steps until the run ends. `obey(m)` carries out the orders, and writes the losses.

    `noise` has the rise of W in each step. The compiled populations have this same loop.
    """
    for m, (step, rise) in enumerate(zip(steps, noise.tolist(), strict=True), first):
        if not order_step(coupling, step, rise, m):
            return
        obey(m)
        rounds = 0
        while order_more(coupling, step, m, rounds):
            obey(m)
            rounds += 1


class NetworkDriver:
    """The leader of one simulation's run, or of its repeats in turn. `t` are the mesh times."""

    def __init__(self, simulation: Simulation) -> None:
        self.simulation, self.network = simulation, simulation.problem.network
        self.t = simulation.typed_times() if simulation.n else simulation.mesh_times()
        self._lag, self.pushes = simulation.stepping.lag, initial_pushes(self.network)
        self.coupling = new_coupling(simulation, np.empty((len(self.network), len(self.t))))
        pairs = zip(self.network.members, self.pushes.tolist(), strict=True)
        self.delayed = np.array([0.0 if k.front.delay else k.density.cdf(x) for k, x in pairs])

    def run(self, population: NetworkPopulation) -> Result:
        """Make a single run. With groups, each array has a row for each and then their total."""
        problem, field = self.simulation.problem, self.simulation.field
        fields, diagnostics = self.lead(population, None), dict[str, Any]()
        loss = self.lagged(self.coupling.caught)
        if self.coupling.ending[0] == RUNS_AWAY:
            loss[:, (end := self.coupling.ending.item(1)) :] = np.nan
            diagnostics["endless_from"] = self.t.item(end)
            fields = {m: each for m, each in fields.items() if m < end}
        if warning := self.warning(loss):
            diagnostics["warning"] = warning
        temperature = None
        if field:
            unknown = np.full((len(loss), field.bins), np.nan)
            temperature = np.stack([fields.get(m, unknown) for m in field.steps(self.t)], axis=1)
        if not problem.groups:
            return Result(
                self.t, loss[0], None if temperature is None else temperature[0], diagnostics
            )
        loss = self.network.with_total(loss, self.simulation.particles)
        temperature = None if temperature is None else self.network.with_total(temperature)
        return Result(self.t, loss, temperature, diagnostics)

    def lead(self, population: NetworkPopulation, common_noise: Floats | None) -> dict[int, Floats]:
        """Take a population through the mesh, and return its fields by their mesh indices.

        A repeat gives its own `common_noise`, in place of the scenario's.
        """
        simulation, coupling, fields = self.simulation, self.coupling, dict[int, Floats]()
        coupling.loss[:] = population.start(self.pushes)
        begin(coupling, self.pushes, self.delayed)
        wanted = simulation.field.steps(self.t).tolist() if simulation.field else []
        in_time = _PART_NANOSECONDS / costs.nanoseconds_of_network_step(simulation)
        longest, done = max(int(min(_PART_VALUES / len(self.network), in_time)), 1), 0
        for stop in sorted({*wanted, len(self.t) - 1}):
            for first in range(done + 1, stop + 1, longest):
                end = min(first + longest, stop + 1)
                noise = self._noise(slice(first - 1, end), common_noise)
                population.take(coupling, known_steps(simulation, self.t, first, end), noise, first)
                if coupling.ending[0]:
                    self.check_ending()
                    return fields
            if (done := stop) in wanted:
                fields[stop] = self._field(population)
        return fields

    def _noise(self, times: slice, given: Floats | None) -> Floats:
        """The rises of W between these mesh times."""
        if given is not None:
            return np.diff(given[times])
        if not self.simulation.problem.has_common_noise:
            return np.zeros(times.stop - times.start - 1)
        return np.diff(self.network.members[0].front.common_noise(self.t[times]))

    def _field(self, population: NetworkPopulation) -> Floats:
        """u in each bin, of shape (group, bin). A group with an infinite front has none."""
        assert self.simulation.field
        edges, fronts = self.simulation.field.edges, self.coupling.orders["front"]
        offsets = np.where(np.isfinite(fronts), fronts, 0.0) * self.network.has_fronts
        return bin_means(population.mass_below(edges - offsets[:, None]), edges)

    def lagged(self, caught: Floats) -> Floats:
        """Turn the losses after each step into the scheme's, in place. Time is the last axis."""
        if self._lag:
            caught[..., 1:] = caught[..., :-1]
        return caught

    def check_ending(self) -> None:
        """Refuse a run in which a group was pushed infinitely far both ways."""
        if self.coupling.ending[0] == UNDEFINED:
            raise InputError(
                f"feedback = log has pushed a group infinitely far both ways by t = "
                f"{self.t[self.coupling.ending[1]]:.6g}, since whole groups were lost. Use linear "
                "feedback, or exposures of one sign."
            )

    def warning(self, loss: Any) -> str:
        """What must be said of these losses, which have the shape (group, ..., time)."""
        network, (ending, step) = self.network, self.coupling.ending
        if ending == RUNS_AWAY:
            return endless_warning(self.t[step], any(k.front.delay for k in network.members))
        if self.coupling.groups["streak_start"].any():
            return (
                "The run ends within a cascade of spikes that may never end. Lengthen the horizon "
                "to see whether it does."
            )
        for g, (member, final) in enumerate(zip(network.members, loss[..., -1], strict=True)):
            who = f"The group {shown(member.name)}" if member.name else "Each neuron"
            if fault := _fault_of_mesh(member, self.t, loss[g]):
                return f"{who} {fault}"
            is_felt = np.delete(network.couplings[:, g], g).any()
            if is_felt and not member.front.law.is_bounded and (final > 1 - FEWEST_SURVIVORS).any():
                return (
                    f"{who} is lost whole, or to within {FEWEST_SURVIVORS:g}. Its log feedback "
                    "then counts as infinite, at once or after 36 delays, for all who feel it."
                )
        return ""


def _fault_of_mesh(member: Member, t: Floats, loss: Floats) -> str:
    """Why the mesh is too coarse for these neurons, in words that follow their name, or else ""."""
    if not (member.leak or member.reset):
        return ""
    step, span = t[-1] / (len(t) - 1), min(_IN_STEPS, len(t) - 1)
    if member.reset and (most := np.max(loss[..., span:] - loss[..., :-span])) > _MOST_SPIKES:
        return (
            f"spikes once in {span / most:.2g} steps at times. The scheme allows one spike in a "
            "step, so the count may be far too low. Raise n."
        )
    rest = step * math.ceil(member.refractory / step * (1 - 1e-9))
    if (wasted := (rest - member.refractory) * np.max(loss[..., -1]) / t[-1]) > _MOST_WASTED:
        return (
            f"rests for whole steps, which makes {rest:.3g} of refractory = {member.refractory:g}, "
            f"and lowers the rate by about {wasted:.0%}. Choose steps that divide refractory."
        )
    if member.leak * step > 1:
        return "forgets its position within a step, which is longer than 1/leak. Raise n."
    return ""
