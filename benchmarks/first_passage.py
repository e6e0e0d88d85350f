"""The limit beside PyDDM without feedback, where the exact law is known."""

from collections.abc import Iterator
from functools import cache, partial

import numpy as np
from scipy.special import ndtr

from benchmarks.fokker_planck import first_passages
from benchmarks.measure import REPEATS, Timing, apart, clock, table
from stefan_sweep import Problem, limit
from stefan_sweep.model.densities import Floats

START, DRIFT, ERROR = 0.5, 0.5, 1e-5
PROBLEM = Problem(f"point:x={START}", 0, 1, drift=DRIFT)
# PyDDM needs a second bound. Of those who reach this one, under 1e-7 of all would have come back.
WIDTH = 3
PATIENCE = 20.0


def _errors(t: Floats, loss: Floats) -> Floats:
    t, loss = t[t > 0], loss[t > 0]
    direct, mirrored = (ndtr((-START + sign * DRIFT * t) / np.sqrt(t)) for sign in (-1, 1))
    return np.abs(loss - direct - np.exp(-2 * DRIFT * START) * mirrored)


def _timed_pyddm(method: str, nodes: int, steps: int) -> tuple[float, Floats]:
    front = PROBLEM.front.external_shift
    solve = partial(first_passages, PROBLEM, front, WIDTH, START / nodes, 1 / steps, method)
    seconds, curve = clock(solve)
    return seconds, _errors(*curve)


_tried = cache(_timed_pyddm)


def _cheapest(method: str, where: slice) -> tuple[int, int] | None:
    """The fastest of a series of meshes that reaches the error at those times."""
    found, patience = None, PATIENCE
    for nodes in (50, 100, 200, 400):
        for steps in (250 << k for k in range(14)):
            seconds, errors = _tried(method, nodes, steps)
            if errors[where].max() <= ERROR and seconds < patience:
                found, patience = (nodes, steps), seconds
            if 2 * seconds > patience:
                break
    return found


def _rows() -> Iterator[list[str]]:
    solution = limit(PROBLEM)
    ours = Timing([clock(partial(limit, PROBLEM))[0] for _ in range(REPEATS)])
    t = np.linspace(0, 1, 100_001)
    error = _errors(t, np.interp(t, solution.t, solution.loss)).max()
    yield ["limit", "all", "", f"{error:.1e}", f"{1e3 * ours.median:.0f} ms", ""]
    for times, where in {"T": slice(-1, None), "its mesh": slice(None)}.items():
        for method in ("implicit", "cn"):
            if not (mesh := _cheapest(method, where)):
                yield [f"PyDDM, {method}", times, f"none takes under {PATIENCE:.0f} s", "", "", ""]
                continue
            runs = [_timed_pyddm(method, *mesh) for _ in range(REPEATS)]
            theirs = Timing([seconds for seconds, _ in runs])
            steps = f"{START / mesh[0]:g}, {1 / mesh[1]:.2g}"
            figures = f"{runs[0][1][where].max():.1e}", str(theirs)
            yield [
                f"PyDDM, {method}",
                times,
                steps,
                *figures,
                f"{theirs.median / ours.median:.0f}×",
            ]


def _all_rows() -> list[list[str]]:
    return list(_rows())


def main() -> None:
    print(f"\nA point start at {START}, μ = {DRIFT}, α = 0, T = 1, to an error of {ERROR:g}.")
    table(["Solver", "At the times", "dx, dt", "Error", "Time", "Ratio"], apart(_all_rows))
