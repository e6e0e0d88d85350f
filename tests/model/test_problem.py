import pytest
from scipy import optimize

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


def test_an_unbounded_density_jumps_to_where_its_mass_runs_short():
    problem = Problem("gamma:shape=0.5,scale=100", 0.1, 1)
    root = optimize.brentq(lambda x: problem.density.cdf(x) - x / 0.1, 1e-9, 0.1, xtol=1e-18)
    assert problem.initial_front == pytest.approx(root, rel=1e-10)


def test_a_problem_checks_its_numbers_and_compares_by_value():
    assert Problem("monomial:a=2", "1", "1e-4") == Problem({"kind": "monomial", "a": 2.0}, 1, 1e-4)
    with pytest.raises(InputError, match=r"^alpha = -1"):
        Problem("monomial:a=2", -1, 1)


@pytest.mark.parametrize("grading", [1, 1.7, 2])
def test_meshes_n_and_2n_share_their_times_exactly(grading):
    problem = Problem("monomial:a=2", 1, 1.3)
    meshes = (Simulation(problem, "grid", n=n, grading=grading, restart=0.1) for n in (25, 50))
    coarse, fine = (mesh.mesh_times() for mesh in meshes)
    assert (coarse == fine[::2]).all()
    assert coarse[[0, -1]].tolist() == [0.1, 1.3]
    assert coarse[5] == pytest.approx(0.1 + 1.2 * 0.2**grading)


def test_a_given_mesh_keeps_its_times():
    mesh = Simulation(Problem("monomial:a=2", 1, 1), "grid", times=(0, 0.1, 1))
    assert (mesh.steps, mesh.mesh_times().tolist()) == (2, [0, 0.1, 1])
