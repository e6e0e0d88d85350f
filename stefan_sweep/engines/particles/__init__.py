"""The N-particle system, exactly, following each path only where it comes near the front."""

from stefan_sweep.engines.particles.merge import Merger
from stefan_sweep.engines.particles.share import Share
from stefan_sweep.model.simulation import Result, Simulation


def run(simulation: Simulation, threads: int = 1, chunk_size: int | None = None) -> Result:
    share = Share(simulation, range(simulation.particles or 0), threads, chunk_size)
    with share.pool:
        return Merger(simulation, share.every_chunk).run()
