"""What must hold for every density and every α."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from stefan_sweep import Problem, limit, m1_distance, simulate
from stefan_sweep.analysis.distances import Curve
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
    one, other = (simulate(build(problem, c), 20, engine="grid", scheme=scheme) for c in (1, unit))
    assert np.abs(one.loss.values - other.loss.values).max() <= QUADRATURE


@some
@given(problems, st.sampled_from([2.0**-200, 2.0**-20, 2.0**200]), schemes)
def test_scaling_changes_no_count(problem, unit, scheme):
    # Powers of two round alike, so only the table of starts can differ, by 1e-8 in F.
    one, other = (simulate(build(problem, c), 20, particles=500, scheme=scheme) for c in (1, unit))
    assert np.array_equal(one.loss.values, other.loss.values)


@some
@given(problems, units)
def test_scaling_changes_nothing_in_the_limit(problem, unit):
    one, other = limit(build(problem)), limit(build(problem, unit))
    other = other.assign_coords(t=other.t / other.t[-1] * one.t[-1])
    lags = one.jump_t_error.sum() + other.jump_t_error.sum() / unit**2
    assert m1_distance(one, other) <= one.limit_error + other.limit_error + lags
    assert other.jump_t.values / unit**2 == pytest.approx(one.jump_t.values, rel=1e-6, abs=1e-150)


@some
@given(problems, schemes)
def test_the_scheme_starts_with_the_limit_and_stays_below_it(problem, scheme):
    solution, run = (
        limit(build(problem)),
        simulate(build(problem), 50, engine="grid", scheme=scheme),
    )
    above = Curve(solution.t.values, solution.loss.values, linear=True).at(run.t.values)
    assert run.loss[0] == pytest.approx(above[0], abs=1e-14)
    assert (run.loss.values <= above + solution.limit_error.item() + 1e-13).all()


@some
@given(problems, schemes)
def test_the_m1_error_falls(problem, scheme):
    solution = limit(problem := build(problem))
    runs = (simulate(problem, n, engine="grid", scheme=scheme) for n in (50, 200, 800))
    coarse, middle, fine = (m1_distance(run, solution) for run in runs)
    blur = 2 * solution.limit_error.item()
    assume(coarse > 10 * blur)
    assert coarse + blur > middle > fine - blur and coarse > fine
