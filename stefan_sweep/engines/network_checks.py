"""What the engines can do for groups and neurons, beyond the keys that each declares."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from stefan_sweep.basics.errors import InputError
from stefan_sweep.engines import ENGINES, ResultKind
from stefan_sweep.inputs.values import shown
from stefan_sweep.model.initial_cascade import initial_pushes, start_would_jump
from stefan_sweep.model.network import NEURON_KEYS, Network
from stefan_sweep.model.problem import PROBLEM_KEYS, Problem
from stefan_sweep.model.schemes import SCHEMES
from stefan_sweep.model.simulation import Method

NEURON_SCHEMES = [name for name, each in SCHEMES.items() if not (each.bridge or each.implicit)]
_NOT_WITH_NETWORKS = {
    "tolerance": "whose steps are not chosen as they go. Give n, or times",
    "restart": "which run from time zero. Leave it out",
}


def keys_in_use(problem: Problem) -> dict[str, Any]:
    """The keys in which a problem or any of its groups departs from the paper's equation."""
    own = (pair for group in problem.groups or () for pair in group.keys)
    stated = {k: v for k, v in own if k in PROBLEM_KEYS and PROBLEM_KEYS[k].is_stated(v)}
    return problem.extensions | {key: value for key, value in stated.items() if key != "alpha"}


def check_network(problem: Problem, engine: str, given: Mapping[str, Any]) -> None:
    """Refuse a network that this engine cannot solve with the `given` keys of its method."""
    network, kind = problem.network, ENGINES[engine].gives
    for key in filter(given.__contains__, _NOT_WITH_NETWORKS):
        raise InputError(f"{key} does not apply to groups and neurons, {_NOT_WITH_NETWORKS[key]}.")
    if kind is ResultKind.STATES:
        return _check_steady(network)
    if kind is ResultKind.MESH_CURVE:
        _check_scheme(problem, engine, given)
    elif len(network) > 1:
        what = "alpha = critical" if kind is ResultKind.BRACKET else "the limit"
        raise InputError(
            f"groups has {len(network)} groups, and {what} is for one. Use the engine grid, with "
            "a finer mesh as the reference."
        )
    if kind is ResultKind.BRACKET:
        if problem.groups and "alpha" in dict(problem.groups[0].keys):
            raise InputError(f"{network.members[0].prefix}alpha is searched for. Leave it out.")
        if network.couplings.item() <= 0:
            raise InputError("exposures is not above 0, so no alpha above 0 jumps. Raise it.")
    elif initial_pushes(network).any() and network.spikes:
        raise start_would_jump("spikes with a reset")


def _check_scheme(problem: Problem, engine: str, given: Mapping[str, Any]) -> None:
    network, scheme = problem.network, given.get("scheme", Method.scheme)
    if network.has_neuron_keys and scheme not in NEURON_SCHEMES:
        key = next(key for key in NEURON_KEYS if key in keys_in_use(problem))
        able = " or ".join(NEURON_SCHEMES)
        raise InputError(f"scheme = {scheme} does not go with {key}. Use the scheme {able}.")
    if SCHEMES[scheme].implicit and (network.couplings < 0).any():
        raise InputError(
            f"scheme = {scheme} needs alpha times each of the exposures to be 0 or more, since a "
            "cascade cannot be followed otherwise. Use the scheme plain or shifted."
        )
    if "repeats" in given and network.spikes:
        raise InputError(
            "repeats keep statistics of a loss of at most 1, and with a reset the spikes have no "
            "bound. Give a list of seeds in their place."
        )
    particles = given.get("particles", Method.particles)
    sizes = network.sizes(particles) if ENGINES[engine].noisy else [1]
    if not min(sizes):
        raise InputError(
            f"particles = {particles:,} is the number in all groups together, and leaves none for "
            f"{shown(network.members[sizes.index(0)].name)}. Raise it to "
            f"{np.ceil(1 / network.shares.min() - 1e-6):,.0f} or more."
        )


def endless_warning(t: float, has_delay: bool) -> str:
    """What every engine says of spikes that run away from this time on."""
    return (
        f"From t = {t:.6g} on, the spikes set each other off in a cascade that never ends, so the "
        "results are NaN from there. Each spike brings on one or more: lower alpha, raise reset, "
        "or add a refractory period."
    ) + has_delay * " The delay only spreads its growth over time."


def _check_steady(network: Network) -> None:
    for member in network.members:
        for key in "reset", "leak":
            if not getattr(member, key):
                raise InputError(
                    f"{member.prefix}{key} is needed for steady rates, which are those of neurons. "
                    "Give it a value above 0."
                )
