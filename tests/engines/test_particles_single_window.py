"""Runs that take one window to the horizon: small ones, and large ones on coarse meshes."""

import numpy as np
import pytest

from stefan_sweep import Problem
from stefan_sweep.engines.particles import forecast
from tests.engines.fronts import FRONTS, RUNS
from tests.engines.particle_runs import JUMP, SMOOTH, drive, plain_loss, simulation
from tests.reference import GAMMA

CALM = [
    SMOOTH,
    Problem(GAMMA, 0.3, 0.004),
    *(FRONTS[name] for name in ("melting", "running off", "zigzag", "rough", "log")),
]


@pytest.fixture
def mean_field(monkeypatch):
    """Let a million particles have the mean field that otherwise pays only for more."""
    monkeypatch.setattr(forecast, "GRID_TIME_SHARE", 10)


def assert_single_window(wanted, expected, **options):
    loss, exchanges = drive(wanted, **options)
    assert exchanges == 1
    assert np.array_equal(loss, expected)


@pytest.mark.parametrize(("name", "scheme"), RUNS)
def test_a_small_run_has_the_plain_counts_after_one_exchange_on_any_front(name, scheme):
    for n, particles in [(250, 50), (25, 1), (108, 2000)]:
        wanted = simulation(FRONTS[name], n, particles, scheme=scheme)
        assert_single_window(wanted, plain_loss(wanted), chunk_size=901)


@pytest.mark.parametrize("problem", [SMOOTH, FRONTS["jump at zero"]])
def test_a_chunk_that_does_not_fit_the_cache_is_scanned_in_parts(problem):
    wanted = simulation(problem, 3, 100_001)
    assert_single_window(wanted, plain_loss(wanted))


def test_small_runs_on_nested_meshes_share_one_exchange():
    assert drive(*(simulation(JUMP, n, 50) for n in (400, 100, 25)))[1] == 1


def test_a_large_coarse_run_takes_one_exchange():
    assert drive(simulation(SMOOTH, 25, 4_000_000))[1] == 1


@pytest.mark.usefixtures("mean_field")
@pytest.mark.parametrize("problem", CALM)
@pytest.mark.parametrize("scheme", ["plain", "bridge"])
def test_a_large_coarse_run_has_the_counts_of_many_windows_after_one_exchange(problem, scheme):
    wanted = simulation(problem, 25, 10**6, scheme=scheme)
    expected, exchanges = drive(wanted, save=lambda counts: None)  # to save, it needs windows
    assert exchanges > 1
    assert_single_window(wanted, expected, chunk_size=400_001)


@pytest.mark.parametrize("last_good_step", [0, 1, 50, 97])
def test_a_single_window_that_falls_short_changes_no_count(last_good_step):
    def misplace_the_band(*arguments):
        if len(arguments) == 1:  # the bands of the single window
            for bound in arguments[0][0][1:]:
                bound[last_good_step + 1 :] += SMOOTH.alpha

    wanted = simulation(SMOOTH, 100, 3000)
    loss, exchanges = drive(wanted, on_call=misplace_the_band)
    assert exchanges > 1
    assert np.array_equal(loss, plain_loss(wanted))


@pytest.mark.usefixtures("mean_field")
def test_no_single_window_is_tried_through_a_jump_of_a_large_run():
    calls = []
    drive(simulation(JUMP, 25, 10**6), on_call=lambda *arguments: calls.append(arguments))
    assert calls[0] == ()  # it begins as a run of many windows does, with no band
