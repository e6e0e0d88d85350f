"""Small runs through `simulate`, in turns with another commit."""

import json
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.commits import AGAINST, checkout
from benchmarks.measure import GAMMA, table
from stefan_sweep.basics.resources import ROOT

TURNS, CALLS = 3, 100
_BANKS = "uniform:low=1,high=2"
_NOISY = (_BANKS, 1, 1), {"correlation": 0.3}
CASES: dict[str, tuple[tuple[Any, ...], dict[str, Any], dict[str, Any]]] = {
    "Gamma, α = 0.8, N = 50": ((GAMMA, 0.8, 1.3), {}, {"particles": 50}),
    "Uniform on [1, 2], α = 1, N = 50": ((_BANKS, 1, 1), {}, {"particles": 50}),
    "The same with ρ = 0.3": (*_NOISY, {"particles": 50}),
    "The same with ρ = 0.3 and N = 1,000": (*_NOISY, {"particles": 1000}),
    "The same with ρ = 0.3 on the grid": (*_NOISY, {"engine": "grid"}),
    "The same with n = 1000": (*_NOISY, {"engine": "grid", "n": 1000}),
}
# Less than one particle, and what two ways of rounding may differ by on the grid.
_ROUNDING = 1e-10
# Each call has a seed and a scenario of its own. The first, which compiles, is not counted.
_TIMED = """
import json, os, statistics, sys, time
import stefan_sweep as ss
assert ss.__file__.startswith(os.getcwd()), ss.__file__
calls, arguments, keys, method = json.loads(sys.argv[1])
seconds, losses = [], []
for k in range(calls + 1):
    problem = ss.Problem(*arguments, **keys, **({"scenario": k} if keys else {}))
    seed = {"seed": k} if "particles" in method else {}
    began = time.process_time()
    run = ss.simulate(problem, **{"n": 250} | method | seed)
    seconds.append(time.process_time() - began)
    losses.append(run.loss.values.tolist())
print(json.dumps([statistics.median(seconds[1:]), losses]))
"""


def _timed(folder: Path, case: tuple[Any, ...]) -> list[Any]:
    command = [sys.executable, "-c", _TIMED, json.dumps([CALLS, *case])]
    return list(json.loads(subprocess.check_output(command, cwd=folder)))


def _rows(other: Path) -> Iterator[list[str]]:
    for title, case in CASES.items():
        turns = [(_timed(ROOT, case), _timed(other, case)) for _ in range(TURNS)]
        (ours, losses), (theirs, their_losses) = map(min, zip(*turns, strict=True))
        if np.abs(np.subtract(losses, their_losses)).max() > _ROUNDING:
            raise AssertionError(f"{title}: the losses differ from those of {AGAINST}.")
        yield [title, f"{1e3 * ours:.1f} ms", f"{1e3 * theirs:.1f} ms", f"{theirs / ours:.1f} ×"]


def main() -> None:
    with checkout(AGAINST) as other:
        table(["One call, n = 250", "This checkout", AGAINST, "Speed-up"], _rows(other))
