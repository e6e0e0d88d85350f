"""Coarse runs that take one window to the horizon."""

import numpy as np
import pytest

from stefan_sweep import Problem
from stefan_sweep.engines.particles import forecast, guide, leap, plain
from stefan_sweep.engines.particles.merge import Merger
from stefan_sweep.engines.request import build_simulation
from tests.engines.fronts import FRONTS
from tests.reference import GAMMA
from tests.solving import solved

SMOOTH = Problem(GAMMA, 0.8, 1.3)
CALM = [
    SMOOTH,
    Problem(GAMMA, 0.3, 0.004),
    *(FRONTS[name] for name in ("melting", "running off", "zigzag", "rough", "log")),
]


@pytest.fixture
def leaps(monkeypatch):
    """Small runs may leap too. For each that does, this gains whether it got to the end."""
    monkeypatch.setattr(guide, "WORTH_SHARE", 10)
    monkeypatch.setattr(forecast, "_MOST_NOTED", 10)
    monkeypatch.setattr(leap, "FEWEST_PARTICLES", 0)
    monkeypatch.setattr(leap, "_AWAKE_IN_CACHE", 3001)
    ends, real = [], Merger._leap

    def watched(merger):
        has_ended = real(merger)
        ends.extend([has_ended] * len(merger.rungs))
        return has_ended

    monkeypatch.setattr(Merger, "_leap", watched)
    return ends


@pytest.mark.parametrize("problem", CALM)
@pytest.mark.parametrize("scheme", ["plain", "bridge"])
@pytest.mark.parametrize("n", [3, 25, 100, 108])
def test_a_leap_has_the_counts_of_stepping_every_particle(problem, scheme, n, leaps):
    wanted = build_simulation(problem, {"n": n, "particles": 40_000, "scheme": scheme})
    found = solved(wanted, threads=2, chunk_size=17_001)
    assert leaps == [True]
    assert np.array_equal(found.loss, plain.run(wanted).loss)


@pytest.mark.parametrize("last_good_step", [0, 1, 50, 97])
def test_a_leap_that_falls_short_changes_no_count(last_good_step, leaps, monkeypatch):
    def misplaced(ladder, real=leap.band_to_the_end):
        band = real(ladder)
        for bound in (band.floor, band.ceiling):
            bound[last_good_step + 1 :] += 0.2
        return band

    monkeypatch.setattr(leap, "band_to_the_end", misplaced)
    wanted = build_simulation(SMOOTH, {"n": 100, "particles": 40_000})
    assert np.array_equal(solved(wanted).loss, plain.run(wanted).loss)
    assert leaps == [False]


def test_no_leap_is_tried_through_a_jump(leaps):
    solved(build_simulation(Problem(GAMMA, 1.5, 0.008), {"n": 400, "particles": 10**5}))
    assert not leaps
