"""One particle simulation whose chunks live on several Dask workers."""

import logging
import pickle
import time
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from itertools import accumulate, pairwise
from typing import Any

from stefan_sweep.cluster.base import Cluster, ClusterError, Room, WorkerLostError
from stefan_sweep.dispatch.work import Failure, Outcome, timed
from stefan_sweep.engines.particles.merge import Merger
from stefan_sweep.engines.particles.notes import combine
from stefan_sweep.engines.particles.share import Share
from stefan_sweep.engines.particles.steps import Ladder
from stefan_sweep.model.simulation import Result
from stefan_sweep.store.checkpoints import Checkpoints
from stefan_sweep.study.cell import Cell

logger = logging.getLogger(__name__)

# A broken connection shows a little before the scheduler notices that the worker is gone.
_GRACE_SECONDS = 10


class RemoteShare:
    """A Dask actor. Messages are pickled whole, which is quicker than Dask's walk through them."""

    def __init__(self, cell: Cell, particles: range, threads: int) -> None:
        self.share = Share(Ladder([cell.simulation]), particles, threads, cell.chunk_size)

    def every_chunk(self, message: bytes) -> bytes:
        method, *arguments = pickle.loads(message)
        results = self.share.every_chunk(method, *arguments)
        return pickle.dumps([combine(results)] if method == "advance" and results else results)


def run_spread(
    cell: Cell, cluster: Cluster, workers: Mapping[str, Room], saved: Checkpoints
) -> Outcome:
    """Raises WorkerLostError if a worker leaves, or the whole cluster does."""

    def present() -> bool:
        cluster.check()
        serving = cluster.paused if actors else ()  # a paused worker makes no new actor
        return workers.keys() <= {*cluster.workers(), *serving}

    def wait_for(future: Any) -> Any:
        try:
            return cluster.result(future, present)
        except Exception as error:
            deadline = time.monotonic() + _GRACE_SECONDS
            while present():
                if time.monotonic() > deadline:
                    raise
                time.sleep(0.1)
            raise WorkerLostError from error

    def every_chunk(*call: Any) -> list[Any]:
        cluster.check()  # a user's client would answer after the run has ended
        message = pickle.dumps(call)
        try:
            replies = [actor.every_chunk(message) for actor in actors]
        except (ValueError, RuntimeError) as error:  # Dask's words for an actor that is gone
            raise WorkerLostError from error
        return [result for reply in replies for result in pickle.loads(wait_for(reply))]

    def run() -> list[Result]:
        if len(known := saved.load(cell.id)):
            logger.info("replay %s from %d saved counts", cell.name, len(known))
        with cluster.client.as_current():  # an actor finds its client this way
            actors[:] = map(wait_for, futures)
            merger = Merger(Ladder([cell.simulation]), every_chunk)
            return merger.run(known, partial(saved.save, cell.id))

    actors: list[Any] = []
    futures: list[Any] = []
    try:
        for (address, worker), part in zip(workers.items(), _parts(cell, workers), strict=True):
            place: dict[str, Any] = {"actor": True, "workers": [address], "pure": False}
            futures.append(cluster.client.submit(RemoteShare, cell, part, worker.threads, **place))
        return Outcome(timed([cell], sum(worker.threads for worker in workers.values()), run))
    except (WorkerLostError, ClusterError) as error:
        raise WorkerLostError from error
    except Exception as error:
        return Outcome.of_failure([cell], Failure.of(error))
    finally:
        for future in futures:
            with suppress(Exception):  # the cluster may have closed
                future.release()


def _parts(cell: Cell, workers: Mapping[str, Room]) -> list[range]:
    """Each worker's particles, in proportion to its memory."""
    totals = [0, *accumulate(int(worker.memory) for worker in workers.values())]
    cuts = [(cell.simulation.particles or 0) * total // totals[-1] for total in totals]
    return [range(*ends) for ends in pairwise(cuts)]
