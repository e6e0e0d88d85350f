"""The scheme of a network, as an order for each group in each step.

In the step to the mesh time m, a group's order moves each of its particles by

    X ← decay·X + move − push + sd·Z,    for a standard normal Z,

and *catches* those who end below the `barrier`. The `push` is the rise of α·Σ_h E_gh·G(H_h), from
those who were caught before this step. `move` is the drift, the common noise and the shock. Those
who are caught are lost, or spike. The implicit scheme follows a step with orders that only push,
until they catch nobody. See docs/methods.md, "Groups" and "Neurons".
"""

import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy
from numpy.typing import NDArray

from stefan_sweep.engines.compiled import in_place, inline
from stefan_sweep.engines.compiled_front import Feedback, delayed_after, law_value
from stefan_sweep.engines.grid.stepping import FEWEST_SURVIVORS
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.simulation import Simulation

Records: TypeAlias = NDArray[np.void]
# One of them, whose fields compiled code reads as attributes.
Record: TypeAlias = Any


def records(reals: str, integers: str = "") -> np.dtype:
    """The type of a record with doubles and integers of these names."""
    return np.dtype([(k, float) for k in reals.split()] + [(k, int) for k in integers.split()])


# The fields `last_…` are those of the order before. `front` is Λ, the sum of all pushes
# less that of all moves. Those who spiked up to the step `rested` move again in this one.
ORDER = records("decay move push sd barrier last_sd last_barrier front", "rested last_rested")
# What is known before a run of one group in one step. `common` multiplies the rise of W, and
# `whole_variance` includes that of the common noise. Only a push above `runaway_push` can show that
# a cascade has no end.
STEP = records("decay move common own_variance whole_variance delay_weight runaway_push", "rested")
# H is `delayed`, and was `before` in the last step. G(H) is `felt`. A loss from `all_from` on
# counts as 1. `reset` is 0 for a group that has none, and the others describe its *streak*.
_GROUP = records(
    "delayed before felt all_from reset last_loss streak_spikes streak_push",
    "law first_parameter end_parameter streak_start",
)
# Why a run ends early.
RUNS_AWAY, UNDEFINED = 1, 2
# Spikes count as running away once each neuron has had so many in one streak.
_ENDLESS_SPIKES = 3.0
# An implicit step ends when no loss rises by more, or after so many rounds.
_LEAST_RISE, _MOST_ROUNDS = 5e-16, 10**6


class Coupling(NamedTuple):
    """The state of a scheme. A population reads its `orders`, and writes `loss`.

    Both have the shape (group,). `caught`, of shape (group, time), is the loss after each step so
    far. Row h of `pushes` and of `variances` says what group h does to each group. `sums` has a
    row for each of those two, in which one order's are added up. `ending` has the cause for which
    the run has ended early, and the step from which on it has no numbers.
    """

    orders: Records
    loss: Floats
    caught: Floats
    groups: Records
    pushes: Floats
    variances: Floats
    parameters: Floats
    sums: Floats
    margin: float
    implicit: bool
    ending: NDArray[np.int64]


def new_coupling(simulation: Simulation, caught: Floats) -> Coupling:
    """Make the coupling of a simulation, which writes its losses into `caught`."""
    network, scheme = simulation.problem.network, simulation.stepping
    members, groups = network.members, np.zeros(len(network), _GROUP)
    laws = [Feedback.of(member.front) for member in members]
    ends = np.cumsum([0, *(len(law.parameters) for law in laws)])
    groups["law"] = [law.law for law in laws]
    groups["first_parameter"], groups["end_parameter"] = ends[:-1], ends[1:]
    fewest = 0.0 if simulation.particles else FEWEST_SURVIVORS
    groups["all_from"] = [np.inf if k.front.law.is_bounded else 1 - fewest for k in members]
    groups["reset"] = [member.reset or 0.0 for member in members]
    variances = network.added_variances.T[: len(network) * network.added_variances.any()]
    return Coupling(
        np.zeros(len(network), ORDER), np.zeros(len(network)), caught, groups,
        network.couplings.T.copy(), variances.copy(),
        np.concatenate([law.parameters for law in laws]), np.zeros((2, len(network))),
        scheme.margin, scheme.implicit, np.zeros(2, np.int64),
    )  # fmt: skip


def known_steps(simulation: Simulation, t: Floats, first: int, end: int) -> Records:
    """The steps to the mesh times t[first:end], of shape (step, group)."""
    network, times = simulation.problem.network, t[first - 1 : end]
    members = network.members
    steps, lengths = np.zeros((end - first, len(members)), STEP), np.diff(times)
    # The bridge holds the push of a step's start, which the step before has delayed.
    felt = np.append(t[first - 1] - t[max(first - 2, 0)], lengths[:-1])
    felt = felt if simulation.stepping.bridge else lengths
    for own, member, runaway in zip(steps.T, members, network.runaways, strict=True):
        front, leaked = member.front, -member.leak * lengths
        shrunk = scipy.special.exprel(2 * leaked)
        own["decay"] = np.exp(leaked)
        own["move"] = front.drift * lengths * scipy.special.exprel(leaked)
        own["move"] += np.diff(front.shock.at(times)) if front.shock else 0.0
        own["common"] = front.volatility * front.correlation * np.sqrt(shrunk)
        own["own_variance"] = front.variance * lengths * shrunk
        own["whole_variance"] = front.volatility**2 * lengths * shrunk
        own["delay_weight"] = front.delay_weights(felt)
        own["runaway_push"] = np.where(times[1:] > runaway.since, runaway.speed * lengths, np.inf)
        if member.refractory:  # a rest of just so many steps must not be rounded up to one more
            latest = times[:-1] * (1 + 1e-15) - member.refractory * (1 - 1e-9)
            rested = t.searchsorted(latest, "right") - 1
            own["rested"] = np.minimum(rested, np.arange(first, end) - 2)
    return steps


