"""A network: groups that act on each other, or neurons. A particle of group g moves by

    dX = (μ_g − λ_g·X) dt + σ_g(√(1 − ρ_g²) dB + ρ_g dW) + ds_g − α·Σ_h E_gh dG_h(H_h)

until it reaches zero. There it is lost, or with a reset it *spikes*, rests, and goes on from r_g.
A rise dH_h also adds V_gh·dH_h to the variance of its own noise.

Such a problem has no single `Front`, and engines see it only through `Network`.
docs/networks.md has the definitions.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import scipy

from stefan_sweep.basics.errors import InputError
from stefan_sweep.inputs.values import label, shown
from stefan_sweep.model.densities import Density, Floats
from stefan_sweep.model.front import Front
from stefan_sweep.model.groups import Group

NEURON_KEYS = ("leak", "reset", "refractory", "noise_exposures")
# A problem that states any of these is a network.
NETWORK_KEYS = ("groups", "exposures", *NEURON_KEYS)


def growth(gains: Floats) -> float:
    """The factor by which a matrix magnifies a small push in the long run: its spectral radius."""
    return float(np.abs(np.linalg.eigvals(gains)).max()) if gains.any() else 0.0


def _loops(gains: Floats) -> Iterator[tuple[list[int], float]]:
    """Each set of groups that all act on each other, directly or not, with its `growth`."""
    if gains.any():
        count, labels = scipy.sparse.csgraph.connected_components(gains > 0, connection="strong")
        for loop in (np.flatnonzero(labels == k).tolist() for k in range(count)):
            yield loop, growth(gains[np.ix_(loop, loop)])


def _end_of_inhibition(front: Front) -> float:
    """The last time at which a shock moves the particles away from zero."""
    if not front.shock:
        return 0.0
    return float(front.knots[1:][np.diff(front.shock.at(front.knots)) > 0].max(initial=0.0))


class Runaway(NamedTuple):
    """A cascade has no end if its push has more than this `speed`, and the time is past `since`."""

    speed: float
    since: float


@dataclass(frozen=True)
class Member:
    """One group, with the problem's value of each key that it does not give itself.

    `front` has its drift, noise, shock, delay and feedback law, with α = 1. So that front's push
    is G(H), which all groups feel. Without groups there is one member, whose name is empty.
    """

    name: str
    density: Density
    front: Front
    leak: float
    reset: float | None
    refractory: float

    @property
    def prefix(self) -> str:
        """What stands before its keys in a message."""
        return self.name and f"groups.{shown(self.name)}."

    @classmethod
    def of(cls, name: str, keys: Mapping[str, Any]) -> Self:
        """Make the member that has these values of a problem's keys, if they fit together."""
        neuron = keys["leak"], keys["reset"], keys["refractory"]
        front = replace(Front.of({**keys, "alpha": 1.0}), alpha=1.0)
        member = cls(name, keys["density"], front, *neuron)
        if member.density is None:
            raise InputError(f"{member.prefix}density is missing. Add it there, or beside groups.")
        if member.refractory and not member.reset:
            raise InputError(
                f"{member.prefix}refractory = {label(member.refractory)} is the rest after a "
                "spike, and without a reset nobody spikes. Add reset, or leave it out."
            )
        if member.reset and not member.front.law.is_linear:
            raise InputError(
                f"{member.prefix}feedback = {keys['feedback']} is for a loss of at most 1, and "
                "with a reset the spikes have no bound. Leave out one of them."
            )
        return member


