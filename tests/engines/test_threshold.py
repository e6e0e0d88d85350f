"""Thresholds of any number: against exact values and the limit at both ends, and in studies."""

import math
from dataclasses import replace

import pytest
import scipy

from stefan_sweep import InputError, Problem, StefanSweepWarning, critical_alpha, limit, threshold
from stefan_sweep.engines import neuron_limit
from stefan_sweep.engines.bracketing import Verdict
from stefan_sweep.model.numbers import with_numbers
from stefan_sweep.study.config import read_config
from tests.workflow.runs import published

BANKS, FREE = Problem("point:x=0.5", 1, 1), Problem("point:x=1", 0, 1)


def ends(found):
    return found.threshold_low.item(), found.threshold_high.item()


def test_the_smallest_bail_out_is_where_the_limit_stops_jumping(command):
    flags = "--density point:x=0.5 --alpha 1 --horizon 1 --vary drift=0:2"
    header, row = (answer := command("threshold", *flags.split())).out.splitlines()
    assert header.startswith("threshold_low,threshold_high,") and not answer.err
    low, high, *outcomes = map(float, row.split(","))
    assert 0.191 < low < high < 0.195 and high - low <= 2e-4 and outcomes == [1, 0]
    assert [limit(replace(BANKS, drift=end)).sizes["jump"] for end in (low, high)] == [1, 0]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("key", "power"), [("x", 1), ("volatility", -1), ("horizon", -2)])
def test_a_final_loss_is_met_where_the_reflection_principle_says(key, power):
    low, high = ends(found := threshold(FREE, key, (0.1, 3), final_loss=0.1))
    assert low < scipy.stats.norm.isf(0.05) ** power < high <= low + 2.9e-4
    assert (found.outcome_at_low - 0.1) * (found.outcome_at_high - 0.1) < 0


@pytest.mark.filterwarnings("error")
def test_a_target_that_is_met_at_a_value_which_is_tried_is_bracketed():
    low, high = ends(threshold(FREE, "drift", (-1, 1), 2 * scipy.stats.norm.sf(1)))
    assert low < 0 < high <= low + 2e-4


def test_the_threshold_of_alpha_is_the_critical_alpha():
    problem = replace(BANKS, horizon=0.15)
    (low, high), (no_jump, jump) = (
        ends(threshold(problem, "alpha", (0, 2))),
        critical_alpha(problem),
    )
    assert low < jump and no_jump < high


@pytest.mark.parametrize(
    ("target", "words"),
    [
        (None, "at drift = 0 the front does not jump, and at drift = 1 the front does not jump"),
        (0.5, "at drift = 0 the final loss is 0.317311, and at drift = 1 the final loss is 0.0904"),
    ],
)
def test_ends_on_one_side_give_no_threshold_and_say_what_was_found(target, words):
    with pytest.warns(StefanSweepWarning, match=f"Both ends are on one side.*{words}"):
        assert all(map(math.isnan, ends(threshold(FREE, "drift", (0, 1), target))))


@pytest.mark.slow
def test_a_loss_that_jumps_over_the_target_is_told_from_a_steep_one():
    with pytest.warns(StefanSweepWarning, match="jumps over 0.6"):
        found = threshold(BANKS, "horizon", (0.05, 0.2), final_loss=0.6)
    jump = limit(replace(BANKS, horizon=0.2))
    assert abs(found.threshold_low - jump.jump_t) < 1e-8 + jump.jump_t_error
    assert abs(found.outcome_at_high - found.outcome_at_low - jump.jump_size) < 1e-3


@pytest.mark.filterwarnings("error")
def test_a_wide_interval_is_narrowed_until_the_loss_is_near_the_target():
    found = threshold(FREE, "horizon", (1e-3, 1e9), final_loss=0.1)
    assert 0.099 < found.outcome_at_low < 0.1 < found.outcome_at_high < 0.101


