"""One sweep over many scenarios of the common noise, on the grid."""

import json
import tempfile
from pathlib import Path

from benchmarks.measure import GAMMA, table
from benchmarks.whole_runs import stored_cells, whole_run
from stefan_sweep import Problem, simulate

SCENARIOS = 10_000
MODEL = {"density": GAMMA, "alpha": 0.8, "horizon": 1.3, "correlation": 0.5}


def main() -> None:
    simulate(Problem(**MODEL), 100, engine="grid")
    study = MODEL | {"engine": "grid", "n": 1000, "scenario": {"from": 1, "to": SCENARIOS}}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "many.yaml").write_text(json.dumps({"studies": {"many": study}}))
        run = whole_run(folder, "many.yaml")
        simulating = sum(cell.record["seconds"] for cell in stored_cells(folder / "results"))
        report = (folder / "results" / "report.html").stat().st_size
    rows = {
        "Wall time": f"{run.wall:.0f} s",
        "Simulating, in core seconds": f"{simulating:.0f} s",
        "Peak memory of all processes together": f"{run.total_memory / 1e9:.2f} GB",
        "The report": f"{report / 1e6:.1f} MB",
    }
    table([f"{SCENARIOS:,} scenarios with ρ = 0.5 and n = 1000, once", ""], rows.items())
