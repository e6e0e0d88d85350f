"""From a fresh checkout to the report of config/quick.yaml, with empty caches."""

import os
import subprocess
from functools import partial

from benchmarks.commits import AGAINST, checkout
from benchmarks.measure import REPEATS, Timing, clock, table


def _seconds(commit: str | None) -> float:
    with checkout(commit) as folder:
        caches = "XDG_CACHE_HOME", "STEFAN_SWEEP_CACHE", "PIP_CACHE_DIR", "UV_CACHE_DIR"
        empty = os.environ | {name: str(folder / "caches" / name) for name in caches}
        command = ["make", "run", "CONFIG=config/quick.yaml"]
        run = partial(subprocess.run, command, cwd=folder, env=empty, capture_output=True)
        return clock(partial(run, check=True))[0]


def main() -> None:
    turns = [(_seconds(None), _seconds(AGAINST)) for _ in range(REPEATS)]
    ours, theirs = map(Timing, zip(*turns, strict=True))
    row = ours, theirs, f"{theirs.median / ours.median:.2f}×"
    table(["This checkout", AGAINST, "Speed-up"], [row])
