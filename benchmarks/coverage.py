"""How often an estimate's 95% intervals hold the right value, over 200 seeds.

The right value is exact where there is no feedback. Otherwise it is that of a far tighter estimate
with another seed, on finer meshes. The table gives the share of our interval that its own takes.
"""

import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy
import xarray as xr

from benchmarks.measure import table
from stefan_sweep import Problem, StefanSweepWarning, estimate, limit

SEEDS, LEAST_COVERAGE = 200, 0.9
SMOOTH = Problem("uniform:low=1,high=2", alpha=0.8, horizon=1, drift=0.5, correlation=0.4)
NEAR = Problem("point:x=0.1", alpha=0.03, horizon=1, drift=3, correlation=0.4)
TAIL = {"quantiles": 0.99, "tranches": [0.15, 0.3]}
CASES: dict[str, tuple[Problem, dict[str, Any]]] = {
    "Smooth": (SMOOTH, {"levels": 0.6, "precision": 0.05, **TAIL}),
    "Cascades": (replace(SMOOTH, alpha=3, drift=1), {"levels": 0.9, "precision": 0.1, **TAIL}),
    "Near the front": (NEAR, {"levels": 0.8, "quantiles": 0.99, "precision": 0.1}),
    "50 banks": (SMOOTH, {"particles": 50, "levels": 0.5, "precision": 0.1, **TAIL}),
    "Near the front, α = 0": (replace(NEAR, alpha=0), {"precision": 0.02}),
    "50 independent banks": (
        replace(SMOOTH, alpha=0, correlation=0),
        {"particles": 50, "levels": 0.16, "precision": 0.1},
    ),
}
FIGURES = {
    "final_loss_mean": "Mean",
    "chance": "Chance",
    "final_loss_quantile": "Quantile",
    "final_loss_shortfall": "Shortfall",
    "final_tranche_loss": "Tranche",
}


def _estimate(case: str, seed: int, **changes: Any) -> xr.Dataset:
    problem, keys = CASES[case]
    with warnings.catch_warnings(action="ignore", category=StefanSweepWarning):
        return estimate(problem, seed=seed, **{"threads": 1, **keys, **changes}).squeeze()


def _right_values(case: str) -> dict[str, tuple[float, float]]:
    """Each figure's right value, with half of its own interval."""
    problem, keys = CASES[case]
    if not problem.alpha:
        each = limit(replace(problem, correlation=0)).final_loss.item()
        found = {"final_loss_mean": (each, 0.0)}
        if banks := keys.get("particles"):
            found["chance"] = (
                scipy.stats.binom.sf(round(banks * keys["levels"]) - 1, banks, each),
                0,
            )
        return found
    tight = _estimate(case, 0, precision=0.005, budget=400, threads=None)
    return {k: (tight[k].item(), _half_width(tight, k)) for k in FIGURES if k in tight}


def _half_width(found: xr.Dataset, name: str) -> float:
    return (found[f"{name}_high"] - found[f"{name}_low"]).item() / 2


def _rows(pool: ProcessPoolExecutor) -> Iterator[list[str]]:
    for case in CASES:
        right = _right_values(case)
        found = list(pool.map(partial(_estimate, case), range(1, SEEDS + 1)))
        row, doubt = dict.fromkeys(FIGURES, ""), 0.0
        for name, (value, own) in right.items():
            share = np.mean(
                [each[f"{name}_low"] <= value <= each[f"{name}_high"] for each in found]
            )
            row[name] = f"{share:.1%}" + " (too few)" * bool(share < LEAST_COVERAGE)
            if own:
                doubt = max(doubt, own / np.mean([_half_width(each, name) for each in found]))
        reached = np.mean([each.precision_reached for each in found])
        chance = f"{right['chance'][0]:.2g}" if "chance" in right else ""
        yield [case, chance, *row.values(), f"{reached:.0%}", f"{doubt:.2f}" if doubt else "exact"]


def main() -> None:
    with ProcessPoolExecutor() as pool:
        header = ["Case", "Its chance", *FIGURES.values(), "Precision reached", "Right value"]
        table(header, _rows(pool))
