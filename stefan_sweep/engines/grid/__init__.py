"""The scheme with infinitely many particles."""

from stefan_sweep.engines.grid.start import Start
from stefan_sweep.engines.grid.stepping import Continuum, run_on_fixed_mesh
from stefan_sweep.model.simulation import Result, Simulation


def run(simulation: Simulation) -> Result:
    problem = simulation.problem
    start, loss = Start.after_initial_jump(problem), problem.density.cdf(problem.initial_front)
    return run_on_fixed_mesh(simulation, start, Continuum(float(loss)))
