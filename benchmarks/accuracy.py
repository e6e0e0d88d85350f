"""Error against run time for each engine, on the Gamma example with α = 0.8."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import stefan_sweep as ss
from benchmarks.measure import JUMP, REPEATS, SMOOTH, Timing, apart, clock, table

RUNS: list[dict[str, Any]] = [
    {"n": 1600, "particles": 10**6, "threads": 1},
    {"n": 25600, "particles": 10**7, "threads": 1},
    {"n": 400, "particles": 10**7, "threads": 1, "scheme": "bridge", "grading": 2},
    {"n": 1600, "engine": "binomial", "particles": 10**6},
    {"n": 1600, "engine": "grid"},
    {"n": 25600, "engine": "grid"},
    {"n": 102400, "engine": "grid"},
    {"n": 400, "engine": "grid", "scheme": "bridge", "grading": 2},
    {"n": 25600, "engine": "grid", "scheme": "bridge", "grading": 2},
]


def _rows() -> Iterator[list[str]]:
    limit = ss.limit(SMOOTH)
    for keys in RUNS:
        ss.simulate(SMOOTH, **keys | {"n": 10})
        runs = [clock(partial(ss.simulate, SMOOTH, **keys)) for _ in range(REPEATS)]
        shown = {"engine": "particles"} | {k: v for k, v in keys.items() if k != "threads"}
        title = ", ".join(v if isinstance(v, str) else f"{k} = {v:g}" for k, v in shown.items())
        timing = Timing([seconds for seconds, _ in runs])
        yield [title, str(timing), f"{ss.sup_distance(runs[0][1], limit):.1e}"]
    for title, problem in {"limit": SMOOTH, "limit, α = 1.5, through the jump": JUMP}.items():
        runs = [clock(partial(ss.limit, problem)) for _ in range(REPEATS)]
        timing = Timing([seconds for seconds, _ in runs])
        yield [title, str(timing), f"{runs[0][1].limit_error.item():.1e}, by its own estimate"]


def _all_rows() -> list[list[str]]:
    return list(_rows())


def main() -> None:
    table(["Method", "Time on one core", "Sup error against the limit"], apart(_all_rows))
