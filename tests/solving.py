"""Short ways to call `solve`, for the tests of single runs."""

from stefan_sweep.solve import solve


def solved(simulation, threads=1, chunk_size=None):
    """The engine's result, whose arrays have no axes for repeats and groups."""
    return solve(simulation.problem, simulation, threads=threads, chunk_size=chunk_size).result


def solved_nested(simulations, **resources):
    """The results of runs that differ only in n, finest first."""
    finest, *others = simulations
    found = solve(finest.problem, finest, coarser=[each.n for each in others], **resources)
    return [each.result for each in (found, *found.coarser)]