@in_place
def begin(coupling: Coupling, initial_pushes: Floats, initial_delayed: Floats) -> None:
    """Begin a run whose `loss` is that at time zero. The others are P_0 and H_0, for N = ∞."""
    coupling.ending[0] = coupling.ending[1] = 0
    for g in range(len(coupling.loss)):
        group, order = coupling.groups[g], coupling.orders[g]
        coupling.caught[g, 0] = group.last_loss = coupling.loss[g]
        group.delayed, group.streak_start = initial_delayed[g], 0
        group.felt = _felt(coupling, group, group.delayed)
        order.sd, order.barrier, order.front, order.rested = 0.0, -np.inf, initial_pushes[g], 0


@inline
def _felt(coupling: Coupling, group: Record, delayed: float) -> float:
    """Compute a group's G at this H."""
    parameters = coupling.parameters[group.first_parameter : group.end_parameter]
    return law_value(group.law, delayed, parameters)


@inline
def _feel(coupling: Coupling, step: Records) -> None:
    """Update each H, and add up the pushes and variances that this brings to each group.

    Only a group whose H has changed costs a row of the matrix.
    """
    pushes, variances = coupling.sums[0], coupling.sums[1]
    for g in range(len(pushes)):
        pushes[g] = variances[g] = 0.0
    for h in range(len(pushes)):
        group = coupling.groups[h]
        delayed = delayed_after(group.before, step[h].delay_weight, coupling.loss[h])
        if delayed == group.delayed:
            continue
        felt = _felt(coupling, group, delayed)
        rise = felt - group.felt if felt != group.felt else 0.0
        for g in range(len(pushes) if rise else 0):
            strength = coupling.pushes[h, g]
            pushes[g] += strength * rise if strength else 0.0  # the rise may be infinite
        for g in range(len(variances) if len(coupling.variances) else 0):
            variances[g] += coupling.variances[h, g] * max(delayed - group.delayed, 0.0)
        group.delayed, group.felt = delayed, felt


@inline
def _give(order: Record, decay: float, move: float, push: float, sd: float, barrier: float) -> None:
    order.last_sd, order.last_barrier = order.sd, order.barrier
    order.decay, order.move, order.push, order.sd, order.barrier = decay, move, push, sd, barrier
    order.front += push - move


@in_place
def order_step(coupling: Coupling, step: Records, noise: float, m: int) -> bool:
    """Give the orders for the step to the mesh time m, in which W rises by `noise`.

    Returns whether the run goes on.
    """
    for group in coupling.groups:
        group.before = group.delayed
    _feel(coupling, step)
    for g in range(len(step)):
        own, order = step[g], coupling.orders[g]
        push, added = coupling.sums[0, g], coupling.sums[1, g]
        barrier = coupling.margin and coupling.margin * math.sqrt(own.whole_variance + added)
        move, sd = own.move + own.common * noise, math.sqrt(own.own_variance + added)
        _give(order, own.decay, move, push, sd, barrier)
        order.last_rested, order.rested = order.rested, own.rested
        if order.front != order.front and coupling.loss[g] != 1:
            coupling.ending[0], coupling.ending[1] = UNDEFINED, m
        if coupling.groups[g].reset:
            _follow_streak(coupling, g, m, own.runaway_push)
    return coupling.ending[0] == 0


@inline
def _follow_streak(coupling: Coupling, g: int, m: int, runaway_push: float) -> None:
    """End the run if a group's spikes run away.

    A *streak* is a run of steps in which its push outruns its noise, as in a cascade. That cascade
    has no end if it makes everyone spike again and again, and gives back all that the resets take.
    """
    group, order = coupling.groups[g], coupling.orders[g]
    spikes, group.last_loss = coupling.loss[g] - group.last_loss, coupling.loss[g]
    if order.push <= max(min(order.sd, group.reset / 4), runaway_push):
        group.streak_start = 0
        return
    if not group.streak_start:
        group.streak_start, group.streak_spikes, group.streak_push = m, 0.0, 0.0
    group.streak_spikes += spikes
    group.streak_push += order.push
    feeds_itself = group.streak_push >= group.reset * group.streak_spikes * (1 - 1e-9)
    if feeds_itself and group.streak_spikes >= _ENDLESS_SPIKES:
        coupling.ending[0], coupling.ending[1] = RUNS_AWAY, group.streak_start


@in_place
def order_more(coupling: Coupling, step: Records, m: int, rounds: int) -> bool:
    """Record the losses of step m after so many rounds. Returns whether there are new orders.

    There are only in the implicit scheme, if the last orders have caught anyone.
    """
    has_risen = False
    for g in range(len(step)):
        if coupling.loss[g] >= coupling.groups[g].all_from:
            coupling.loss[g] = 1.0
        has_risen |= coupling.loss[g] > coupling.caught[g, m - (rounds == 0)] + _LEAST_RISE
        coupling.caught[g, m] = coupling.loss[g]
    if not (coupling.implicit and has_risen and rounds < _MOST_ROUNDS):
        return False
    _feel(coupling, step)
    for g in range(len(step)):
        _give(coupling.orders[g], 1.0, 0.0, coupling.sums[0, g], 0.0, 0.0)
    return True
