"""A dataset whose files were lost, altered or mixed never reads as numbers."""

import asyncio
import json
import shutil
from pathlib import Path

import pytest
import xarray as xr
import zarr
import zarr.buffer
from packaging.version import Version

from stefan_sweep import StefanSweepError, StefanSweepWarning, open_results, open_study
from stefan_sweep.basics.resources import ROOT
from stefan_sweep.datasets import opening
from stefan_sweep.datasets.corrected import correction_notice
from stefan_sweep.pipeline.plan import Plan
from stefan_sweep.study.config import read_config
from tests.workflow.runs import SMALL, published

FORMAT_1 = Path(__file__).parents[1] / "workflow" / "format_1"
STUDY = SMALL | {"engine": "binomial", "seed": [1, 2], "reference": 40}


def lose(file):
    file.unlink()


def alter(file):
    content = file.read_bytes()
    file.write_bytes(content[:-2] + bytes([content[-2] ^ 1]) + content[-1:])


def cut_a_line(file):
    file.write_bytes(file.read_bytes().partition(b"\n")[2][:-1])


def files_of(store):
    return [path for path in sorted(store.rglob("*")) if path.is_file()]


def config_for(results, study=STUDY):
    return read_config({"results": str(results), "studies": {"s": study}}, Path())


def plan_for(results, study=STUDY):
    return Plan(config_for(results, study), 1)


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    published(folder := tmp_path_factory.mktemp("sound"), {"s": STUDY})
    return folder


@pytest.fixture
def results(sound, tmp_path):
    """A copy of the sound results, to damage."""
    shutil.copytree(sound, tmp_path / "out")
    assert not plan_for(tmp_path / "out").outdated
    return tmp_path / "out"


@pytest.mark.parametrize("damage", [lose, alter, cut_a_line])
def test_damage_to_any_file_is_noticed_by_readers_and_by_the_plan(results, damage):
    config = config_for(results)
    for file in files_of(results / "s" / "dataset.zarr"):
        content = file.read_bytes()
        damage(file)
        with pytest.raises(StefanSweepError, match="run the sweep, which rebuilds"):
            open_study(results, "s")
        assert Plan(config, 1).outdated == ["s"], file
        file.write_bytes(content)


def test_a_large_dataset_is_checked_as_it_is_read_and_only_what_is_asked(results, monkeypatch):
    monkeypatch.setattr(opening, "_BYTES_CHECKED_AT_ONCE", 0)
    alter(results / "s/dataset.zarr/loss/0.0.0")
    dataset = open_study(results, "s")
    assert dataset.rate.notnull().all()
    with pytest.raises(StefanSweepError, match=r"loss/0\.0\.0 was altered"):
        dataset.loss.load()
    lose(results / "s/dataset.zarr/rate_low/0.0")
    with pytest.raises(StefanSweepError, match=r"rate_low/0\.0 is missing"):
        dataset.rate_low.load()


@pytest.mark.skipif(Version(zarr.__version__) < Version("3.4"), reason="it has one pipeline")
def test_a_lost_chunk_is_noticed_by_zarrs_synchronous_pipeline_too(results):
    with zarr.config.set({"codec_pipeline.path": "zarr.core.codec_pipeline.FusedCodecPipeline"}):
        dataset = open_study(results, "s")
        assert dataset.rate.notnull().all()
        lose(results / "s/dataset.zarr/loss/0.0.0")
        with pytest.raises(StefanSweepError, match=r"loss/0\.0\.0 is missing"):
            dataset.loss.load()


def test_no_way_of_reading_zarrs_store_skips_the_check(results, monkeypatch):
    stores, open_zarr = [], xr.open_zarr
    monkeypatch.setattr(xr, "open_zarr", lambda *a, **k: stores.extend(a) or open_zarr(*a, **k))
    open_study(results, "s")
    store, chunk, prototype = stores[-1], "loss/0.0.0", zarr.buffer.default_buffer_prototype()
    alter(results / "s/dataset.zarr" / chunk)
    for read in (
        lambda: asyncio.run(store.get(chunk, prototype)),
        lambda: asyncio.run(store.get_partial_values(prototype, [(chunk, None)])),
        lambda: store.get_sync(chunk),
    ):
        with pytest.raises(StefanSweepError, match="was altered"):
            read()


