"""The cost of an estimate to a precision, beside the Numba script for N = ∞.

Times are processor times. Each is a mean over seeds, since one seed's rounds may be lucky.
"""

import time
from typing import Any

import numpy as np

from benchmarks import repeat_peers
from benchmarks.measure import table
from stefan_sweep import Problem, estimate, simulate

PROBLEM = Problem("uniform:low=1,high=2", alpha=0.8, horizon=1, drift=0.5, correlation=0.4)
# The levels whose chances are about 1e-2, 1e-4 and 1e-6.
LEVELS, BANK_LEVELS = (0.33, 0.66, 0.85), (0.38, 0.74)
SCENARIOS, TIMED_SCENARIOS = 100_000, 5000


def _script_seconds(paths: np.ndarray) -> float:
    """What the script takes for SCENARIOS paths of W."""
    began = time.process_time()
    repeat_peers.density(paths, PROBLEM.alpha, PROBLEM.correlation)
    return (time.process_time() - began) * SCENARIOS / len(paths)


def _row(paths: np.ndarray, seeds: int, **keys: Any) -> list[str]:
    """The script is timed before each seed, so that both see the machine in the same state."""
    ours, script, found = [], [], []
    for seed in range(1, seeds + 1):
        script.append(_script_seconds(paths))
        began = time.process_time()
        found.append(estimate(PROBLEM, seed=seed, threads=1, budget=3000, **keys))
        ours.append(time.process_time() - began)
        if not found[-1].precision_reached:
            raise AssertionError(f"The precision is missed for {keys}.")
    return [
        f"{keys.get('particles', '∞')}",
        f"{np.mean([each.chance for each in found]):.1e}",
        f"{keys['precision']:g}",
        f"{max(each.mesh.max().item() for each in found):,}",
        f"{np.mean(ours):.2g} s",
        f"{min(ours):.2g} to {max(ours):.2g} s",
        f"{np.mean(ours) / np.mean(script):.2g}",
    ]


def main() -> None:
    replay = simulate(PROBLEM, 256, engine="grid", replay=range(1, TIMED_SCENARIOS + 1))
    paths = replay.common_noise.values
    _script_seconds(paths[:1])  # these three compile
    estimate(PROBLEM, levels=0.3, precision=0.5)
    estimate(PROBLEM, particles=50, precision=0.5)
    rows = [_row(paths, 10, levels=level, precision=0.05) for level in LEVELS]
    for precision, seeds in (0.1, 10), (0.02, 5), (0.01, 3):
        rows.append(_row(paths, seeds, levels=LEVELS[1], precision=precision))
    rows += [_row(paths, 3, levels=level, precision=0.05, particles=50) for level in BANK_LEVELS]
    table(["N", "Chance", "Precision", "Finest n", "Time", "Its range", "Against the script"], rows)
    print(f"The script takes {_script_seconds(paths):.0f} s for {SCENARIOS:,} scenarios.")
