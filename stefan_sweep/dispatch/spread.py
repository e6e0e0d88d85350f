"""One particle simulation whose chunks live on several Dask workers.

Each worker holds a range of the particles in a Dask actor. The engine's driver runs in this
process, and calls all actors once for each window of steps. It saves its counts as it goes, so
that after a worker is lost a new attempt can replay them. A network calls them at every step, and
begins again, since a replay would take as long.
"""

import logging
import pickle
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from itertools import accumulate, pairwise
from typing import Any, TypeVar

from distributed import Actor, Future

from stefan_sweep.cluster.base import Cluster, ClusterError, Resources, WorkerLostError
from stefan_sweep.dispatch.work import Failure, Outcome, timed
from stefan_sweep.engines import network
from stefan_sweep.engines.particles.chunk import Chunk
from stefan_sweep.engines.particles.driver import Driver
from stefan_sweep.engines.particles.threads import ChunksOnThreads, ThreadedChunks
from stefan_sweep.engines.particles.window import NestedRuns, combine
from stefan_sweep.model.simulation import Result
from stefan_sweep.store.checkpoints import Checkpoints
from stefan_sweep.study.cell import Cell

logger = logging.getLogger(__name__)
T = TypeVar("T")

# A broken connection shows a little before the scheduler notices that the worker is gone.
_GRACE_SECONDS = 10


class RemoteChunks:
    """The Dask actor that holds one worker's range of the particles."""

    def __init__(self, cell: Cell, particles: range, threads: int) -> None:
        simulation, division = cell.simulation, (particles, threads, cell.chunk_size)
        self.chunks: ChunksOnThreads = (
            network.threaded_chunks(simulation, *division)
            if simulation.problem.is_network
            else ThreadedChunks(NestedRuns([simulation]), *division)
        )

    def call(self, message: bytes) -> bytes:
        """Call a method on every chunk, and sum the answers here if they are tallies.

        Messages are pickled whole, which is quicker than Dask's search through their parts.
        """
        method, arguments = pickle.loads(message)
        found = self.chunks.call(method, *arguments)
        return pickle.dumps([combine(found)] if method is Chunk.scan_window and found else found)


def run_spread(
    cell: Cell, cluster: Cluster, workers: Mapping[str, Resources], saved: Checkpoints
) -> Outcome:
    """Run a cell on these workers, by address. Raises WorkerLostError if any of them leaves."""

    def all_present() -> bool:
        cluster.check()
        serving = cluster.paused if actors else ()  # a paused worker makes no new actor
        return workers.keys() <= {*cluster.workers(), *serving}

    def wait_for(future: Future) -> Any:
        try:
            return cluster.result(future, all_present)
        except Exception as error:
            deadline = time.monotonic() + _GRACE_SECONDS
            while all_present():
                if time.monotonic() > deadline:
                    raise
                time.sleep(0.1)
            raise WorkerLostError from error

    def call_chunks(method: Callable[..., T], *arguments: object) -> list[T]:
        cluster.check()  # a user's client would answer after the run has ended
        message = pickle.dumps((method, arguments))
        try:
            replies = [actor.call(message) for actor in actors]
        except (ValueError, RuntimeError) as error:  # what Dask raises for an actor that is gone
            raise WorkerLostError from error
        return [result for reply in replies for result in pickle.loads(wait_for(reply))]

    def run() -> list[Result]:
        if len(earlier := saved.load(cell.id)):
            logger.info("replay %s from %d saved counts", cell.name, len(earlier))
        with cluster.client.as_current():  # an actor finds its client this way
            actors[:] = map(wait_for, futures)
            if cell.simulation.problem.is_network:
                population = network.OnParticles(cell.simulation, call_chunks)
                return [network.NetworkDriver(cell.simulation).run(population)]
            driver = Driver(NestedRuns([cell.simulation]), call_chunks)
            return driver.run(earlier, partial(saved.save, cell.id))

    actors: list[Actor] = []
    futures: list[Future] = []
    try:
        for (address, worker), part in zip(workers.items(), _parts(cell, workers), strict=True):
            pin: dict[str, Any] = {"actor": True, "workers": [address], "pure": False}
            futures.append(cluster.client.submit(RemoteChunks, cell, part, worker.threads, **pin))
        return Outcome(timed([cell], sum(worker.threads for worker in workers.values()), run))
    except (WorkerLostError, ClusterError) as error:
        raise WorkerLostError from error
    except Exception as error:
        return Outcome.of_failure([cell], Failure.of(error))
    finally:
        for future in futures:
            with suppress(Exception):  # the cluster may have closed
                future.release()


def _parts(cell: Cell, workers: Mapping[str, Resources]) -> list[range]:
    """Divide the particles among the workers, in proportion to their memory."""
    totals = [0, *accumulate(int(worker.memory) for worker in workers.values())]
    bounds = [(cell.simulation.particles or 0) * total // totals[-1] for total in totals]
    return [range(*ends) for ends in pairwise(bounds)]
