"""Groups beside a Numba loop and beside the tree, and how their time grows with their number."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numba
import numpy as np

from benchmarks.measure import GAMMA, REPEATS, SMOOTH, Timing, clock, table
from stefan_sweep import Problem
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.simulation import Method, Repeats
from stefan_sweep.solve import solve

# Each group's lowest and highest start, drift and volatility.
KEYS = np.array([[0.5, 1.5, 0.5, 1.0], [0.3, 2.0, 0.0, 1.2]])
EXPOSURES = np.array([[0.9, 0.2], [1, 0.1]])
BANKS, STEPS = 5_000_000, 1600
# A normal error passes 4.9 deviations once in a million. Feedback at most doubles the binomial's.
TOLERANCE = 4.9 * 2 * math.sqrt(2 * 0.25 / BANKS)


@numba.njit(fastmath=True)
def _loop(random: Any, banks: int, n: int) -> Floats:
    """Step each survivor with `Generator.standard_normal`, and close the gaps without a branch."""
    x, alive, losses = np.empty((2, banks)), np.full(2, banks), np.zeros(2)
    for g in range(2):
        for i in range(banks):
            x[g, i] = KEYS[g, 0] + (KEYS[g, 1] - KEYS[g, 0]) * random.random()
    for m in range(1, n):
        for g in range(2):
            front = (EXPOSURES[g] * losses).sum() - KEYS[g, 2] * m / n
            own, sd, kept = x[g], KEYS[g, 3] / math.sqrt(n), 0
            for i in range(alive[g]):
                position = own[i] + sd * random.standard_normal()
                own[kept] = position
                kept += position >= front
            alive[g] = kept
        losses = 1 - alive / banks
    return losses


def _in_turns(*works: Callable[[], Any]) -> list[tuple[Timing, Any]]:
    """Each work's times, and its result."""
    turns = [[clock(work) for work in works] for _ in range(REPEATS)]
    return [(Timing([k[0] for k in own]), own[0][1]) for own in zip(*turns, strict=True)]


def _beside_the_loop() -> list[object]:
    groups = {
        name: {"density": f"uniform:low={low},high={high}", "drift": drift, "volatility": sigma}
        for name, (low, high, drift, sigma) in zip("ab", KEYS.tolist(), strict=True)
    }
    problem = Problem(alpha=1, horizon=1, groups=groups, exposures=EXPOSURES)
    random = np.random.Generator(np.random.SFC64(1))
    _loop(random, 10, 2), solve(problem, Method(n=2, particles=10))  # so that both are compiled
    (ours, run), (theirs, losses) = _in_turns(
        partial(solve, problem, Method(n=STEPS, particles=2 * BANKS)),
        partial(_loop, random, BANKS, STEPS),
    )
    if np.abs(run.loss[0, :2, -1] - losses).max() > TOLERANCE:
        raise AssertionError("The loop's losses differ from ours.")
    return [ours, theirs, f"{theirs.median / ours.median:.1f} ×"]


def _beside_the_tree() -> Iterator[list[object]]:
    problems = SMOOTH, Problem(GAMMA, SMOOTH.alpha, SMOOTH.horizon, groups=["a", "b"])
    for n in 100, 1600, 25600:
        method = Method(n=n, particles=10**6)
        (tree, _), (groups, _) = _in_turns(*(partial(solve, each, method) for each in problems))
        yield [n, tree, groups, f"{groups.median / tree.median:.2g}"]


def _by_number() -> Iterator[list[object]]:
    for count in 10, 50, 200, 800:
        exposures = np.random.default_rng(1).random((count, count)) * 2 / count
        keys: dict[str, Any] = {"groups": range(count), "exposures": exposures}
        problem = Problem("uniform:low=1,high=2", 1, 1, **keys)
        repeats = 200_000 // count
        (banks, _), (grid, _) = _in_turns(
            partial(
                solve,
                problem,
                Method(n=256, particles=count, repeats=Repeats(range(1, repeats + 1))),
            ),
            partial(solve, problem, Method("grid", n=64, particles=None)),
        )
        each = 1e9 * banks.median / (256 * count * repeats), 1e6 * grid.median / (64 * count)
        yield [count, f"{each[0]:.0f} ns", f"{each[1]:.0f} µs"]


def main() -> None:
    table(["Two groups of 5e6, n = 1600", "The loop", "Speed-up"], [_beside_the_loop()])
    table(["n", "One group, N = 1e6", "Two equal groups", "Ratio"], _beside_the_tree())
    table(["Groups", "A group's step in repeats of one bank each", "On the grid"], _by_number())