def test_a_copy_over_an_older_copy_reads_as_the_new_study(results, tmp_path):
    newer = STUDY | {"alpha": 0.5, "seed": 1}
    expected = published(tmp_path / "fresh", {"s": newer})["s"]
    shutil.copytree(tmp_path / "fresh", results, dirs_exist_ok=True)
    assert expected.rate_low.isnull().all()
    xr.testing.assert_identical(open_study(results, "s"), expected)
    xr.testing.assert_identical(xr.open_zarr(results / "s/dataset.zarr", chunks=None), expected)
    assert not plan_for(results, newer).outdated


def test_a_table_that_only_the_older_study_had_marks_the_folder_as_another_configs(results):
    (results / "s/tables").mkdir()
    (results / "s/tables/bound.md").touch()
    assert plan_for(results).foreign == ["s"]


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_study_and_a_tree_can_be_saved_as_zarr(sound, tmp_path):
    (study := open_study(sound, "s")).to_zarr(tmp_path / "copy.zarr")
    xr.testing.assert_identical(xr.open_zarr(tmp_path / "copy.zarr", chunks=None), study)
    open_results(sound).to_zarr(tmp_path / "tree.zarr")
    assert xr.open_datatree(tmp_path / "tree.zarr")["s"].loss.equals(study.loss)


@pytest.fixture
def released(tmp_path):
    return Path(shutil.copytree(FORMAT_1 / "out", tmp_path / "released"))


@pytest.mark.parametrize(
    "name",
    [
        "n/0",
        "alpha/0",
        "seed/0",
        "loss/0.0.0",
        "rate/0.0",
        "rate_low/0.0",
        "error/.zarray",
        ".zattrs",
    ],
)
def test_a_file_lost_from_a_dataset_without_checksums_is_noticed(released, name):
    lose(released / "noisy/dataset.zarr" / name)
    with pytest.raises(StefanSweepError, match="missing"):
        open_study(released, "noisy")


def test_a_dataset_without_checksums_that_has_anothers_intervals_is_refused(released):
    for name in ("rate_low/0.0", "rate_high/0.0"):
        shutil.copy(released / "noisy/dataset.zarr" / name, released / "exact/dataset.zarr" / name)
    with pytest.raises(StefanSweepError, match="intervals of another study"):
        open_study(released, "exact")


def test_a_dataset_without_checksums_whose_metadata_disagree_is_refused(released):
    file = released / "noisy/dataset.zarr/n/.zarray"
    file.write_text(json.dumps(json.loads(file.read_text()) | {"shape": [3]}))
    with pytest.raises(StefanSweepError, match="altered"):
        open_study(released, "noisy")


@pytest.mark.filterwarnings("error")
def test_a_released_dataset_warns_just_if_it_holds_cells_that_were_corrected(released):
    open_study(released, "exact")
    for name in (".zattrs", ".zmetadata"):
        file = released / "exact/dataset.zarr" / name
        file.write_text(file.read_text().replace("alpha: 0.8", "alpha: 100"))
    with pytest.warns(StefanSweepWarning, match="since been corrected, in 1 of"):
        open_study(released, "exact")


@pytest.mark.filterwarnings("error")
def test_a_dataset_of_release_1_1_warns_just_if_it_holds_a_small_loss_under_a_drift():
    attributes = open_study(ROOT / "tests/workflow/release_1_1/out", "fronts").attrs
    safe_banks = attributes["config"].replace("horizon:", "drift: 20\nhorizon:")
    assert "of release 1.1.0" in correction_notice(attributes | {"config": safe_banks})