@dataclass(frozen=True, eq=False)
class Network:
    """The members and how they act on each other. `shares` add up to 1.

    `couplings` is α·E, and `added_variances` is V. Row g of each says what group g feels.
    """

    members: tuple[Member, ...]
    shares: Floats
    couplings: Floats
    added_variances: Floats

    @classmethod
    def of(cls, keys: Mapping[str, Any]) -> Self:
        """The network for the values of all of a problem's keys."""
        groups = keys["groups"] or [Group("", ())]
        own = [{"share": 1.0, **keys, **dict(group.keys)} for group in groups]
        members = tuple(map(Member.of, (group.name for group in groups), own))
        shares = np.array([each["share"] for each in own])
        shares /= shares.max()
        shares /= math.fsum(shares)
        exposures = keys["exposures"].values if keys["exposures"] else shares
        with np.errstate(over="ignore"):  # a request refuses that
            couplings = np.array([[Front.of(each).alpha] for each in own]) * exposures
        noise = keys["noise_exposures"]
        return cls(members, shares, couplings, noise.values if noise else np.zeros_like(couplings))

    def __len__(self) -> int:
        return len(self.members)

    @cached_property
    def spikes(self) -> bool:
        """Whether any group has a reset. Its loss then counts spikes, and has no bound."""
        return any(member.reset for member in self.members)

    @cached_property
    def has_fronts(self) -> bool:
        """Whether each group is a Brownian motion above a front. A leak or a reset ends that."""
        return not (self.spikes or any(member.leak for member in self.members))

    @cached_property
    def has_neuron_keys(self) -> bool:
        return not self.has_fronts or bool(self.added_variances.any())

    @cached_property
    def overflows(self) -> bool:
        """Whether a push or a move can be more than a floating-point number holds."""
        is_vast = not np.abs(self.couplings).max() < 1e300 / len(self)
        return is_vast or any(member.front.overflows for member in self.members)

    @cached_property
    def runaways(self) -> list[Runaway]:
        """For each group, what it takes for its spikes to have no end.

        It must lie on a loop in which a spike brings on one or more. For one group that is α ≥ r
        with no rest. If the loop has a delay, then a drift, a shock or inhibition may yet stop it.
        """
        found, members = [Runaway(math.inf, 0.0)] * len(self), self.members
        resets = np.array([np.inf if k.refractory or not k.reset else k.reset for k in members])
        gains = np.maximum(self.couplings, 0) / resets[:, None]
        for loop, gain in _loops(gains):
            if gain > 1 + 1e-12 and (self.couplings[loop] >= 0).all():
                fronts = [members[g].front for g in loop]
                # The part of a push that the resets do not take back must far outrun the drift.
                drift = max(max(members[g].front.drift, 0) / resets[g] for g in loop)
                since = max(_end_of_inhibition(front) for front in fronts)
                for g in loop:
                    found[g] = Runaway(4 * drift * resets[g] / (1 - 1 / gain), since)
        for loop, gain in _loops(gains * [not member.front.delay for member in members]):
            for g in loop if gain >= 1 - 1e-12 else ():
                found[g] = Runaway(0.0, 0.0)
        return found

    def sizes(self, particles: int) -> list[int]:
        """Divide so many particles by the shares. Those left over go to the largest remainders."""
        exact = self.shares * particles
        sizes = np.floor(exact + 1e-6).astype(np.int64)
        ranks = np.argsort(np.round(sizes - exact, 6), kind="stable")
        left_over = particles - int(sizes.sum())  # below 0 by rounding, from about 1e15 on
        sizes[ranks[:left_over] if left_over >= 0 else ranks[left_over:]] += np.sign(left_over)
        return sizes.tolist()

    def counted(self, particles: int | None) -> list[int]:
        """For each group and then the total, the N of which its loss is a count, or else 0.

        The total is one only if the shares divide the particles evenly.
        """
        if not particles:
            return [0] * (len(self) + 1)
        sizes = self.sizes(particles)
        is_even = np.allclose(sizes, self.shares * particles, rtol=1e-12, atol=0)
        return [*sizes, particles * bool(is_even)]

    def with_total(self, values: Floats, particles: int | None = None) -> Floats:
        """Values of shape (group, ...), and then their sum by shares.

        With `particles` they are losses. A total that is a count is then exactly k/N, so that it
        meets a level of just that size.
        """
        with np.errstate(invalid="ignore"):  # fronts may be infinite both ways
            total = np.einsum("g,g...->...", self.shares, values)
        if particles and particles < 2**40 and self.counted(particles)[-1]:
            total = np.rint(total * particles) / particles
        return np.concatenate(
            [values, np.clip(total, values.min(axis=0), values.max(axis=0))[None]]
        )

    def fronts(self, t: Floats, losses: Floats, common_noise: Floats | None) -> Floats:
        """Each group's Λ on a mesh, from the losses there. Both have the shape (group, time)."""
        found = np.array([each.front.external_shift(t, common_noise) for each in self.members])
        with np.errstate(invalid="ignore"):  # opposite infinite pushes have no sum
            for member, loss, felt in zip(self.members, losses, self.couplings.T, strict=True):
                found[felt != 0] += np.outer(felt[felt != 0], member.front.pushes(t, loss))
        return found
