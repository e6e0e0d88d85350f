"""Short ways to run the grid engine and the limit, for the tests of both grid-based engines."""

from functools import cache

from stefan_sweep.analysis.distances import Curve
from stefan_sweep.engines import grid, limit
from stefan_sweep.model.problem import Problem
from stefan_sweep.model.simulation import Simulation
from tests.reference import GAMMA

SCHEMES = ["plain", "bridge"]
SMOOTH = Problem(GAMMA, 0.8, 1.3)
ONE_JUMP = Problem(GAMMA, 1.5, 0.008)
INITIAL_JUMP = Problem("exponential:mean=0.5", 1, 0.1)

# The engine's stated error in a loss or a mass, where no jump or critical density amplifies it.
QUADRATURE = 1e-9


def mesh_keys(mesh):
    keys = {"n": mesh} if isinstance(mesh, int) else vars(mesh)
    return {"times" if name == "points" else name: value for name, value in keys.items()}


@cache
def on_grid(problem, mesh, scheme="plain", restart=0.0, **options):
    keys = mesh_keys(mesh) | options
    return grid.run(Simulation(problem, "grid", scheme=scheme, restart=restart, **keys))


def curve(result):
    return Curve(result.t, result.loss)


@cache
def limit_curve(problem):
    result = limit.run(Simulation(problem, "limit"))
    return Curve(result.t, result.loss, linear=True)
