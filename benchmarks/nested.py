"""The meshes of one seed as a study, against the finest alone, on one core."""

import tempfile
from pathlib import Path

from benchmarks.measure import GAMMA, REPEATS, Timing, apart, table, warm_up
from benchmarks.whole_runs import stored_cells, whole_run

MESHES = [25, 50, 100, 200, 400, 800, 1600, 25600]


def _seconds(meshes: list[int]) -> float:
    """Those of simulating, as the cells record them."""
    study = f"density: '{GAMMA}', alpha: 0.8, horizon: 1.3, particles: 1e7, n: {meshes}"
    with tempfile.TemporaryDirectory() as name:
        Path(name, "nested.yaml").write_text(f"results: out\nstudies: {{nested: {{{study}}}}}\n")
        whole_run(Path(name), "nested.yaml")
        return sum(cell.record["seconds"] for cell in stored_cells(Path(name, "out")))


def main() -> None:
    warm_up()
    turns = [(apart(_seconds, MESHES), apart(_seconds, MESHES[-1:])) for _ in range(REPEATS)]
    study, finest = map(Timing, zip(*turns, strict=True))
    row = study, finest, f"{study.median / finest.median:.2f}"
    table([f"n = {', '.join(map(str, MESHES))}", "The finest alone", "Ratio"], [row])
