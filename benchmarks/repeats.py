"""Repeats beside two Numba scripts, in one process and as whole runs. Times are processor times."""

import json
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import repeat_peers
from benchmarks.measure import table
from benchmarks.whole_runs import WholeRun, whole_run
from stefan_sweep import Problem, simulate

TURNS, STEPS, ALPHA, RHO = 7, 256, 1.0, 0.3
MODEL = {"density": "uniform:low=1,high=2", "alpha": ALPHA, "horizon": 1, "correlation": RHO}
METHOD = {"scheme": "shifted", "n": STEPS, "levels": [0.3, 0.6]}
# The scripts get this share of the repeats, so that a turn of each takes about as long.
SHARE = 5
# A normal error passes so many deviations once in a million.
DEVIATIONS = 4.9


def _in_turns(*works: Callable[[], object]) -> list[float]:
    """Each work's median processor time, after one turn that compiles."""
    seconds = []
    for work in works * (TURNS + 1):
        began = time.process_time()
        work()
        seconds.append(time.process_time() - began)
    return np.median(np.reshape(seconds, (-1, len(works)))[1:], axis=0).tolist()


def _ours(**keys: Any) -> Any:
    return simulate(Problem(**MODEL), **METHOD, **keys, threads=1)


def _banks(repeats: int, particles: int) -> Any:
    random = np.random.Generator(np.random.SFC64(1))
    return repeat_peers.banks(random, repeats, particles, STEPS, ALPHA, RHO)


def _row(title: str, repeats: int, ours: float, theirs: float) -> list[str]:
    ours, theirs = ours / repeats, theirs * SHARE / repeats
    return [title, f"{1e6 * ours:,.1f} µs", f"{1e6 * theirs:,.0f} µs", f"{theirs / ours:.1f} ×"]


def _particles_row(particles: int, repeats: int) -> list[str]:
    ours, theirs = _ours(particles=particles, repeats=repeats), _banks(repeats // SHARE, particles)
    error = np.hypot(ours.final_loss_stderr, theirs.std() / np.sqrt(len(theirs)))
    if abs(ours.final_loss_mean - theirs.mean()) > DEVIATIONS * error:
        raise AssertionError(f"The script's mean loss differs from ours for N = {particles}.")
    times = _in_turns(
        lambda: _ours(particles=particles, repeats=repeats),
        lambda: _banks(repeats // SHARE, particles),
    )
    return _row(f"{particles:,} banks", repeats, *times)


def _grid_row(repeats: int = 10_000) -> list[str]:
    replay = _ours(engine="grid", replay=range(1, repeats // SHARE + 1))
    paths = replay.common_noise.values
    if np.abs(repeat_peers.density(paths, ALPHA, RHO) - replay.final_loss).max() > 1e-6:
        raise AssertionError("The script's losses differ from ours by more than 1e-6.")
    times = _in_turns(
        lambda: _ours(engine="grid", repeats=repeats),
        lambda: repeat_peers.density(paths, ALPHA, RHO),
    )
    return _row("N = ∞", repeats, *times)


def _whole(repeats: int, workers: int) -> tuple[WholeRun, dict[Path, int]]:
    """Run a study of 50 banks on workers of one thread, and find the sizes of its results."""
    study = MODEL | METHOD | {"particles": 50, "repeats": repeats}
    config = {"studies": {"banks": study}, "cluster": {"workers": workers, "cores": 1}}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "banks.yaml").write_text(json.dumps(config))
        run, files = (
            whole_run(folder, "banks.yaml"),
            filter(Path.is_file, folder.glob("results/**/*")),
        )
        return run, {path.relative_to(folder): path.stat().st_size for path in files}


def _whole_rows() -> Iterator[list[str]]:
    """A million and ten million repeats. The script's time is scaled from just before and after."""
    for repeats, workers in (10**6, 2), (10**7, 1), (10**7, 2):
        (before,) = _in_turns(lambda: _banks(5000, 50))
        run, sizes = _whole(repeats, workers)
        (after,) = _in_turns(lambda: _banks(5000, 50))
        yield [
            f"{repeats:,}",
            str(workers),
            f"{run.wall:.0f} s",
            f"{run.processor:.0f} s",
            f"{(before + after) / 2 * repeats / 5000 / run.processor:.1f} ×",
            f"{run.total_memory / 1e6:,.0f} MB",
            f"{sum(sizes.values()) / 1e6:,.0f} MB in {len(sizes)} files",
            f"{sizes[Path('results/report.html')] / 1e6:.1f} MB",
        ]


def main() -> None:
    rows = [_particles_row(50, 100_000), _particles_row(1000, 5000), _grid_row()]
    table([f"One repeat, n = {STEPS}", "stefan-sweep", "The script", "Speed-up"], rows)
    header = ["Repeats of 50 banks", "Workers", "Wall time", "Processor time"]
    table([*header, "Against the script", "Peak memory", "Results", "Report"], _whole_rows())
