"""What many horizons cost a dataset: on a shared t, and as cases that keep their own times."""

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measure import GAMMA, table
from benchmarks.whole_runs import whole_run
from stefan_sweep import Problem, simulate

STEPS = 1000
COUNTS = (1, 100, 400)


def _rows() -> Iterator[list[str]]:
    for count in COUNTS:
        # No two of these meshes share a time but 0.
        horizons = [1 + place / 1009 for place in range(count)]
        forms = {
            "An axis": {"horizon": horizons},
            "Cases": {"cases": [{"horizon": horizon} for horizon in horizons]},
        }
        for form, keys in forms.items():
            study = {"density": GAMMA, "alpha": 0.8, "engine": "grid", "n": STEPS, **keys}
            with tempfile.TemporaryDirectory() as name:
                folder = Path(name)
                (folder / "many.yaml").write_text(json.dumps({"studies": {"many": study}}))
                run = whole_run(folder, "many.yaml")
                files = (folder / "results/many/dataset.zarr").rglob("*")
                size = sum(file.stat().st_size for file in files if file.is_file())
            held = 2 * 8 * count * (STEPS + 1)
            sizes = f"{size / 1e6:.2f} MB", f"{size / held:.2f}", f"{run.memory / 1e6:.0f} MB"
            yield [form, str(count), *sizes, f"{run.wall:.0f} s"]


def main() -> None:
    simulate(Problem(GAMMA, 0.8, 1), 100, engine="grid")
    header = ["", "Horizons", "Dataset", "Over the runs' doubles", "Largest process", "Wall time"]
    table(header, _rows())
