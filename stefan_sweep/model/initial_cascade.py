"""The jump at time zero of a network: the least pushes P with P_g = α·Σ_h E_gh·G_h(F_h(P_h)).

P = 0 is always a solution. It is the answer unless the slightest push grows, which the *gains*
α·E_gh·G′_h(0)·f_h(0) decide. A group with a delay pushes nobody at once.
See docs/methods.md, "Groups".
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from stefan_sweep.basics.errors import InputError
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.initial_jump import jump_at_zero
from stefan_sweep.model.network import Network, growth

# A gain this near to 1 is at the critical level.
_ROUNDING = 1e-12
# The push that sets a cascade off, as a share of the largest coupling.
_NUDGE = 1e-13
# It stands for an unbounded density. Products of many such must stay finite.
_STEEPEST = 1e15
_MOST_ROUNDS = 2000
_AHEAD = np.linspace(0, 1, 257)[1:, None]


@lru_cache(maxsize=1024)
def initial_pushes(network: Network) -> Floats:
    """P, of shape (group,). With mixed signs, a start that would jump is refused."""
    if len(network) == 1:
        member, coupling = network.members[0], network.couplings.item()
        return np.array([jump_at_zero(replace(member.front, alpha=coupling), member.density)])
    none, gains = np.zeros(len(network)), _gains(network)
    if growth(np.maximum(gains, 0)) < 1 - _ROUNDING:
        return none
    if (network.couplings < 0).any():
        if _grows_despite_inhibition(gains):
            raise start_would_jump("exposures of both signs")
        return none
    nudge = _NUDGE * network.couplings.max()
    pushes, harder = _least_cascade(network, nudge), _least_cascade(network, 100 * nudge)
    # What grows with the nudge is only its effect, and no jump.
    return np.where(pushes >= 0.9 * harder, pushes, 0.0)


def start_would_jump(cause: str) -> InputError:
    return InputError(
        f"density is so high at 0 that the start would jump at once, which {cause} leave "
        "undefined. Start further from 0, lower alpha, or add a delay."
    )


def _gains(network: Network) -> Floats:
    """How far each group is pushed by a slight push of each."""
    slopes = []
    for member in network.members:
        slope = member.density.at_zero / member.front.law.critical_density(1.0)
        slopes.append(0.0 if member.front.delay else min(slope, _STEEPEST))
    return network.couplings * slopes


def _grows_despite_inhibition(gains: Floats) -> bool:
    """Whether a push of all groups, or of any one, grows. One that is pushed back loses nobody."""
    pushes = np.column_stack([np.ones(len(gains)), np.eye(len(gains))])
    logarithms = []
    for _ in range(200):
        pushes = (pushes + np.maximum(gains @ pushes, 0)) / 2  # the mean damps oscillations
        logarithms.append(np.log(sizes := pushes.sum(axis=0)))
        pushes /= sizes
    return bool((np.mean(logarithms[100:], axis=0) > -_ROUNDING).any())


def _least_cascade(network: Network, nudge: float) -> Floats:
    """Follow the cascade from a nudge, until the losses carry it no further.

    Near the critical level each round gains little. So a round also looks ahead along its own
    direction, and goes as far as the losses exceed the pushes all the way. No such path can pass
    the least solution.
    """

    def answered(x: Floats) -> Floats:
        """The pushes that follow from pushes x, of shape (..., group)."""
        felt = np.zeros_like(x)
        for k, member in enumerate(network.members):
            if not member.front.delay:
                # Rounded up, or the logarithm of the last survivors could stall it.
                loss = np.minimum(member.density.cdf(x[..., k] + nudge) * (1 + 1e-15), 1)
                felt[..., k] = member.front.law.value(loss)
        found = np.minimum(felt, 1e100) @ network.couplings.T
        return np.minimum(found, 1e100)

    pushes, stride = np.zeros(len(network)), 4.0
    for _ in range(_MOST_ROUNDS):
        if ((gap := answered(pushes) - pushes) <= 1e-15 * pushes).all():
            return np.where(pushes > 1e50, np.inf, pushes)
        # No more than doubling keeps the points close, or they could leap a gap in a density.
        stride = min(stride, max(pushes.max() / gap.max(), 1))
        path = pushes + stride * _AHEAD * np.maximum(gap, 0)
        holds = np.logical_and.accumulate((answered(path) >= path * (1 - 1e-15)).all(axis=1))
        stride = min(4 * stride, 1e15) if holds[-1] else max(stride * holds.mean(), stride / 8, 2)
        pushes = path[holds][-1] if holds[0] else pushes
        pushes = np.maximum((pushes + answered(pushes)) / 2, pushes)
    raise InputError(
        "density is so near the critical level that the jump at time zero cannot be found. "
        "Change alpha a little, or add a short delay."
    )
