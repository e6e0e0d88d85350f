"""How many tasks a run can hand out, with real Dask workers whose cells sleep."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.measure import GAMMA, table

WORKERS, THREADS = 25, 40
CELLS = 20_000
RUN = [sys.executable, "-m", "stefan_sweep", "run", "config.yaml"]
UNBATCHED = [sys.executable, "-m", "benchmarks.tasks"]


def measure(command: list[str], seconds: float, cells: int, n: int = 800) -> list[str]:
    """From when the last worker has begun to when the last cell is stored, the thin end too."""
    with tempfile.TemporaryDirectory() as name:
        folder, here = Path(name), Path(__file__).parent
        (notes := folder / "notes").mkdir()
        study = {"density": GAMMA, "alpha": 0.8, "horizon": 1.3, "n": n, "engine": "binomial"}
        study |= {"particles": 10**7, "seed": list(range(cells))}
        cluster = {"workers": WORKERS, "cores": THREADS}
        config = {"results": "out", "cluster": cluster, "studies": {"sleep": study}}
        (folder / "config.yaml").write_text(json.dumps(config))
        environment = {"SLEEP_SECONDS": str(seconds), "SLEEP_NOTES": str(notes)}
        environment["PYTHONPATH"] = os.pathsep.join(map(str, [here / "asleep", here.parent]))
        launched = time.time()
        subprocess.run(command, cwd=folder, env=os.environ | environment, check=True)
        whole = time.time() - launched
        by_worker = [np.loadtxt(file, ndmin=2) for file in notes.iterdir()]
        end = max(pack.stat().st_mtime for pack in (folder / "out/cells").iterdir())
        tasks = (folder / "out/logs/run.log").read_text().count(" start ")
    times = np.concatenate(by_worker)
    if (len(by_worker), len(times)) != (WORKERS, cells):
        raise AssertionError(f"{len(by_worker)} workers ran {len(times)} cells.")
    start = max(each.min() for each in by_worker)
    busy = np.diff(times.clip(start), axis=1).sum() / (WORKERS * THREADS * (end - start))
    rate = (times[:, 0] > start).sum() / (end - start)
    counts = [f"{count:,.0f}" for count in (cells, tasks, rate)]
    return [f"{seconds:g} s", *counts, f"{busy:.0%}", f"{end - start:.0f} s", f"{whole:.0f} s"]


def run_unbatched() -> None:
    """One cell in each task, through the run's scheduler, workers and store."""
    from contextlib import closing

    from stefan_sweep.pipeline.plan import Plan
    from stefan_sweep.pipeline.run import Run
    from stefan_sweep.study import tasks
    from stefan_sweep.study.config import load_config

    tasks.MOST_CELLS_IN_BATCH = 1
    plan = Plan(load_config(Path("config.yaml")), 1)
    with closing(Run(plan)) as run:
        run.simulate(plan.missing)
    if run.error or run.failed:
        raise AssertionError(f"A task failed: {run.error or run.failed}")


def main() -> None:
    rows = [
        ["Unbatched, as fast as it goes", *measure(UNBATCHED, 0.5, CELLS)],
        ["Unbatched", *measure(UNBATCHED, 5, CELLS)],
        ["`stefan-sweep run`", *measure(RUN, 5, CELLS)],
    ]
    header = ["Cell", "Cells", "Tasks", "Cells/s", "Busy", "Measured", "Whole command"]
    table([f"{WORKERS} workers of {THREADS} threads", *header], rows)


if __name__ == "__main__":
    run_unbatched()
