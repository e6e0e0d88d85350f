"""The groups and the neurons that several tests share."""

import numpy as np

from stefan_sweep import Problem

BANKS = {
    "groups": {
        "core": {"density": "uniform:low=0.5,high=1.5", "share": 1, "drift": 0.5},
        "periphery": {"density": "uniform:low=0.3,high=2", "share": 4, "volatility": 1.2},
    },
    "exposures": [[0.9, 0.2], [1, 0.1]],
    "alpha": 1,
    "horizon": 1,
}
NEURON = {"drift": 2, "leak": 1, "volatility": 2**0.5, "reset": 1}
SPREAD_OUT, BUNCHED = "uniform:low=0.5,high=2", "truncnorm:a=-10,b=10,loc=0.3,scale=0.03"


def neurons(density=SPREAD_OUT, alpha=0.5, horizon=1, **keys):
    return Problem(density, alpha, horizon, **NEURON | keys)


def brunel(weights=((0.1, -0.5), (0.1, -0.5)), delays=(2, 2), horizon=400):
    """Brunel's network in ms and mV."""
    inputs, weights = np.array([1000, 250]), np.array(weights)
    groups = {"E": {"share": 4, "delay": delays[0]}, "I": {"share": 1, "delay": delays[1]}}
    return Problem(
        "uniform:low=0.5,high=20", 1, horizon, leak=0.05, drift=-1, volatility=0.2**0.5, reset=10,
        refractory=2, groups=groups, exposures=inputs * weights,
        noise_exposures=inputs * weights**2,
    )  # fmt: skip
