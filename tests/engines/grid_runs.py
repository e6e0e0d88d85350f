"""Short ways to run the grid and the limit. Results are cached, so that tests share them."""

from functools import cache

from stefan_sweep.analysis.distances import Curve
from stefan_sweep.model.problem import Problem
from stefan_sweep.model.simulation import Method
from stefan_sweep.solve import solve
from tests.reference import GAMMA

SCHEMES = ["plain", "bridge"]
SMOOTH = Problem(GAMMA, 0.8, 1.3)
ONE_JUMP = Problem(GAMMA, 1.5, 0.008)
INITIAL_JUMP = Problem("exponential:mean=0.5", 1, 0.1)

# The engine's stated error in a loss or a mass, where no jump or critical density amplifies it.
QUADRATURE = 1e-9


def graded(n, grading=1.0):
    return ("n", n), ("grading", grading)


def given_times(times):
    return (("times", tuple(times)),)


def adaptive(tolerance):
    return (("tolerance", tolerance),)


@cache
def on_grid(problem, mesh, scheme="plain", **options):
    """`mesh` is n, or pairs of keys and values, which a cache can hold."""
    keys = dict(graded(mesh) if isinstance(mesh, int) else mesh)
    return solve(problem, Method("grid", scheme=scheme, **keys, **options)).result


def curve(result):
    return Curve(result.t, result.loss)


@cache
def limit_of(problem):
    return solve(problem, Method("limit"))


def limit_curve(problem):
    return limit_of(problem).curve()
