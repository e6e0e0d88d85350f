"""What must hold for every density and every α."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from stefan_sweep import Problem
from stefan_sweep.analysis.distances import Curve, m1_distance
from stefan_sweep.model.simulation import Method
from stefan_sweep.solve import solve
from tests.engines.grid_runs import QUADRATURE, SCHEMES


def decades(low, high):
    return st.integers(round(20 * low), round(20 * high)).map(lambda k: 10 ** (k / 20))


# Each is a function of the unit of length.
densities = st.one_of(
    decades(-2, 0.7).map(lambda more: lambda c: {"kind": "gamma", "shape": 1 + more, "scale": c}),
    decades(-0.4, 0).map(lambda shape: lambda c: {"kind": "gamma", "shape": shape, "scale": c}),
    decades(-9, -0.3).map(lambda low: lambda c: {"kind": "uniform", "low": low * c, "high": c}),
    decades(-0.3, 0.3).map(lambda a: lambda c: {"kind": "monomial", "a": a}),
    decades(-0.5, 0.4).map(lambda s: lambda c: {"kind": "lognorm", "s": s, "scale": c}),
    decades(0, 0.5).map(lambda b: lambda c: {"kind": "pareto", "b": b, "loc": -c, "scale": c}),
    decades(-6, -1).map(
        lambda near: (
            lambda c: f"0.3*gamma:shape=8,scale={near * c}+0.7*gamma:shape=70,scale={0.01 * c}"
        )
    ),
)
problems = st.tuples(densities, decades(-1, 1), decades(-10, 0.5))
units = st.sampled_from([1e-60, 1e-7, 3.0, 1e60])
schemes = st.sampled_from(SCHEMES)
some = settings(max_examples=30)


def build(problem, unit=1.0):
    density, alpha, horizon = problem
    return Problem(density(unit), alpha * unit, horizon * unit**2)


@some
@given(problems, units, schemes)
def test_scaling_changes_nothing_in_the_scheme(problem, unit, scheme):
    one, other = (solve(build(problem, c), Method("grid", scheme=scheme, n=20)) for c in (1, unit))
    assert np.abs(one.loss - other.loss).max() <= QUADRATURE


@some
@given(problems, st.sampled_from([2.0**-200, 2.0**-20, 2.0**200]), schemes)
def test_scaling_changes_no_count(problem, unit, scheme):
    # Powers of two round alike, so only the table of starts can differ, by 1e-8 in F.
    method = Method("particles", scheme=scheme, particles=500, n=20)
    one, other = (solve(build(problem, c), method) for c in (1, unit))
    assert np.array_equal(one.loss, other.loss)


@some
@given(problems, units, schemes)
def test_the_limit_scales_and_the_scheme_approaches_it_from_below(problem, unit, scheme):
    """One test has all three claims, since they share the limit, which is the slow part."""
    limit, scaled = (solve(build(problem, c), Method("limit")) for c in (1, unit))
    assert_is_scaled(limit, scaled, unit)
    runs = [
        solve(build(problem), Method("grid", scheme=scheme, n=n)).curve() for n in (50, 200, 800)
    ]
    error, above = limit.limit_errors.limit_error, limit.curve().at(runs[0].t)
    assert runs[0].loss[0] == pytest.approx(above[0], abs=1e-14)
    assert (runs[0].loss <= above + error + 1e-13).all()
    coarse, middle, fine = (m1_distance(run, limit.curve()) for run in runs)
    assume(coarse > 20 * error)
    assert coarse + 2 * error > middle > fine - 2 * error and coarse > fine


def assert_is_scaled(one, other, unit):
    """Two limits agree within their errors, once the second's times are divided by unit²."""
    scaled_back = Curve(other.t / other.t[-1] * one.t[-1], other.loss[0, 0], linear=True)
    errors, other_errors = one.limit_errors, other.limit_errors
    allowed = errors.limit_error + other_errors.limit_error
    allowed += sum(errors.jump_t_error) + sum(other_errors.jump_t_error) / unit**2
    assert m1_distance(one.curve(), scaled_back) <= allowed
    times, other_times = (np.array([t for t, *_ in each.curve().jumps]) for each in (one, other))
    assert other_times / unit**2 == pytest.approx(times, rel=1e-6, abs=1e-150)
