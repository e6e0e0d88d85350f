"""The grid engine: a scheme with N = ∞, run on the survivors' density in place of particles.

Start with `stepping`. Each file rests on those below it. docs/methods.md, "`grid`", has the method.

    even          a quicker way to whole runs with common noise, on evenly spaced points
    observed      the chance of each period's defaults along a loss that was seen, for a fit
    walk          steps along such a loss
    meshes        a run over a fixed mesh, or over one that is chosen as the run goes
    stepping      one step of a scheme: who is lost, and where the front goes
    cascade       the fixed point that a step of the implicit scheme must find
    survivors     the survivors' density along a given front, at a constant cost for each step
    front_peaks   where a front that has fallen back has been
    start         the survivors at the first mesh time, after the jump at time zero or a restart
    panels        a density as piecewise polynomials, and the integrals of a Brownian step
"""

import math

from stefan_sweep.engines import costs
from stefan_sweep.engines.grid import even
from stefan_sweep.engines.grid.meshes import run_on_adaptive_mesh, run_on_fixed_mesh
from stefan_sweep.engines.grid.start import after_initial_jump, restart_from_limit
from stefan_sweep.engines.grid.stepping import Population, Stepper
from stefan_sweep.model.front import Forcing
from stefan_sweep.model.initial_jump import UNDRAWN
from stefan_sweep.model.simulation import Result, Simulation


def run(simulation: Simulation) -> Result:
    """Compute the loss of infinitely many particles on the simulation's mesh.

    Common noise makes the panels slow, and such runs come in thousands. So they take the even grid,
    if it serves, which gives the same numbers to about 1e-12.
    """
    if not (simulation.problem.correlation and costs.suits_even_grid(simulation)):
        return run_on_panels(simulation)
    forcing = simulation.forcing()
    (loss,) = even.losses(
        simulation, forcing.external_shift[None], forcing.delay_weights, even.FINE
    )
    if math.isnan(loss[-1]):
        return run_on_panels(simulation, forcing)
    return Result(simulation.mesh_times(), loss)


def run_on_panels(simulation: Simulation, forcing: Forcing | None = None) -> Result:
    """Run any scheme on any mesh. A repeat gives its own `forcing`."""
    problem, restart = simulation.problem, simulation.restart
    start = restart_from_limit(problem, restart) if restart else after_initial_jump(problem)
    stepper = Stepper(simulation, start, Population(start.loss))
    if simulation.tolerance:
        result = run_on_adaptive_mesh(simulation, stepper, simulation.tolerance)
    else:
        result = run_on_fixed_mesh(simulation, stepper, forcing)
    if restart and problem.front.delay:
        result.diagnostics["felt_at_start"] = start.delayed_loss
    if start.warning:
        result.diagnostics["warning"] = start.warning
    return result


def run_population(
    simulation: Simulation, population: Population, forcing: Forcing | None = None
) -> Result:
    """Run a finite population on a fixed mesh, from before the jump at time zero."""
    problem = simulation.problem
    start = after_initial_jump(problem)
    if problem.initial_front >= abs(problem.front.alpha) * UNDRAWN > 0:
        population.lose(start.loss)
    return run_on_fixed_mesh(simulation, Stepper(simulation, start, population), forcing)
