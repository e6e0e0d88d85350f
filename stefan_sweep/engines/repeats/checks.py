"""A few of a block's repeats again, on a pair of meshes, to learn the bias of its own.

The worst repeats are the likeliest to be checked, since rare chances turn on them. Each check has
the inverse of that likelihood as its weight. See docs/methods.md, "The bias of a mesh".
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from stefan_sweep.engines import blocks, costs, pairs
from stefan_sweep.engines.compiled import Int64s
from stefan_sweep.engines.costs import REFINEMENT
from stefan_sweep.engines.repeats.systems import Systems
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.initial_cascade import initial_pushes
from stefan_sweep.model.risks import tranche_loss
from stefan_sweep.model.simulation import Simulation

# Checks add this share to the cost. Before the repeat with this number they add more, up to the
# last factor, so that a small study has some too.
_SHARE_OF_COST, _FEW_REPEATS, _MOST_FACTOR = 0.05, 3000, 6
# This share of the checks is spread evenly. The rest is spread evenly over the logarithm of the
# rank, down to the worst repeats, who are this share of all.
_EVEN_SHARE, _WORST = 0.4, 0.002
# If a larger share starts within two deviations of a step, both meshes may make the same error.
_MOST_NEAR_FRONT = 0.25


def run(own: Systems, numbers: Int64s, final_losses: Floats) -> list[dict[str, NDArray]]:
    """Check some of a block's repeats, and return the arrays that the block keeps of each loss.

    `final_losses` have the shape (group and total, repeat). The total decides which are checked.
    """
    simulation = own.simulation
    chosen, weights = _choose(simulation, numbers, final_losses[-1])
    bounds = simulation.risks.tranche_bounds
    checks = np.stack(np.broadcast_arrays(weights, *[final_losses[:, chosen]] * 3), axis=-1)
    bias_sums = np.zeros((len(final_losses), len(bounds), len(own.t)))
    if len(chosen):
        coarse, fine = (Systems(each, {}, k == 1) for k, each in enumerate(pairs.pair(simulation)))
        for batch in fine.batches(len(chosen)):
            again = numbers[chosen[batch]]
            curves = [coarse.run(again), fine.run(again)[..., ::REFINEMENT]]
            checks[:, batch, 2], checks[:, batch, 3] = (each[..., -1] for each in curves)
            curves += [own.run(again)] if len(bounds) else []
            for k, (start, end) in enumerate(bounds):
                *on_pair, on_own = (tranche_loss(each, start, end) for each in curves)
                gaps = on_own - pairs.extrapolated(*on_pair)
                bias_sums[:, k] += np.einsum("r,grt->gt", weights[batch], gaps)
    names = blocks.CHECKS, blocks.TRANCHE_BIAS_SUMS
    return [dict(zip(names, each, strict=True)) for each in zip(checks, bias_sums, strict=True)]


def _choose(simulation: Simulation, numbers: Int64s, losses: Floats) -> tuple[Int64s, Floats]:
    """Draw the places of the repeats to check, at even steps along their ranks, with weights."""
    coarse, _ = pairs.pair(simulation)
    check = costs.nanoseconds_of_repeat(coarse) + costs.nanoseconds_refined(coarse)
    share = _SHARE_OF_COST * costs.nanoseconds_of_repeat(simulation) / check
    share *= np.sqrt(_FEW_REPEATS / numbers).clip(1, _MOST_FACTOR).mean()
    by_rank = 1 / ((np.arange(len(losses)) + 0.5) / len(losses) + _WORST)
    chances = np.minimum(share * (_EVEN_SHARE + (1 - _EVEN_SHARE) * by_rank / by_rank.mean()), 1)
    offset = np.random.default_rng([simulation.seed or 0, numbers.item(0)]).random()
    ranks = np.flatnonzero(np.diff(np.floor(chances.cumsum() + offset), prepend=0))
    return np.argsort(-losses, kind="stable")[ranks], 1 / chances[ranks]


def warn_if_too_coarse(simulation: Simulation, diagnostics: dict[str, Any]) -> None:
    """Add a warning if even the checks' finer mesh is too coarse to show the bias."""
    network, t = simulation.problem.network, pairs.pair(simulation)[1].mesh_times()
    last, pushed = t[[-1 - REFINEMENT, -1]], np.count_nonzero(network.couplings, axis=1)
    for member, start, is_pushed in zip(
        network.members, initial_pushes(network), pushed, strict=True
    ):
        front = member.front
        first_deviation, last_deviation = front.volatility * np.sqrt([t[1], *np.diff(last)])
        near = np.diff(member.density.cdf(np.array([start, start + 2 * first_deviation]))).item()
        is_late = is_pushed and np.diff(front.certain_shift(last)).item() > 2 * last_deviation
        turns = not pairs.sees_peaks(front, t)
        doubts = {
            "The drift or the shock turns the front back within a step": turns,
            "Many start within a step of the front": near > _MOST_NEAR_FRONT,
            "The front advances far in the last step": is_late,
        }
        for cause in filter(doubts.get, doubts):
            warning = f"{cause}, so the true bias may be far larger than the one given. Raise n."
            diagnostics.setdefault("warning", warning)
