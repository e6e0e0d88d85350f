"""The bias of the statistics of repeats, from those that were checked on other meshes.

A *bias* is a statistic on its mesh, less its value with no time step. `engines/repeats/checks.py`
makes the checks, and docs/methods.md, "The bias of a mesh", has the method.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from stefan_sweep.datasets.coordinates import is_network
from stefan_sweep.engines import blocks
from stefan_sweep.engines.pairs import extrapolated
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.risks import Risks, tranche_loss
from stefan_sweep.solve import Solution

# The statistics at the horizon that have a bias, with what a sentence calls them.
BIASED = {"final_loss_mean": "the mean", "chance": "a chance", "final_tranche_loss": "a tranche"}
# Fewer checks say nothing of their own error.
_FEWEST_CHECKS = 2


def biases(repeats: Solution, risks: Risks) -> dict[str, Floats]:
    """The bias of each statistic at the horizon, with its error. Too few checks give NaN."""
    checks = repeats.result.arrays[blocks.CHECKS]
    weights, own = checks[:, 0] / (checks[:, 0].sum() or 1), checks[:, 1]

    def of(figure: Callable[[Floats], Floats], unseen: float = 0.0) -> tuple[float, float]:
        if len(checks) < _FEWEST_CHECKS:
            return np.nan, np.nan
        on_own, *on_pair = figure(checks[:, 1:].T)
        gaps = on_own - extrapolated(*on_pair)
        bias = float((weights * gaps).sum())
        variance = ((weights * (gaps - bias)) ** 2).sum() * len(gaps) / (len(gaps) - 1)
        return bias, float(np.sqrt(variance + unseen**2))

    def of_level(level: float) -> tuple[float, float]:
        """The error allows for one more check near the level on which the meshes disagree."""
        distances = np.abs(own - level)
        unseen = weights[distances == distances.min(initial=np.inf)].max(initial=0)
        return of(lambda loss: (loss >= level).astype(float), unseen)

    # A small group's few checks may all agree, so its error allows for one more default.
    one_more = weights.max(initial=0) / repeats.counted if repeats.whole and repeats.counted else 0
    found: dict[str, Any] = {
        "final_loss_mean": of(lambda loss: loss, one_more),
        "chance": list(map(of_level, risks.levels)),
        "final_tranche_loss": [
            of(partial(tranche_loss, start=start, end=end)) for start, end in risks.tranche_bounds
        ],
    }
    return {
        f"{name}_{part}": np.array(values)
        for name, rows in found.items()
        if rows
        for part, values in zip(("bias", "bias_stderr"), np.transpose(rows), strict=True)
    }


def tranche_bias(repeats: Solution) -> Floats:
    """The bias of each tranche's loss over time, of shape (tranche, time)."""
    arrays = repeats.result.arrays
    weights = arrays[blocks.CHECKS][:, 0]
    total = weights.sum() if len(weights) >= _FEWEST_CHECKS else np.nan
    return arrays[blocks.TRANCHE_BIAS_SUMS] / total


def exceeds_interval(dataset: xr.Dataset, name: str) -> xr.Variable:
    """Where a statistic's bias exceeds half of its interval, and twice its own error."""
    bias, error, low, high = (
        dataset[f"{name}_{part}"].variable for part in ("bias", "bias_stderr", "low", "high")
    )
    return (abs(bias) > (high - low) / 2) & (abs(bias) > 2 * error)


def bias_notes(dataset: xr.Dataset) -> list[str]:
    """What a reader must be told if any bias is larger than its interval, with the remedy."""
    measured = [name for name in BIASED if f"{name}_bias" in dataset]
    names = [BIASED[name] for name in measured if exceeds_interval(dataset, name).any()]
    if not names:
        return []
    which = " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
    return [
        f"The time step's bias is larger than half of the 95% interval for {which}, so more "
        f"repeats will not help. {bias_remedy(dataset)}"
    ]


def bias_remedy(dataset: xr.Dataset) -> str:
    if is_network(dataset):
        return "Raise n, and use scheme: shifted."
    return (
        "Write precision: 0.05 in place of n, scheme and repeats, for an answer with no time step. "
        "Or raise n, and use scheme: shifted."
    )
