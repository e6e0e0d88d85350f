"""What a sweep costs beyond its simulations: for many small cells, to plan, and to run at all."""

import compileall
import json
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from benchmarks.commits import AGAINST, checkout
from benchmarks.measure import GAMMA, REPEATS, Timing, table, warm_up
from benchmarks.whole_runs import stored_cells, whole_run
from stefan_sweep.basics.resources import ROOT

_CONFIG = "many.yaml"
_MODEL = {"density": GAMMA, "alpha": [0.1 * k for k in range(1, 11)], "horizon": 1.3}


def _meshes(cells: int) -> dict[str, Any]:
    """A study with four meshes and a reference for each of ten α and each seed."""
    seeds = list(range(cells // 50))
    return _MODEL | {"n": [2, 4, 8, 16], "reference": 32, "seed": seeds, "particles": 1000}


_TINY = _meshes(100) | {"alpha": [0.5, 1]}
_NOISY = _MODEL | {"engine": "grid", "n": 100, "correlation": 0.3}
_DRIFTS = {"drift": {"from": 0, "to": 1, "count": 10_000}, "n": 100, "particles": 1000}
COMPARED = {
    "`run`, 20 tiny cells with three figures": ("run", _TINY),
    "`plan`, 100,000 cells with 2,000 seeds": ("plan", _meshes(100_000)),
    "The same with 10,000 scenarios": ("plan", _NOISY | {"scenario": list(range(10_000))}),
    "The same with a problem for each cell": ("plan", _MODEL | _DRIFTS),
}


@contextmanager
def _folder_with(study: dict[str, Any], **cluster: int) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as name:
        Path(name, _CONFIG).write_text(json.dumps({"studies": {"many": study}, "cluster": cluster}))
        yield Path(name)


def _row(cells: int) -> list[str]:
    with _folder_with(_meshes(cells), cores=1) as folder:  # one thread times the cells truly
        run = whole_run(folder, _CONFIG)
        simulating = sum(cell.record["seconds"] for cell in stored_cells(folder / "results"))
        files = sum(path.is_file() for path in folder.rglob("*"))
    overhead = f"{(run.wall - simulating) / cells * 1e3:.1f} ms"
    memory = f"{run.memory / 1e6:.0f} MB"
    return [f"{cells:,}", f"{run.wall:.1f} s", f"{simulating:.1f} s", overhead, memory, str(files)]


def _processor_seconds(code: Path, command: str, study: dict[str, Any]) -> float:
    with _folder_with(study) as folder:
        return whole_run(folder, _CONFIG, code, command).processor


def _compared_rows(other: Path) -> Iterator[list[object]]:
    for code in ROOT, other:  # both have their bytecode and their kernels, as after a first run
        compileall.compile_dir(code / "stefan_sweep", quiet=1)
        _processor_seconds(code, "run", _TINY)
    for title, work in COMPARED.items():
        turns = [[_processor_seconds(at, *work) for at in (ROOT, other)] for _ in range(REPEATS)]
        ours, theirs = map(Timing, zip(*turns, strict=True))
        yield [title, ours, theirs, f"{theirs.median / ours.median:.1f} ×"]


def main() -> None:
    with checkout(AGAINST) as other:
        table(["Processor time", "This checkout", AGAINST, "Speed-up"], _compared_rows(other))
    warm_up()
    header = ["Cells", "Whole run", "Simulating", "Overhead a cell", "Peak memory", "Files"]
    table(header, map(_row, (1000, 10_000, 30_000)))
