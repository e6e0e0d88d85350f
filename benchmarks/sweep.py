"""What a sweep of many small cells costs beyond its simulations."""

import json
import tempfile
from pathlib import Path

from benchmarks.measure import GAMMA, table, warm_up
from benchmarks.whole_runs import stored_cells, whole_run


def _row(cells: int) -> list[str]:
    # Four meshes and a reference for each of ten α and each seed. One thread times the cells truly.
    study = {
        "density": GAMMA,
        "alpha": [0.1 * k for k in range(1, 11)],
        "horizon": 1.3,
        "n": [2, 4, 8, 16],
        "reference": 32,
        "seed": list(range(cells // 50)),
        "particles": 1000,
    }
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        config = {"studies": {"many": study}, "cluster": {"cores": 1}}
        (folder / "many.yaml").write_text(json.dumps(config))
        run = whole_run(folder, "many.yaml")
        simulating = sum(cell.record["seconds"] for cell in stored_cells(folder / "results"))
        files = sum(path.is_file() for path in folder.rglob("*"))
    overhead = f"{(run.wall - simulating) / cells * 1e3:.1f} ms"
    memory = f"{run.memory / 1e6:.0f} MB"
    return [f"{cells:,}", f"{run.wall:.1f} s", f"{simulating:.1f} s", overhead, memory, str(files)]


def main() -> None:
    warm_up()
    header = ["Cells", "Whole run", "Simulating", "Overhead a cell", "Peak memory", "Files"]
    table(header, map(_row, (1000, 10_000, 30_000)))
