"""The scheme with infinitely many particles."""

from stefan_sweep.engines.grid.adaptive import run_on_adaptive_mesh
from stefan_sweep.engines.grid.restart import restart_from_limit
from stefan_sweep.engines.grid.start import Start
from stefan_sweep.engines.grid.stepping import Continuum, Stepper, run_on_fixed_mesh
from stefan_sweep.model.simulation import Result, Simulation


def run(simulation: Simulation) -> Result:
    problem = simulation.problem
    if simulation.restart:
        start, loss, felt = restart_from_limit(problem, simulation.restart)
    else:
        start = Start.after_initial_jump(problem)
        loss, felt = float(problem.density.cdf(start.front)), 0.0
    stepper = Stepper(simulation, start, Continuum(loss), felt)
    if simulation.tolerance:
        result = run_on_adaptive_mesh(simulation, stepper, simulation.tolerance)
    else:
        result = run_on_fixed_mesh(simulation, stepper)
    if simulation.restart and problem.delay:
        result.diagnostics["felt_at_start"] = felt
    return result
