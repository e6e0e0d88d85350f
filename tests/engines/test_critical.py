"""The search for the critical α: reference brackets, the limit at both ends, and its notices."""

import math

import pytest

from stefan_sweep import InputError, Problem, StefanSweepWarning, critical_alpha, limit
from stefan_sweep.engines import critical
from stefan_sweep.engines.bracketing import Verdict
from tests.reference import GAMMA, reference
from tests.workflow.runs import published


def jumps(density, alpha, horizon, **keys):
    return not math.isnan(limit(Problem(density, alpha, horizon, **keys)).first_jump_t)


@pytest.mark.parametrize(
    "row", list(reference("critical").itertuples()), ids=lambda row: row.density
)
def test_the_bracket_is_narrow_and_inside_the_references(command, row):
    answer = command("critical", "--density", row.density, "--horizon", row.horizon)
    header, values = answer.out.splitlines()
    low, high = map(float, values.split(","))
    assert (header, answer.err) == ("no_jump_at_alpha,jump_at_alpha", "")
    assert row.no_jump_at_alpha <= low < high <= row.jump_at_alpha
    assert high - low <= 1e-4 * low


@pytest.mark.filterwarnings("ignore::stefan_sweep.StefanSweepWarning")
def test_a_large_jump_at_the_horizon_counts_and_the_limit_agrees_at_both_ends():
    keys = {"horizon": 0.1, "drift": -1, "feedback": "log"}
    low, high = critical_alpha("point:x=1", **keys)
    assert not jumps("point:x=1", low, **keys)
    above = limit(Problem("point:x=1", high, **keys))
    assert above.first_jump_t == pytest.approx(0.1, rel=1e-3) and above.first_jump_size > 0.5


def test_a_falling_density_jumps_just_when_it_starts_above_the_critical_level():
    low, high = critical_alpha(Problem("exponential:mean=2", 0.1, 1))
    assert low < 2 < high <= low * (1 + 1e-4)


def test_the_least_of_two_ranges_of_jumps_is_found(monkeypatch):
    def verdict(problem, accurately):
        in_range = 0.5 <= problem.alpha <= 0.7 or problem.alpha >= 3
        return Verdict.JUMPS if in_range else Verdict.NO_JUMP

    monkeypatch.setattr(critical, "jumps_by_horizon", verdict)
    low, high = critical_alpha("point:x=1", 1)
    assert low < 0.5 <= high <= low * (1 + 1e-4)


@pytest.mark.parametrize(
    ("flags", "printed", "notice"),
    [
        ("--density gamma:shape=0.5,scale=1", "0.0,0.0", "every alpha"),
        (f"--density {GAMMA} --delay 0.1", "nan,nan", "delay"),
        ("--density point:x=100", ",inf", "Lengthen the horizon"),
    ],
)
def test_the_ends_without_a_bracket_come_with_a_notice(command, flags, printed, notice):
    answer = command("critical", "--horizon", 1, *flags.split())
    assert answer.out.strip().endswith(printed) and notice in answer.err and not answer.status


def test_an_open_question_widens_the_bracket_just_so_far(monkeypatch):
    def verdict(problem, accurately):
        below = Verdict.NO_JUMP if problem.alpha < 0.8 else Verdict.TOO_FEW_LEFT
        return Verdict.JUMPS if problem.alpha >= 1.3 else below

    monkeypatch.setattr(critical, "jumps_by_horizon", verdict)
    with pytest.warns(StefanSweepWarning, match="wide"):
        low, high = critical_alpha("point:x=1", 1)
    assert 0.8 * (1 - 1e-4) <= low < 0.8 and 1.3 <= high <= 1.3 * (1 + 1e-4)


def test_with_log_feedback_the_cut_off_survivors_are_no_proof_of_smoothness():
    problem = Problem("point:x=1", 0.26, 10, drift=-2, feedback="log")
    assert critical.jumps_by_horizon(problem, False) is Verdict.TOO_FEW_LEFT


def test_python_gets_the_notice_as_a_warning():
    with pytest.warns(StefanSweepWarning, match="delay"):
        assert math.isnan(critical_alpha(GAMMA, 1, delay=1).jump_at_alpha)


@pytest.mark.parametrize(
    ("density", "keys", "message"),
    [
        ("0.5*monomial:a=1+0.5*point:x=1", {}, "changes with alpha"),
        (GAMMA, {"correlation": 0.5}, "scenario"),
        (GAMMA, {"alpha": 1}, "not a known key"),
    ],
)
def test_it_is_refused_where_it_has_no_meaning(density, keys, message):
    with pytest.raises(InputError, match=message):
        critical_alpha(density, 1, **keys)


def test_a_study_has_the_bracket_over_its_other_axes(tmp_path):
    keys = {"density": "exponential:mean=[1, 3]", "alpha": "critical", "horizon": 1}
    found = published(tmp_path, {"s": keys | {"delay": [0, 1]}})["s"]
    prompt = found.sel(delay=0)
    assert (
        (prompt.no_jump_at_alpha < prompt["mean"]) & (prompt["mean"] < prompt.jump_at_alpha)
    ).all()
    assert found.jump_at_alpha.sel(delay=1).isnull().all() and "alpha" not in found.coords


@pytest.mark.parametrize("scale", [0.1, 0.3, 0.5, 1.7])
def test_gamma_with_shape_one_does_not_jump_at_its_critical_alpha(scale):
    assert Problem(f"gamma:shape=1,scale={scale}", scale, 1).initial_front == 0