@pytest.mark.parametrize(
    ("middle", "words", "bracket"),
    [(Verdict.JUMPS, "changes 2 times", (0.3, 0.3)), (Verdict.TOO_FEW_LEFT, "wider", (0.3, 0.6))],
)
def test_a_second_change_or_an_open_question_is_told(monkeypatch, middle, words, bracket):
    def verdict(problem, accurately):
        last = Verdict.NO_JUMP if middle is Verdict.JUMPS else Verdict.JUMPS
        return Verdict.NO_JUMP if problem.drift < 0.3 else middle if problem.drift < 0.6 else last

    monkeypatch.setattr(neuron_limit, "jumps_by_horizon", verdict)
    with pytest.warns(StefanSweepWarning, match=words):
        assert ends(threshold(BANKS, "drift", (0, 1))) == pytest.approx(bracket, abs=1e-4)


@pytest.mark.parametrize(
    ("density", "values", "expected"),
    [
        ("exponential:mean=2", {"density_rate": 4}, "exponential:mean=0.25"),
        ("lognorm:s=1", {"s": 2, "scale": 3}, "lognorm:s=2,scale=3"),
        ("monomial:a=1", {"alpha": 2, "a": 3}, "monomial:a=3"),
        ("monomial:a=1,c=0.01", {"alpha": 2}, "monomial:a=1,c=0.01"),
        ("0.5*point:x=2+0.5*point:x=1", {"x_1": 3}, "0.5*point:x=3+0.5*point:x=1"),
        ("0.5*point:x=2+0.5*point:x=1", {"weight_1": 0.2}, "0.2*point:x=2+0.8*point:x=1"),
    ],
)
def test_a_densitys_number_varies_as_it_would_in_the_densitys_own_text(density, values, expected):
    varied = with_numbers(Problem(density, 1, 1), values)
    assert varied == Problem(expected, values.get("alpha", 1), 1)


def test_a_study_has_the_bracket_over_its_other_axes(tmp_path, command):
    search = {"threshold": [0.1, 3], "final_loss": 0.1}
    keys = {"density": {"kind": "point", "x": search}, "alpha": 0, "horizon": [0.25, 1, 100]}
    found = published(tmp_path, {"s": keys})["s"]
    assert ends(found.sel(horizon=1)) == ends(threshold(FREE, "x", (0.1, 3), 0.1))
    assert found.threshold_low.isnull().values.tolist() == [False, False, True]
    assert "density_x" not in found.coords and "Both ends" in found.attrs["warnings"]
    assert not command("merge", tmp_path, tmp_path / "merged").status


def cells(**keys):
    study = {"density": "point:x=1", "alpha": 1, "horizon": 1} | keys
    return set(read_config({"studies": {"s": study}}, None).cells)


def test_each_search_has_a_cell_of_its_own():
    search, other = {"kind": "point", "x": {"threshold": [1, 3]}}, {"kind": "point", "x": 1}
    found = [
        cells(drift={"threshold": [0, 2]}),
        cells(drift={"threshold": [0, 1]}),
        cells(delay={"threshold": [0, 1]}),
        cells(drift={"threshold": [0, 1], "final_loss": 0.1}),
        cells(density={"kind": "mixture", "components": [search | {"weight": 0.2}, other]}),
        cells(density={"kind": "mixture", "components": [search, other | {"weight": 0.2}]}),
    ]
    assert len(set().union(*found)) == len(found)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"delay": {"threshold": [0, 1]}}, "each ask for a threshold"),
        ({"alpha": "critical"}, "each ask for a search"),
        ({"drift": {"final_loss": 0.1}}, "drift.threshold is missing"),
        ({"drift": {"threshold": [2, 0]}}, "the lower one first"),
        ({"drift": {"threshold": [0, 2], "final_loss": 10}}, "Use a share below 1"),
        ({"engine": "grid", "n": 10}, "Leave out engine"),
        ({"n": 10}, "does not apply"),
        ({"correlation": 0.3}, "leaves no threshold"),
        ({"cases": [{"drift": 1}]}, "Keep one"),
        ({"groups": ["a", "b"]}, "groups cannot be searched"),
    ],
)
def test_a_search_that_has_no_meaning_is_refused(keys, words):
    with pytest.raises(InputError, match=words):
        cells(**{"drift": {"threshold": [0, 2]}} | keys)
