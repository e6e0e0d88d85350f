import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import stefan_sweep as ss
from tests.workflow.runs import SMALL, SNAKEMAKE, Folder

MINE = {
    "density": {"kind": "monomial", "a": [1, 2]},
    "alpha": [0.5, 1.0],
    "horizon": "1e-4",
    "n": [25, 50],
    "seed": [1, 2],
    "particles": "2e4",
    "reference": 200,
}
PLAIN_SNAKEMAKE = [*SNAKEMAKE, "--cores", "all", "--configfile", "my.yaml"]


def run_of(n, seed):
    return ss.simulate(ss.Problem("monomial:a=2", 1.0, 1e-4), n, particles=2e4, seed=seed)


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    folder = Folder(tmp_path_factory.mktemp("a sweep")).configure(mine=MINE)
    folder.printed = folder.call(PLAIN_SNAKEMAKE)
    return folder


def test_a_users_file_replaces_the_default_studies_and_prints_no_flood(done):
    assert [path.parent.name for path in done.out.glob("*/dataset.zarr")] == ["mine"]
    assert re.search(r"^simulate +24$", done.printed, re.MULTILINE)
    assert (done.out / "logs/mine/simulate/alpha=0.5,a=2,n=50,seed=1.log").exists()
    assert "rule simulate" not in done.printed
    assert "Simulated 24 cells" in done.printed


def test_plain_xarray_opens_the_dataset_without_a_warning_or_our_package(done):
    code = (
        "import sys, xarray; ds = xarray.open_zarr('out/mine/dataset.zarr').load();"
        "assert all(v.attrs['description'] for v in ds.variables.values());"
        "assert 'monomial' in ds.attrs['config'] and 'numba' in ds.attrs['versions'];"
        "assert 'stefan_sweep' not in sys.modules"
    )
    subprocess.run([sys.executable, "-W", "error", "-c", code], cwd=done.path, check=True)


def test_the_workers_numbers_are_those_of_one_process(done):
    run = run_of(25, seed=2)
    stored = done.dataset("mine").loss.sel(alpha=1.0, a=2, n=25, seed=2)
    assert np.array_equal(stored.sel(t=run.t), run.loss)
    assert ss.sup_distance(stored, run) == 0


def test_the_csv_files_hold_the_errors_and_rates_at_full_precision(done):
    errors, rates = (
        pd.read_csv(done.out / "mine" / name, converters={"error": float})
        for name in ("errors.csv", "rates.csv")
    )
    assert list(errors) == ["a", "alpha", "n", "seed", "metric", "reference", "error"]
    assert (
        rates.rate_unreliable.tolist()
        == done.dataset("mine").rate_unreliable.values.ravel().tolist()
    )
    assert list(rates) == [
        "a",
        "alpha",
        "metric",
        "reference",
        "rate",
        "rate_low",
        "rate_high",
        "rate_unreliable",
    ]
    for metric, distance in {"sup": ss.sup_distance, "m1": ss.m1_distance}.items():
        expected = [[distance(run_of(n, s), run_of(200, s)) for s in (1, 2)] for n in (25, 50)]
        chosen = f"a == 2 and alpha == 1 and metric == '{metric}'"
        assert errors.query(chosen).error.tolist() == np.ravel(expected).tolist()
        (rate,) = rates.query(chosen).itertuples()
        assert rate.rate == pytest.approx(np.log2(np.divide(*expected)).mean())
        assert rate.rate_low < rate.rate < rate.rate_high


def test_a_second_run_does_nothing(done):
    def changed_at():
        return {path: path.stat().st_mtime_ns for path in done.out.rglob("*")}

    before = changed_at()
    assert "Nothing to be done" in done.run()
    assert changed_at() == before


def test_snakemakes_own_report_has_the_figures(done):
    done.call([*PLAIN_SNAKEMAKE, "--report", "workflow.html"])
    assert "errors.png" in (done.path / "workflow.html").read_text()


def test_a_deleted_figure_is_made_again_and_nothing_else_is_touched(done):
    figure, table = (done.out / "mine" / name for name in ("figures/loss.png", "tables/loss.md"))
    figure.unlink()
    written = table.stat().st_mtime_ns
    done.call([*PLAIN_SNAKEMAKE, "--", "out/mine/figures/loss.png"])
    assert figure.exists()
    assert table.stat().st_mtime_ns == written


def test_one_file_asked_for_after_a_change_is_not_passed_as_current(done):
    done.configure(mine=MINE | {"alpha": [1.0]})
    done.call([*PLAIN_SNAKEMAKE, "--", "out/mine/errors.csv"])
    assert set(pd.read_csv(done.out / "mine" / "errors.csv").alpha) == {1.0}


def test_adding_a_seed_simulates_only_its_cells_and_no_stale_table_remains(done):
    before, packs = done.simulated(), done.packs()
    without_reference = {key: value for key, value in MINE.items() if key != "reference"}
    done.configure(mine=without_reference | {"seed": [2, 3]})
    done.call([*PLAIN_SNAKEMAKE, "--until", "publish"])
    added = done.simulated()[len(before) :]
    assert len(added) == 8
    assert all(name.endswith("seed=3") for name in added)
    assert packs < done.packs()
    assert done.dataset("mine").seed.values.tolist() == [2, 3]
    assert not [*done.out.glob("mine/**/errors.*"), *done.out.glob("mine/**/rates.*")]


def test_a_large_study_has_few_jobs_and_is_batched_into_few_files(folder):
    folder.configure(many=SMALL | {"particles": 50, "seed": list(range(300))})
    folder.call([*PLAIN_SNAKEMAKE, "--until", "publish"])
    logs = {log.name for log in folder.out.glob("logs/many/simulate/*")}
    assert logs == {f"alpha=0.8,a=-,n={n},seed=all,cells=300.log" for n in (10, 20)}
    assert len(folder.simulated()) == 600
    assert len(folder.packs()) < 60
    alone = ss.simulate(ss.Problem(SMALL["density"], 0.8, 1.3), 20, particles=50, seed=217)
    assert np.array_equal(folder.dataset("many").loss.sel(n=20, seed=217), alone.loss)
