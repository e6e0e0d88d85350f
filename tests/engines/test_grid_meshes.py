"""Graded, uneven and adaptive meshes on the grid, and the restart from the physical solution."""

import numpy as np
import pytest

from stefan_sweep import simulate
from stefan_sweep.analysis.distances import m1_distance, sup_distance
from stefan_sweep.analysis.rates import decay_rate
from stefan_sweep.basics.errors import InputError
from stefan_sweep.model.problem import Problem
from tests.engines.grid_runs import (
    INITIAL_JUMP,
    ONE_JUMP,
    QUADRATURE,
    SCHEMES,
    SMOOTH,
    adaptive,
    curve,
    given_times,
    graded,
    limit_curve,
    on_grid,
)
from tests.reference import GAMMA

# What the limit promises when read between its rows.
LIMIT_ERROR = 1e-5


def sup_order(problem, sizes, grading, scheme, **options):
    runs = [on_grid(problem, graded(n, grading), scheme, **options) for n in sizes]
    errors = [sup_distance(curve(run), limit_curve(problem)) for run in runs]
    return decay_rate(np.array(sizes), np.array(errors))


def m1_error(result):
    return m1_distance(curve(result), limit_curve(ONE_JUMP))


def test_the_bridge_on_a_graded_mesh_is_of_first_order_and_the_plain_scheme_is_not():
    sizes = [100, 200, 400, 800]
    assert sup_order(SMOOTH, sizes, 2, "bridge") >= 0.9
    assert sup_order(SMOOTH, sizes, 2, "plain") < 0.75  # nearer to 1/2 than to 1


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_vanishing_first_step_changes_nothing(scheme):
    times = np.linspace(0, INITIAL_JUMP.horizon, 6).tolist()
    # A step of 1e-40 loses a mass of about its square root.
    with_step = on_grid(INITIAL_JUMP, given_times((0, 1e-40, *times[1:])), scheme)
    without = on_grid(INITIAL_JUMP, given_times(times), scheme)
    assert with_step.loss[1:] == pytest.approx(without.loss, abs=QUADRATURE)


def test_without_feedback_the_bridge_is_exact_on_a_wildly_uneven_mesh():
    steps = 10 ** np.random.default_rng(1).uniform(-12, 0, 200)
    steps[:3] = 1e-12, 1e-12, 1
    times = np.append(0, np.cumsum(steps))
    result = on_grid(Problem("uniform:high=100", 1e-12, times[-1]), given_times(times), "bridge")
    # A flat density f loses f·E|B_t|.
    assert result.loss == pytest.approx(np.sqrt(2 * times / np.pi) / 100, abs=QUADRATURE)


def test_steps_that_underflow_are_refused():
    with pytest.raises(InputError, match="grading"):
        on_grid(SMOOTH, graded(100, 200))


def test_the_adaptive_bridge_beats_25600_uniform_plain_steps_with_a_tenth_of_them():
    chosen = on_grid(ONE_JUMP, adaptive(1e-3), "bridge")
    assert len(chosen.t) - 1 <= 2560
    assert m1_error(chosen) < m1_error(on_grid(ONE_JUMP, 25600))


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_adaptive_error_falls_with_the_tolerance_and_is_below_that_of_equal_steps(scheme):
    runs = [on_grid(ONE_JUMP, adaptive(0.016 / 2**k), scheme) for k in range(5)]
    errors = [m1_error(run) for run in runs]
    assert (np.diff(errors) < 0).all()
    assert errors[-1] < m1_error(on_grid(ONE_JUMP, len(runs[-1].t) - 1, scheme))


@pytest.mark.parametrize("scheme", SCHEMES)
def test_adaptive_steps_shorten_in_the_run_up_to_a_jump(scheme):
    result = on_grid(ONE_JUMP, adaptive(1e-3), scheme)
    ((_, before, after),) = limit_curve(ONE_JUMP).jumps
    levels = [before / 4, before / 2, before, (before + after) / 2]
    assert (np.diff(np.diff(result.t)[np.searchsorted(result.loss, levels)]) < 0).all()


@pytest.mark.parametrize("scheme", SCHEMES)
def test_an_adaptive_run_is_the_scheme_on_the_mesh_that_it_reports(scheme):
    chosen = on_grid(ONE_JUMP, adaptive(0.01), scheme)
    assert (on_grid(ONE_JUMP, given_times(tuple(chosen.t)), scheme).loss == chosen.loss).all()


@pytest.mark.parametrize("tolerance", [0.003, 5])
@pytest.mark.parametrize(
    "problem",
    [
        INITIAL_JUMP,
        Problem(GAMMA, 0.8, 1e12),
        Problem("monomial:a=8", 1.5, 1e-4),
        Problem("uniform:low=0.1,high=0.3", 1, 0.01),
    ],
    ids=["initial jump", "long", "critical", "total loss"],
)
def test_an_adaptive_mesh_reaches_the_horizon_in_a_bounded_number_of_steps(problem, tolerance):
    t = on_grid(problem, adaptive(tolerance)).t
    assert (t[0], t[-1]) == (0, problem.horizon)
    assert (np.diff(t) > 0).all()
    # The graph is at most 2 long, and the step has at most 30 decades to grow, by halves.
    assert len(t) <= 2 / tolerance + 30 / np.log10(1.5)


def test_a_tolerance_that_would_run_for_hours_is_refused_at_once():
    with pytest.raises(InputError, match=r"tolerance = .* too small"):
        simulate(ONE_JUMP, engine="grid", tolerance=1e-9)


def test_a_restart_begins_on_the_limit_and_stays_between_it_and_the_whole_run():
    whole = on_grid(SMOOTH, 100)
    restarted = on_grid(SMOOTH, 50, restart=SMOOTH.horizon / 2)
    limit = limit_curve(SMOOTH).at(restarted.t)
    assert restarted.t == pytest.approx(whole.t[50:])
    assert restarted.loss[0] == restarted.loss[1] == pytest.approx(limit[0], abs=LIMIT_ERROR)
    assert (whole.loss[50:] < restarted.loss).all()
    assert (restarted.loss[1:] < limit[1:]).all()


def test_restarted_after_a_jump_the_bridge_is_of_first_order():
    assert sup_order(ONE_JUMP, [25, 100], 1, "bridge", restart=0.004) >= 0.9


@pytest.mark.parametrize("share_of_jump_time", [0.99, 1])
def test_a_restarted_scheme_catches_up_with_the_jump_ever_sooner(share_of_jump_time):
    ((time, before, after),) = limit_curve(ONE_JUMP).jumps
    delays = []
    for n in (100, 400, 1600):
        result = on_grid(ONE_JUMP, n, restart=share_of_jump_time * time)
        assert result.loss[0] < before + LIMIT_ERROR
        delays.append(result.t[np.searchsorted(result.loss, after)] - time)
    # A quarter of the step at least halves the delay, as an error of order 1/2 would.
    assert 0 < delays[2] < delays[1] / 2 < delays[0] / 4
