"""This checkout in turns with another commit."""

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

# Noise only ever adds time. So the fastest run counts.
TURNS = 5
_SMOOTH, _JUMP = (GAMMA, 0.8, 1.3), (GAMMA, 1.5, 0.008)
_PARTICLES = {"n": 25600, "particles": 10**7, "threads": 1}
CASES: dict[str, tuple[tuple[Any, ...], dict[str, Any]]] = {
    "particles, Gamma, α = 0.8": (_SMOOTH, _PARTICLES),
    "the same, n = 100": (_SMOOTH, _PARTICLES | {"n": 100}),
    "particles, Gamma, α = 1.5": (_JUMP, _PARTICLES),
    "particles, monomial a = 8, α = 1.5": (("monomial:a=8", 1.5, 1e-4), _PARTICLES),
    "grid, Gamma, α = 0.8": (_SMOOTH, {"n": 25600, "engine": "grid"}),
    "the same, with the bridge": (_SMOOTH, {"n": 25600, "engine": "grid", "scheme": "bridge"}),
    "limit, Gamma, α = 1.5": (_JUMP, {}),
}
# It uses only what every release offers. The first call compiles.
_TIMED = """
import json, os, sys, time
import stefan_sweep as ss
assert ss.__file__.startswith(os.getcwd()), ss.__file__
arguments, keys = json.loads(sys.argv[1])
problem, solve = ss.Problem(*arguments), ss.simulate if keys else ss.limit
ss.simulate(problem, 100, engine="grid")
solve(problem, **{key: min(v, 800) if isinstance(v, int) else v for key, v in keys.items()})
began = time.perf_counter()
loss = solve(problem, **keys).loss
seconds = time.perf_counter() - began
print(json.dumps([seconds, (loss if keys else loss[-1]).values.tolist()]))
"""


def _timed(folder: Path, case: tuple[Any, ...]) -> list[Any]:
    command = [sys.executable, "-c", _TIMED, json.dumps(case)]
    return list(json.loads(subprocess.check_output(command, cwd=folder)))


def _rows(other: Path) -> Iterator[list[str]]:
    for title, case in CASES.items():
        turns = [(_timed(ROOT, case), _timed(other, case)) for _ in range(TURNS)]
        (ours, loss), (theirs, their_loss) = map(min, zip(*turns, strict=True))
        times = f"{ours:.2f} s", f"{theirs:.2f} s"
        yield [
            title,
            *times,
            f"{theirs / ours:.2f}×",
            f"{np.abs(np.subtract(loss, their_loss)).max():.1g}",
        ]


def main() -> None:
    with checkout(AGAINST) as other:
        header = [f"The fastest of {TURNS}", "This checkout", AGAINST, "Speed-up", "Gap in L"]
        table(header, _rows(other))
