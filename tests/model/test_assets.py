import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtr

from stefan_sweep import (
    InputError,
    Problem,
    StefanSweepWarning,
    estimate,
    simulate,
    threshold,
)
from stefan_sweep.study.config import read_config

BANKS = {"density": "point:x=1", "alpha": 1, "horizon": 1}


def cells(**keys):
    return list(read_config({"studies": {"s": BANKS | {"n": 2} | keys}}, None).cells)


@pytest.mark.parametrize(("square", "root"), [(0.09, 0.3), (0.49, 0.7), (0.0049, 0.07), (0, 0)])
def test_an_asset_correlation_has_the_cells_of_its_root(square, root):
    assert cells(asset_correlation=square) == cells(correlation=root)
    own = {"a": {"asset_correlation": square}}, {"a": {"correlation": root}}
    assert cells(groups=own[0]) == cells(groups=own[1])


def test_results_and_copies_keep_the_key_that_was_given():
    problem = pickle.loads(pickle.dumps(Problem(**BANKS, asset_correlation=0.09)))
    run = simulate(replace(problem, alpha=0.5), 2, engine="grid")
    assert run.asset_correlation == 0.09 and "correlation" not in run.coords
    assert replace(problem, asset_correlation=0.25).correlation == 0.5
    assert replace(problem, asset_correlation=None) == Problem(**BANKS)
    assert replace(Problem(**BANKS), asset_correlation=0.09) == problem


def test_an_estimate_is_that_of_the_root():
    asked = {"particles": 10, "precision": 0.2}
    by_square = estimate(Problem(**BANKS, asset_correlation=0.09), **asked)
    by_root = estimate(Problem(**BANKS, correlation=0.3), **asked)
    assert by_square.final_loss_mean.item() == by_root.final_loss_mean.item()


def test_giving_both_is_refused_everywhere(command):
    both = {"correlation": 0.3, "asset_correlation": 0.09}
    for give in (
        lambda: Problem(**BANKS, **both),
        lambda: replace(Problem(**BANKS, asset_correlation=0.09), correlation=0),
        lambda: Problem(**BANKS, groups={"a": both}),
        lambda: cells(**both | {"correlation": 0}),
        lambda: cells(correlation=0.3, cases=[{"asset_correlation": 0.09}]),
    ):
        with pytest.raises(InputError, match="both are given"):
            give()
    flags = [f"--{key.replace('_', '-')}={value}" for key, value in (BANKS | both).items()]
    assert command("simulate", *flags, "--n", 2).refuses("both are given")


def test_a_tail_from_smoothed_distances_gets_a_warning_and_a_small_width_mends_it(
    tmp_path, recwarn
):
    distances = np.array([1.8, 2.2, 2.5, 2.6, 2.9, 3, 3.3, 3.6, 4, 4.5, 5, 6])
    np.savetxt(path := tmp_path / "banks.csv", distances)
    density = {"kind": "samples", "path": str(path)}
    found = estimate(Problem(density | {"bin_width": 0.01}, 0, 1))
    # The polygon adds a variance of h²/3 to a start, which moves this chance by 1e-4 of itself.
    assert found.final_loss_mean == pytest.approx(2 * ndtr(-distances).mean(), rel=1e-3)
    assert not recwarn
    with pytest.warns(StefanSweepWarning, match="give the density a small bin_width"):
        estimate(Problem(density, 0, 1))


def test_a_refusal_names_the_key_that_was_given():
    with pytest.raises(InputError, match=r"^asset_correlation leaves no threshold"):
        threshold(Problem("point:x=1", 1, 1, asset_correlation=0.2), "drift", (0, 1))
