import pickle

import pytest

from stefan_sweep.basics.errors import InputError
from stefan_sweep.model.problem import Problem
from stefan_sweep.model.simulation import Simulation


@pytest.mark.parametrize(
    "density, alpha, front",
    [
        ("exponential:mean=0.5", 1, 0.7968121),
        ("exponential:mean=1", 2, 2 * 0.7968121),
        ("uniform:high=0.5", 1, 1),
        ("uniform:high=1", 1, 1),
        ("0.3*uniform:high=0.1+0.7*uniform:low=2,high=3", 1, 0.3),
        ("0.3*uniform:high=0.3+0.7*uniform:low=2,high=3", 1, 0.3),
    ],
)
def test_a_density_at_or_above_critical_jumps_at_time_zero(density, alpha, front):
    assert Problem(density, alpha, 1).initial_front == pytest.approx(front, abs=1e-7)


@pytest.mark.parametrize(
    "density",
    [
        "gamma:shape=1.5,scale=0.1",
        "gamma:shape=1.02,scale=0.1",
        "gamma:shape=1.000001,scale=0.1",
        "weibull_min:c=1.001,scale=0.1",
        "0.5*gamma:shape=1.001,scale=0.1+0.5*exponential:mean=1",
        "lognorm:s=19",
        "monomial:a=0.001",
        "monomial:a=1",
        "monomial:a=8",
        "exponential:mean=0.7",
        "expon:scale=0.7",
        "uniform:low=1e-6,high=0.1",
        "0.5*monomial:a=8+0.5*monomial:a=4",
    ],
)
def test_a_density_that_starts_below_critical_does_not_jump(density):
    assert Problem(density, 0.7, 1).initial_front == 0


@pytest.mark.parametrize(
    ("density", "alpha"),
    [
        ("gamma:shape=0.5,scale=100", 0.1),
        ("gamma:shape=0.9,scale=1", 1e-3),
        # SciPy gives these an f of 0 at 0.
        ("betaprime:a=1,b=3", 1),
        ("powerlaw:a=0.6", 0.5),
        # And these an F of 0 beside it.
        ("truncnorm:a=-1,b=5,loc=1", 3.6),
        ("foldnorm:c=1", 2.5),
        ("pareto:b=2,loc=-1", 1),
        ("tukeylambda:lam=4,loc=0.25", 1.2),
    ],
)
def test_a_density_that_starts_above_critical_jumps_to_where_its_mass_runs_short(density, alpha):
    problem = Problem(density, alpha, 1)
    front = problem.initial_front
    assert front > 0 and problem.density.cdf(front / 2) > front / 2 / alpha
    assert problem.density.cdf(front) == pytest.approx(front / alpha, rel=1e-10, abs=0)


def test_a_problem_checks_its_numbers_and_compares_by_value():
    assert Problem("monomial:a=2", "1", "1e-4") == Problem({"kind": "monomial", "a": 2.0}, 1, 1e-4)
    with pytest.raises(InputError, match=r"^horizon = -1"):
        Problem("monomial:a=2", 1, -1)


@pytest.mark.parametrize("grading", [1, 1.7, 2])
def test_meshes_n_and_2n_share_their_times_exactly(grading):
    problem = Problem("monomial:a=2", 1, 1.3)
    meshes = (
        Simulation("grid", problem=problem, n=n, grading=grading, restart=0.1) for n in (25, 50)
    )
    coarse, fine = (mesh.mesh_times() for mesh in meshes)
    assert (coarse == fine[::2]).all()
    assert coarse[[0, -1]].tolist() == [0.1, 1.3]
    assert coarse[5] == pytest.approx(0.1 + 1.2 * 0.2**grading)


def test_a_given_mesh_keeps_its_times():
    mesh = Simulation("grid", problem=Problem("monomial:a=2", 1, 1), times=(0, 0.1, 1))
    assert (mesh.steps, mesh.mesh_times().tolist()) == (2, [0, 0.1, 1])


def test_a_pickled_problem_makes_its_front_anew():
    """That of an earlier release has other fields."""
    problem = Problem("point:x=1", 0.5, 1, feedback="log")
    front, vars(problem)["front"] = problem.front, "of another release"
    assert pickle.loads(pickle.dumps(problem)).front == front
