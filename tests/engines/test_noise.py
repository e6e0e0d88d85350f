"""The noise of one seed, against the spread over many."""

from dataclasses import replace

import numpy as np
import pytest

from stefan_sweep.engines import noise
from stefan_sweep.model.problem import Problem
from stefan_sweep.model.simulation import Simulation
from tests.reference import GAMMA
from tests.solving import solved

SEEDS = 150
# What docs/methods.md states of the estimate.
WITHIN = 0.25


@pytest.mark.parametrize(
    ("density", "alpha", "horizon", "particles", "drawn"),
    [
        (GAMMA, 0.8, 1.3, 10**6, False),
        (GAMMA, 1.5, 0.008, 10**7, False),
        (GAMMA, 1.5, 0.008, 10**4, False),
        ("exponential:mean=0.9", 1, 1e-3, 10**4, False),
        ("monomial:a=8", 1.5, 1e-4, 10**7, False),
        ("monomial:a=8", 1, 1e-4, 10**4, True),
    ],
)
def test_the_estimate_agrees_with_many_seeds(
    density, alpha, horizon, particles, drawn, monkeypatch
):
    run = Simulation(
        "binomial", problem=Problem(density, alpha, horizon), n=100, particles=particles
    )
    losses = np.array([solved(replace(run, seed=1000 + k)).loss for k in range(SEEDS)])
    widest = losses[:, losses.std(axis=0).argmax()]
    spread, kurtosis = (
        widest.std(ddof=1),
        ((widest - widest.mean()) ** 4).mean() / widest.var() ** 2,
    )

    def sampling_error(seeds):
        return np.sqrt((kurtosis - 1) / (4 * seeds))

    if drawn:  # so many that a displaced run, which is 1.9 times too large here, would fail
        monkeypatch.setattr(noise, "_SEEDS", SEEDS)
    allowed = (
        3 * np.sqrt(2) * sampling_error(SEEDS) if drawn else WITHIN + 3 * sampling_error(SEEDS)
    )
    assert noise.mean_and_deviation(run)[1].max() == pytest.approx(spread, rel=allowed)
