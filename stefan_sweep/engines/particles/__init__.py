"""The N-particle system, exactly, following each path only where it comes near the front."""

from collections.abc import Sequence

from stefan_sweep.engines.particles.merge import Merger
from stefan_sweep.engines.particles.share import Share
from stefan_sweep.engines.particles.steps import Ladder
from stefan_sweep.model.simulation import Result, Simulation


def run_nested(
    simulations: Sequence[Simulation], threads: int = 1, chunk_size: int | None = None
) -> list[Result]:
    ladder = Ladder(simulations)
    share = Share(ladder, range(ladder.finest.particles or 0), threads, chunk_size)
    with share.pool:
        results = Merger(ladder, share.every_chunk).run()
    share.loan.give_back()
    return results
