import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from similaritymeasures import frechet_dist

from stefan_sweep.analysis.distances import Curve, m1_distance, sup_distance

TICKS = 12


@st.composite
def curves(draw):
    """Step functions, and linear curves with jumps, with vertices on a lattice of [0, 1]²."""
    linear = draw(st.booleans())
    inner = draw(st.lists(st.integers(1, TICKS - 1), max_size=5, unique=True))
    doubled = [tick for tick in inner if linear and draw(st.booleans())]
    t = sorted([0, *inner, *doubled, TICKS])
    loss = sorted(draw(st.lists(st.integers(0, TICKS), min_size=len(t), max_size=len(t))))
    return Curve(np.array(t) / TICKS, np.array(loss) / TICKS, linear)


def sampled_graph(curve, spacing):
    points = [(curve.t[0], curve.loss[0])]
    for t, loss in zip(curve.t[1:], curve.loss[1:], strict=True):
        for corner in [(t, loss)] if curve.linear else [(t, points[-1][1]), (t, loss)]:
            length = np.abs(np.subtract(corner, points[-1])).max()
            points += list(np.linspace(points[-1], corner, int(length / spacing) + 2)[1:])
    return np.array(points)


def values(curve, t):
    if curve.linear:
        return np.interp(t, curve.t, curve.loss)
    return np.array([curve.loss[curve.t <= time][-1] for time in t])


@settings(max_examples=40)
@given(curves(), curves())
def test_m1_is_the_frechet_distance_of_the_completed_graphs(first, second):
    spacing = 1 / 50
    graphs = sampled_graph(first, spacing), sampled_graph(second, spacing)
    # Pairing only samples can raise the distance by their spacing, and never lowers it.
    assert -1e-12 <= frechet_dist(*graphs, p=np.inf) - m1_distance(first, second) <= spacing


@given(curves(), curves())
def test_the_sup_distance_looks_on_both_sides_of_every_step(first, second):
    ticks = np.arange(TICKS + 1) / TICKS
    t = np.r_[ticks[1:] - 1e-10, ticks[:-1] + 1e-10, 1]
    expected = np.abs(values(first, t) - values(second, t)).max()
    assert sup_distance(first, second) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("distance", [sup_distance, m1_distance])
@given(a=curves(), b=curves(), c=curves())
def test_both_distances_are_metrics(distance, a, b, c):
    assert distance(a, a) == 0
    assert distance(a, b) == distance(b, a)
    assert distance(a, c) <= distance(a, b) + distance(b, c) + 1e-12


def test_a_late_jump_is_near_in_m1_and_far_in_the_sup_norm():
    on_time, late = (Curve(np.array([0, t, 1]), np.array([0, 0.8, 0.8])) for t in (0.5, 0.51))
    assert m1_distance(on_time, late) == pytest.approx(0.01)
    assert sup_distance(on_time, late) == 0.8


def test_a_run_restarted_at_a_jump_is_compared_with_that_jump():
    limit = Curve(np.array([0, 0.5, 0.5, 1]), np.array([0, 0.1, 0.8, 0.8]), linear=True)
    restarted = Curve(np.array([0.5, 0.51, 1]), np.array([0.1, 0.8, 0.8]))
    assert m1_distance(restarted, limit) == pytest.approx(0.01)


@given(curves(), curves())
def test_on_a_vast_horizon_no_shift_in_time_is_worth_making(first, second):
    stretched = [Curve(each.t * 2.0**70, each.loss, each.linear) for each in (first, second)]
    shifted = [Curve(each.t * 2.0**20, each.loss, each.linear) for each in (first, second)]
    assert m1_distance(*stretched) == pytest.approx(m1_distance(*shifted), abs=TICKS * 2.0**-20)
