"""With this folder on PYTHONPATH, every cell sleeps, so that one machine can be a large cluster.

SLEEP_SECONDS is a cell's mean time. Each process notes its cells' times in the folder SLEEP_NOTES.
"""

import os
import time
from pathlib import Path

import numpy as np

from stefan_sweep import engines
from stefan_sweep.dispatch import work
from stefan_sweep.engines.costs import Cost
from stefan_sweep.model.simulation import Result, Simulation
from stefan_sweep.solve import Solution
from stefan_sweep.study.cell import Cell

SECONDS = float(os.environ["SLEEP_SECONDS"])


def sleep(problem: object, simulation: Simulation, **resources: object) -> Solution:
    """Its time is off the estimate by up to a fifth, and its curve compresses as a real one."""
    random, steps = np.random.default_rng(simulation.seed), simulation.steps or 0
    began = time.time()
    time.sleep(SECONDS * random.uniform(0.8, 1.2))
    with Path(os.environ["SLEEP_NOTES"], str(os.getpid())).open("a") as notes:
        notes.write(f"{began} {time.time()}\n")
    counts = np.cumsum(random.poisson(5e6 / steps, steps + 1))
    return Solution(simulation, Result(simulation.mesh_times(), counts / 1e7))


work.solve, engines.load = sleep, lambda engine: None
Cell.cost = Cost(SECONDS, 1e6)
