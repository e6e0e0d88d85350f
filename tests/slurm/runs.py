"""Whole runs of the command, watched from outside."""

import subprocess
import sys
from pathlib import Path

import xarray as xr
import yaml

from tests.cluster.support import PATIENCE, wait_until
from tests.slurm.commands import jobs

STUDY = {
    "density": {"kind": "gamma", "shape": 1.5, "scale": 0.5},
    "alpha": 0.8,
    "horizon": 1.3,
    "n": [100, 200],
    "seed": list(range(1, 9)),
    "particles": "5e5",
}
# A spread cell takes longer, so fewer of them last until a test has stopped a node.
SPREAD = STUDY | {"seed": [1, 2, 3, 4], "workers": 2}
# Still running whenever a test looks.
ENDLESS = STUDY | {"n": 25600, "seed": list(range(1, 201))}
_NO_REPORT = ("--snakemake", "--until", "publish")


def configure(folder: Path, cluster: dict, study: dict = STUDY) -> None:
    config = {"results": "out", "studies": {"mine": study}, "cluster": cluster}
    # Unquoted, as users write a walltime.
    (folder / "my.yaml").write_text(yaml.safe_dump(config).replace("'", ""))


def stored_loss(folder: Path) -> xr.DataArray:
    return xr.open_zarr(folder / "out/mine/dataset.zarr").loss.load()


class Run:
    """The command, in a folder of its own, as a terminal would start it. It makes no figures."""

    def __init__(self, folder: Path, cluster: dict, study: dict = STUDY) -> None:
        self.results, self._console = folder / "out", folder / "console.txt"
        configure(folder, cluster, study)
        with self._console.open("w") as console:
            self.process = subprocess.Popen(
                [
                    sys.executable,
                    "-m",
                    "stefan_sweep",
                    "run",
                    "my.yaml",
                    "--cores",
                    "1",
                    *_NO_REPORT,
                ],
                cwd=folder,
                stdout=console,
                stderr=console,
                start_new_session=True,
            )

    def console(self) -> str:
        return self._console.read_text()

    def until(self, condition):
        def holds():
            assert self.process.poll() is None, self.console()
            return condition()

        return wait_until(holds)

    def log(self) -> str:
        log = self.results / "logs/run.log"
        return log.read_text() if log.exists() else ""

    def busy_workers(self) -> set[str]:
        """The addresses of all that were ever given a cell."""
        lines = self.log().splitlines(keepends=True)
        return {line.split()[-1] for line in lines if " start " in line and line.endswith("\n")}

    def end(self) -> int:
        """Its exit status. However it ends, it leaves no job and no key, and shows no traceback."""
        status = self.process.wait(4 * PATIENCE)
        assert not jobs()
        assert not list(self.results.rglob("*.pem"))
        assert "Traceback" not in self.console()
        return status

    def loss(self) -> xr.DataArray:
        assert self.end() == 0, self.console()
        return stored_loss(self.results.parent)
