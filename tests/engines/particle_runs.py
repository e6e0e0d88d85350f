"""Problems and checks that the tests of the particle engine share."""

from functools import cache
from unittest.mock import patch

import numpy as np

from stefan_sweep import Problem
from stefan_sweep.engines.particles import plain, window
from stefan_sweep.engines.particles.driver import Driver
from stefan_sweep.engines.particles.threads import ThreadedChunks
from stefan_sweep.engines.request import build_simulation
from stefan_sweep.model.schemes import SCHEMES
from stefan_sweep.solve import solve
from tests.reference import GAMMA

SMOOTH = Problem(GAMMA, 0.8, 1.3)
JUMP = Problem(GAMMA, 1.5, 0.008)
FAST_FRONT = Problem("monomial:a=8", 1.5, 1e-4)


def simulation(problem, n, particles=20_000, **keys):
    mesh = {"n": n} if n else {}
    return build_simulation(problem, {**mesh, "particles": particles, **keys})


@cache
def loss(wanted):
    return solve(wanted.problem, wanted).loss[0, 0]


@cache
def plain_loss(wanted):
    """The loss from stepping every particle."""
    return plain.run(wanted).loss


def assert_same_counts(*simulations, reference=plain_loss, **resources):
    """Solve runs on nested meshes together, and hold each to the reference's loss on its mesh.

    A small run takes a single window, so it is solved once more in the windows of a large one.
    """
    finest, coarser = simulations[0], [each.n for each in simulations[1:]]
    is_small = finest.particles * sum(each.steps for each in simulations) <= window.SMALL_RUN
    for largest_small_run in (window.SMALL_RUN, 0)[: 1 + is_small]:
        with patch.object(window, "SMALL_RUN", largest_small_run):
            found = solve(finest.problem, finest, coarser=coarser, **resources)
        for wanted, solution in zip(simulations, (found, *found.coarser), strict=True):
            assert np.array_equal(solution.loss[0, 0], reference(wanted)), wanted.n


def drive(*simulations, chunk_size=None, on_call=lambda *arguments: None, **options):
    """Run the driver as a spread cell does. Returns the finest loss, and counts the exchanges."""
    runs, calls = window.NestedRuns(simulations), []
    chunks = ThreadedChunks(runs, range(runs.particles), 1, chunk_size)

    def call_chunks(method, *arguments):
        calls.append(on_call(*arguments))
        return chunks.call(method, *arguments)

    return Driver(runs, call_chunks).run(**options)[0].loss, len(calls)


def assert_replays(wanted, steps, chunk_size):
    """A run that is given its first counts ends as without them, and wrong ones do no harm."""
    lag = SCHEMES[wanted.scheme].lag
    counts = np.rint(loss(wanted)[lag:][:steps] * wanted.particles).astype(int)
    for earlier in (counts, counts + 3):
        assert np.array_equal(
            drive(wanted, chunk_size=chunk_size, earlier=earlier)[0], loss(wanted)
        )
