"""A feedback law that a user gives by its knots."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from stefan_sweep import InputError, Problem, StefanSweepWarning, limit, simulate
from stefan_sweep.study.config import read_config
from tests.engines.dense import dense_loss
from tests.engines.grid_runs import QUADRATURE, on_grid
from tests.reference import GAMMA

H, G = np.array([0, 0.2, 0.5, 1]), np.array([0, 0.01, 0.9, 1.2])
PAIRS = np.column_stack([H, G]).tolist()
BENT = Problem(GAMMA, 1.0, 0.3, feedback=PAIRS)


def test_every_form_of_the_knots_gives_one_law(tmp_path):
    (path := tmp_path / "law.csv").write_text("G;h\n0,01;0,2\n0,9;0,5\n1,2;1\n")
    forms = PAIRS[1:], PAIRS[::-1], np.array(PAIRS), (H, G), pd.DataFrame({"G": G, "h": H})
    for given in (*forms, str(PAIRS), path):
        assert replace(BENT, feedback=given) == BENT


def test_knots_of_the_straight_line_are_linear():
    assert replace(BENT, feedback=[[0, 0], [0.3, 0.3], [1, 1]]) == replace(BENT, feedback="linear")


def test_a_steeper_straight_line_is_a_larger_alpha():
    steep, usual = limit(Problem(GAMMA, 0.5, 0.008, feedback=[[1, 3]])), Problem(GAMMA, 1.5, 0.008)
    usual = limit(usual)
    assert abs(steep.final_loss - usual.final_loss) <= steep.limit_error + usual.limit_error
    assert abs(steep.jump_t - usual.jump_t) <= steep.jump_t_error + usual.jump_t_error


def test_a_law_that_ends_early_goes_on_straight_and_says_so():
    with pytest.warns(StefanSweepWarning, match="ends at h = 0.5"):
        law = replace(BENT, feedback=PAIRS[:-1]).front.law
    assert law.value(0.8) == pytest.approx(1.79)


@pytest.mark.parametrize("start", [0, 0.1, 0.2 - 1e-13, 0.2, 0.7])
def test_a_rise_keeps_its_digits_and_the_inverse_undoes_it(start):
    law, further = BENT.front.law, np.array([-0.05, 1e-12, 0.25])
    rises = law.rise(1 - start, further)
    assert rises == pytest.approx(law.value(start + further) - law.value(start), abs=1e-15)
    assert law.loss_for_rise(1 - start, rises) == pytest.approx(further, rel=1e-3, abs=0)
    assert law.rise(1 - 0.1, 1e-30) == pytest.approx(5e-32, rel=1e-14, abs=0)
    assert (
        law.formula(start, law.parameters)
        == law.value(start)
        == pytest.approx(np.interp(start, H, G))
    )


@pytest.mark.parametrize("scheme", ["plain", "bridge", "implicit"])
def test_the_grid_is_the_dense_quadrature(scheme):
    run = on_grid(BENT, 6, scheme)
    expected = dense_loss(BENT, run.t, scheme, lambda loss: np.interp(loss, H, G))
    assert run.loss == pytest.approx(expected, abs=QUADRATURE)


@pytest.mark.parametrize("pairs", [PAIRS, [[0.3, 1], [1, 1.0001]]], ids=["bent", "capped"])
def test_the_two_solvers_of_the_limit_agree_through_a_jump(pairs):
    problem = replace(BENT, feedback=pairs)
    one, other = limit(problem), limit(replace(problem, leak=1e-12))
    assert one.sizes["jump"] == other.sizes["jump"] == 1
    for name in "final_loss", "first_jump_size":
        assert abs(one[name] - other[name]) <= 2 * (one.limit_error + other.limit_error) < 1e-5


def test_the_jump_at_time_zero_ends_at_the_kink_where_a_critical_density_ceases_to_be():
    problem = Problem("uniform:high=1", 1, 0.1, feedback=[[0.3, 0.3], [1, 0.5]])
    assert problem.initial_front == pytest.approx(0.3, rel=1e-11)
    assert simulate(problem, 2, engine="grid").feedback.item() == "0:0 0.3:0.3 1:0.5"


def test_laws_are_an_axis_a_key_of_cases_and_a_groups_own(tmp_path):
    (tmp_path / "law.csv").write_text("h,G\n0.2,0.01\n0.5,0.9\n1,1.2\n")

    def laws(**keys):
        study = {"density": GAMMA, "alpha": 1, "horizon": 0.3, "n": 2, **keys}
        runs = read_config({"studies": {"s": study}}, tmp_path).studies["s"].runs
        return [run.simulation.problem.network.members[0].front.law for run in runs]

    expected = [replace(BENT, feedback=each).front.law for each in ("linear", PAIRS)]
    assert laws(feedback=["linear", "law.csv"]) == laws(feedback=[[[1, 1]], PAIRS]) == expected
    assert laws(cases=[{"drift": 0}, {"feedback": "law.csv"}]) == expected
    assert laws(groups={"a": {"feedback": ["linear", "law.csv"]}}) == expected


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ("logg", "Did you mean log"),
        ([[0, 0]], "has 1 knots"),
        ([[0, 0.1], [1, 1]], "is 0.1 at h = 0"),
        ([[0.2, 0.3], [0.4, 0.3], [1, 1]], r"does not rise from \[0.2, 0.3\] to \[0.4, 0.3\]"),
        ([[50, 0.2], [100, 1]], "Divide percentages by 100"),
        ([[1, 5000]], "multiply alpha by as much"),
        ([[0.5, 1e-9], [1, 1]], "Keep each slope from 1e-06"),
    ],
)
def test_knots_that_make_no_law_are_refused_with_the_cause(given, words):
    with pytest.raises(InputError, match=words):
        replace(BENT, feedback=given)
