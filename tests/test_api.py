"""The public functions for one problem, and for opening results."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import scipy.special
import xarray as xr

import stefan_sweep
from stefan_sweep import (
    InputError,
    Problem,
    fit_rate,
    limit,
    m1_distance,
    open_results,
    open_study,
    simulate,
    sup_distance,
)

GAMMA = "gamma:shape=1.5,scale=0.5"
SMOOTH = Problem(GAMMA, alpha=0.8, horizon=1.3)
JUMPING = Problem(GAMMA, alpha=1.5, horizon=0.008)
STUDIES = ["jump", "mine", "uneven"]

pytestmark = pytest.mark.filterwarnings("error")


def steps(t, loss):
    return xr.DataArray(np.array(loss, float), {"t": t}, "t")


def test_every_public_name_is_there_and_importing_them_is_put_off():
    assert all(getattr(stefan_sweep, name) for name in stefan_sweep.__all__)
    script = "import sys, stefan_sweep; sys.exit('numpy' in sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True, timeout=60)


def test_a_simulation_is_labelled_and_described():
    run = simulate(SMOOTH, n=10, engine="binomial", particles=1e7, seed=4, field=[0.65])
    assert run.loss.dims == ("t",) and run.temperature.dims == ("field_t", "x")
    assert [run[name].item() for name in ("alpha", "n", "particles", "seed")] == [0.8, 10, 1e7, 4]
    assert all(variable.attrs["description"] for variable in run.variables.values())


@pytest.mark.parametrize(
    ("make", "names"),
    [
        (
            lambda: simulate(replace(SMOOTH, correlation=0.5), 10, engine="grid", field=[0.65]),
            "loss front common_noise temperature final_loss largest_rise largest_rise_t",
        ),
        (
            lambda: limit(JUMPING),
            "loss front jump_t jump_size jump_t_error first_jump_t first_jump_size limit_error "
            "solved_until final_loss",
        ),
    ],
)
def test_a_result_has_its_variables_in_order_and_may_be_changed_in_place(make, names):
    changed, expected = make(), make().copy(deep=True)
    assert list(changed.data_vars) == names.split() and "t" in changed.xindexes
    for name, variable in changed.variables.items():
        variable.attrs.clear()
        if name not in changed.xindexes:
            variable.values[...] = 7
    xr.testing.assert_identical(make(), expected)


def test_an_unknown_keyword_is_pythons_own_error():
    with pytest.raises(TypeError, match="unexpected keyword argument 'sead'"):
        simulate(SMOOTH, 10, sead=1)


def test_python_the_command_and_the_sweep_give_the_same_numbers(command, small_run):
    stored = open_study(small_run / "out", "mine").sel(a=2, alpha=0.5, n=50, seed=3)
    problem = Problem({"kind": "monomial", "a": stored.a}, stored.alpha, stored.horizon)
    run = simulate(problem, stored.n, particles=stored.particles, seed=stored.seed)
    assert run.loss.values.tolist() == stored.loss.sel(t=run.t).values.tolist()
    flags = "--density monomial:a=2 --alpha 0.5 --horizon 1e-4 --n 50 --seed 3"
    rows = command("simulate", *flags.split()).out.splitlines()[1:]
    assert [float(row.split(",")[1]) for row in rows] == run.loss.values.tolist()


def test_distances_and_rates_are_those_of_the_sweep(small_run):
    stored, solution = open_study(small_run / "out", "jump").sel(reference="limit"), limit(JUMPING)
    assert solution.jump_t.values.tolist() == stored.jump_t.values.tolist()
    runs = {n: simulate(JUMPING, n, engine="grid") for n in stored.n.values}
    for metric, distance in {"sup": sup_distance, "m1": m1_distance}.items():
        errors = {n: distance(run, solution) for n, run in runs.items()}
        assert list(errors.values()) == pytest.approx(stored.error.sel(metric=metric).values)
        assert fit_rate(errors).rate.item() == pytest.approx(stored.rate.sel(metric=metric).item())


def test_a_rate_over_seeds_has_the_sweeps_interval(small_run):
    stored = open_study(small_run / "out", "mine")
    names = ["rate", "rate_low", "rate_high", "rate_bends"]
    xr.testing.assert_allclose(fit_rate(stored.error), stored[names])


def test_a_late_jump_is_far_in_the_sup_norm_and_near_in_m1():
    early, late = steps([0, 0.5, 1], [0, 0.8, 0.8]), steps([0, 0.51, 1], [0, 0.8, 0.8])
    assert sup_distance(early, late) == 0.8
    assert m1_distance(early, late) == pytest.approx(0.01)


def test_a_run_from_a_dataset_is_measured_without_its_padding(small_run):
    stored = open_study(small_run / "out", "uneven").sel(horizon=0.1, n=4)
    error = stored.error.sel(metric="sup").item()
    assert sup_distance(stored.loss, stored.grid_loss) == error


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Problem(GAMMA, 1, -1), "horizon = -1"),
        (lambda: simulate(SMOOTH), "n is missing"),
        (lambda: simulate(SMOOTH, 2.5), "n = 2.5"),
        (lambda: simulate(SMOOTH, [10, 20]), r"n = \[10, 20\]"),
        (lambda: simulate(SMOOTH, 10, engine="grid", seed=1), "seed = 1"),
        (lambda: simulate(SMOOTH, 10, particles=1e14), "memory"),
        (lambda: simulate(SMOOTH, 10, engine="grid", threads=2), "threads = 2"),
        (lambda: Problem(GAMMA, np.ma.masked, 1), "alpha has a masked value"),
        (lambda: limit(SMOOTH, times=pd.DataFrame([0.1, 0.2])), "times is a whole table"),
        (lambda: fit_rate({25: 0.1, 50: pd.NA}), "not all numbers"),
        (lambda: simulate(GAMMA, 10), r"Problem\("),
        (lambda: limit(GAMMA), r"Problem\("),
        (lambda: sup_distance(steps([0, 1], [0, 1]), steps([0, 2], [0, 1])), "one horizon"),
        (lambda: m1_distance(steps([0, 1], [1, 0]), steps([0, 1], [0, 1])), "decrease"),
        (lambda: m1_distance(np.zeros(3), np.zeros(3)), "xarray"),
        (lambda: sup_distance(*[steps([0, 1], [0, 1]).expand_dims(n=2)] * 2), "Select one run"),
        (lambda: fit_rate({25: 0.1}), "two or more"),
        (lambda: fit_rate([0.2, 0.1]), "for each n"),
        (lambda: open_results("absent"), "no finished study"),
    ],
)
def test_a_wrong_argument_is_an_input_error(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_the_tree_holds_each_study_as_plain_xarray_opens_it(small_run):
    tree = open_results(small_run / "out")
    assert list(tree.children) == STUDIES
    for study in STUDIES:
        plain = xr.open_zarr(small_run / "out" / study / "dataset.zarr", chunks=None)
        xr.testing.assert_identical(tree[study].to_dataset(), plain)


def test_an_unknown_study_is_refused_with_the_known_ones(small_run):
    with pytest.raises(InputError, match="jump, mine, uneven"):
        open_study(str(small_run / "out"), "other")


def test_pandas_gets_the_rows_of_the_csv(small_run):
    frame = open_study(small_run / "out", "mine").error.to_series()
    written = pd.read_csv(small_run / "out/mine/errors.csv")
    assert frame.tolist() == pytest.approx(written["error"].tolist(), rel=1e-10)
    assert [*frame.index.names, "error"] == list(written)


@pytest.mark.parametrize("study", STUDIES)
def test_a_study_survives_netcdf(small_run, tmp_path, study):
    dataset = open_study(small_run / "out", study)
    dataset.to_netcdf(tmp_path / "study.nc", engine="scipy")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "study.nc", engine="scipy"), dataset)


def test_a_studys_limit_is_measured_as_the_solution_is(small_run):
    study = open_study(small_run / "out", "jump")
    stored, run = study[["limit_t", "limit_loss"]], study.sel(n=100)
    for metric, distance in (("sup", sup_distance), ("m1", m1_distance)):
        assert distance(stored, limit(JUMPING)) == 0
        assert distance(run, stored) == pytest.approx(run.error.sel(metric=metric).item())
    with pytest.raises(InputError, match="limit_t"):
        sup_distance(run, study.limit_loss)
    with pytest.raises(InputError, match="has no loss"):
        sup_distance(run, study[["error"]])


def test_the_trees_studies_are_measured_as_datasets_are(small_run):
    node, dataset = open_results(small_run / "out")["jump"], open_study(small_run / "out", "jump")
    first, last = dataset.n.values[[0, -1]]
    for distance in (sup_distance, m1_distance):
        expected = distance(dataset.loss.sel(n=first), dataset.loss.sel(n=last))
        assert distance(node.sel(n=first), node.sel(n=last)) == expected > 0


def test_an_engine_without_threads_may_be_asked_for_one(command):
    run = simulate(SMOOTH, 4, engine="grid")
    xr.testing.assert_identical(simulate(SMOOTH, 4, engine="grid", threads=1), run)
    flags = f"--density {GAMMA} --alpha 0.8 --horizon 1.3 --n 4 --engine grid --threads 1"
    assert command("simulate", *flags.split()).out.split(",")[-1] == f"{run.final_loss.item()}\n"


def test_a_callers_handling_of_underflow_neither_stops_a_run_nor_is_changed():
    def results():
        problem = Problem("monomial:a=2", 1, 1e-4)
        far = Problem((lambda x: np.exp(-x), (0, np.inf)), 0.5, 1e-4)
        return [simulate(problem, 10, engine="grid"), limit(problem), limit(far)]

    with np.errstate(all="raise"), scipy.special.errstate(all="raise"):
        found = results()
        assert {*np.geterr().values(), *scipy.special.geterr().values()} == {"raise"}
    for strict, usual in zip(found, results(), strict=True):
        xr.testing.assert_identical(strict, usual)
