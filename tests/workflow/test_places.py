"""Results in odd places, and with odd dates."""

import os
import tempfile
import time
from pathlib import Path

import pytest

import stefan_sweep as ss
from tests.workflow.runs import SMALL, SNAKEMAKE, SWEEP

pytestmark = pytest.mark.faults

STUDY = SMALL | {"engine": "binomial", "n": 10, "reference": 20}


@pytest.fixture
def other_disk(tmp_path):
    if not Path("/dev/shm").is_dir() or Path("/dev/shm").stat().st_dev == tmp_path.stat().st_dev:
        pytest.skip("needs a second file system")
    with tempfile.TemporaryDirectory(dir="/dev/shm") as folder:
        yield Path(folder)


def test_a_study_on_another_disk_and_dated_in_the_future_is_completed_and_mended(
    folder, other_disk
):
    folder.configure(s=STUDY).out.mkdir()
    (folder.out / "s").symlink_to(other_disk / "not mounted")
    assert "links to" in folder.run(status=1) and not folder.simulated()
    (other_disk / "not mounted").mkdir()
    folder.run()
    before, later = ss.open_study(folder.out, "s").load(), time.time() + 3 * 3600
    for path in [*folder.path.rglob("*"), *other_disk.rglob("*")]:
        os.utime(path, (later, later))
    for name in ("report.html", "s/rates.csv", "s/tables/loss.md"):
        (folder.out / name).unlink()
    folder.run()
    assert (folder.out / "report.html").exists() and (folder.out / "s/rates.csv").exists()
    (folder.out / "s/dataset.zarr/n/0").unlink()
    assert "dataset.zarr is damaged" in (printed := folder.run()) and "Simulated 0 cells" in printed
    assert ss.open_study(folder.out, "s").equals(before)


@pytest.mark.parametrize(
    ("results", "target"), [(".", "s/rates.csv"), ("a::2", "a::2/s/errors.csv")]
)
def test_one_csv_as_the_target_gives_a_study_to_query_in_any_folder(folder, results, target):
    command = [*SNAKEMAKE, "--cores", "1", "--configfile", "my.yaml", "--config"]
    printed = folder.configure(s=STUDY).call([*command, f"results={results}", "--", target])
    assert "discouraged" not in printed
    assert "metric" in folder.call([*SWEEP, "query", results, "s", "error"])


def test_a_file_that_the_study_does_not_have_is_refused_by_name(small_run_copy, folder):
    command = [*SWEEP, "run", "config.yaml", "--snakemake", "out/mine/figures/noise.png"]
    assert "mine has no figures/noise.png" in folder.call(command, status=1)
