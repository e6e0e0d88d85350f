"""The system of N particles, exactly, following each path only where it comes near the front.

Read `plain` first. It is the scheme in a page of NumPy, and all the rest gives the same counts with
less work. Then read `window`, which says how the work is divided. From the top down:

    driver       leads a run from one window of steps to the next
    history      finds one mesh's true front from the counts of all particles
    forecast     guesses a band for the front in the next window
    window       what the driver and the chunks of particles tell each other
    threads      splits the particles into chunks, and runs these on threads
    chunk        keeps one chunk's particles between windows
    plan         lists the nodes of the tree to visit in a window
    scan         the kernel, which takes particles through a plan
    batch        the part of the kernel that skips nodes, and draws paths in the others
    losses       the part of the kernel that compares positions with the band
    tree         the Brownian tree's shape, and when a node may be skipped

The random numbers come from `engines/randomness.py`.
docs/methods.md, "particles", has the method and its approximations.
"""

from collections.abc import Sequence

from stefan_sweep.engines.particles.driver import Driver
from stefan_sweep.engines.particles.threads import ThreadedChunks
from stefan_sweep.engines.particles.window import NestedRuns
from stefan_sweep.model.simulation import Result, Simulation


def run_nested(
    simulations: Sequence[Simulation], threads: int = 1, chunk_size: int | None = None
) -> list[Result]:
    """Run simulations on nested meshes, given finest first, in one pass over their shared paths."""
    runs = NestedRuns(simulations)
    chunks = ThreadedChunks(runs, range(runs.particles), threads, chunk_size)
    with chunks.executor:
        results = Driver(runs, chunks.call).run()
    chunks.buffers.release()
    return results
