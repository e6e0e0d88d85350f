"""Files fail. Each test ends in the right numbers, or in a clear error with the cells kept."""

import json
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import stefan_sweep as ss
from stefan_sweep.pipeline.plan import Plan
from stefan_sweep.pipeline.stages import Stages
from stefan_sweep.store import zarr_store
from stefan_sweep.store.disk import replace_folder
from stefan_sweep.store.layout import Layout
from stefan_sweep.study.config import load_config
from tests.workflow.runs import GAMMA, SMALL, SWEEP, UNTIL_DATASETS, in_own_mounts

pytestmark = pytest.mark.faults

FORMAT_1 = Path(__file__).with_name("format_1")
GRID = {"density": GAMMA, "alpha": 0.8, "horizon": 1.3, "engine": "grid"}


@pytest.fixture
def released(folder):
    """A results folder as the first release wrote it, without its figures and scratch."""
    shutil.copytree(FORMAT_1, folder.path, dirs_exist_ok=True)
    return folder


def test_a_newer_format_is_refused_by_name_and_left_untouched(released):
    (released.out / "format.json").write_text(json.dumps({"format_version": 2}))
    before = {path: path.stat().st_mtime_ns for path in released.out.rglob("*")}
    assert "format version 2" in released.run(status=1)
    with pytest.raises(ss.StefanSweepError, match="format version 2"):
        ss.open_study(released.out, "noisy")
    assert before == {path: path.stat().st_mtime_ns for path in released.out.rglob("*")}


def test_a_truncated_cell_and_an_altered_one_are_found_and_simulated_again(released):
    before = released.dataset("noisy").loss.values
    truncated, altered = sorted(released.packs())[:2]
    truncated.write_bytes(truncated.read_bytes()[:-9])
    content = bytearray(altered.read_bytes())
    content[len(content) // 2] ^= 1
    altered.write_bytes(content)
    printed = released.run(UNTIL_DATASETS)
    assert f"{truncated.name} is damaged" in printed
    assert f"{altered.name} is damaged" in printed
    assert len(released.simulated()) == 2
    assert np.array_equal(released.dataset("noisy").loss.values, before)


def test_one_failed_cell_is_named_and_hides_behind_no_table(released):
    old_loss = released.dataset("exact").loss.values
    (released.out / "exact" / "errors.csv").write_text("of the earlier config")
    # The limit solver cannot work at such a scale.
    doomed = GRID | {"alpha": [0.8, 1e-120], "n": [10, 20], "reference": "limit"}
    printed = released.configure(exact=doomed, other=SMALL).run(status=1)
    assert "exact/alpha=1e-120,n=limit" in printed
    assert (released.path / printed.split("Log: ")[1].split()[0]).read_text()
    assert (released.out / "other" / "tables" / "loss.md").exists()
    assert not (released.out / "exact" / "errors.csv").exists()
    assert not (released.out / "report.html").exists()
    with pytest.warns(ss.StefanSweepWarning, match="earlier config"):
        assert np.array_equal(ss.open_study(released.out, "exact").loss, old_loss)


def test_a_full_disk_is_a_clear_error_and_the_run_resumes(folder):
    folder.configure(mine=GRID | {"n": [3200, 6400, 12800], "alpha": [0.7, 0.8]}).out.mkdir()
    run = shlex.join([*SWEEP, "run", "my.yaml"])
    script = (
        f"mount -t tmpfs -o size=400k none out && {run}; status=$?; cp -a out kept; exit $status"
    )
    printed = folder.call(in_own_mounts(script), status=1)
    assert "No space left on device" in printed
    shutil.copytree(folder.path / "kept", folder.out, dirs_exist_ok=True)
    kept = len(folder.packs())
    assert 0 < kept < 6
    printed = folder.run(UNTIL_DATASETS)
    assert "damaged" not in printed
    assert f"Simulated {6 - kept} cells" in printed


def test_a_read_only_disk_is_a_clear_error(folder):
    folder.configure(mine=SMALL).out.mkdir()
    script = f"mount -t tmpfs -o ro none out && {shlex.join([*SWEEP, 'run', 'my.yaml'])}"
    assert "Cannot write out: Read-only file system" in folder.call(in_own_mounts(script), status=1)


def test_a_reader_of_an_old_dataset_never_gets_the_numbers_of_a_new_one(tmp_path):
    layout, readers = Layout(tmp_path), []
    for first_seed in range(5):
        seeds = first_seed + np.arange(3)
        built = xr.Dataset({"loss": (("seed", "t"), np.outer(seeds, np.ones(7)))}, {"seed": seeds})
        used = zarr_store.used_chunk_sizes(layout.dataset_attributes("mine"))
        zarr_store.write(built, tmp_path / "staged", used)
        replace_folder(tmp_path / "staged", layout.dataset("mine"))
        readers.append(xr.open_zarr(layout.dataset("mine")))
    assert readers.pop().loss.sel(seed=5).values.tolist() == [5] * 7
    for reader in readers:
        with pytest.raises(ValueError, match="reshape"):
            reader.loss.load()


def test_a_failed_rebuild_keeps_the_old_dataset(released, monkeypatch):
    monkeypatch.chdir(released.path)
    before = released.dataset("noisy").load()
    stages = Stages(Plan(load_config(Path("my.yaml")), cores=1))
    stages.gather("noisy")
    stages.plan.store.packs.clear()
    with pytest.raises(KeyError):
        stages.measure("noisy")
    xr.testing.assert_identical(released.dataset("noisy").load(), before)
