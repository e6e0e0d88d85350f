"""The order of convergence that the plain scheme should show in the sup norm, where one is known.

docs/methods.md lists the cases, under "Errors and rates".
"""

import math
from typing import Any

from stefan_sweep.model.densities.formulas import Monomial
from stefan_sweep.model.problem import Problem

USUAL_ORDER = 0.5
# A density that is meant to start at the critical level may miss it by a rounding error.
_ROUNDING = 1e-12


def conjectured_order(a: Any) -> Any:
    """The order that the paper conjectures for the density 1/α − c·x^a. `a` may be an array."""
    return 1 / (2 * (a + 1))


def expected_order(problem: Problem, is_continuous: bool) -> float:
    """The order that theory or the paper's conjecture gives for a problem, or NaN.

    `is_continuous` says that its limit has been solved, and has no jump after time zero.

    The paper's theorem gives 1/2 from a bounded density that starts below the critical level, and
    only before a jump. The same holds for any smooth front, since the scheme misses crossings
    within about √Δ of it.
    """
    if problem.is_network:
        return math.nan
    if isinstance(problem.density, Monomial) and not problem.extensions:
        return conjectured_order(problem.density.a)
    is_smooth = not problem.correlation and (is_continuous or _cannot_jump(problem))
    return USUAL_ORDER if is_smooth and _starts_below_critical(problem) else math.nan


def _cannot_jump(problem: Problem) -> bool:
    """Whether a jump is ruled out without solving the problem.

    Under linear feedback it is if α·max f < 1, since diffusion never lifts the survivors' density
    above the peak of f.
    """
    front, density = problem.front, problem.density
    if not front.cascades:
        return True
    if not front.law.is_linear or density.mode is None:
        return False
    return bool(problem.front.alpha * density.pdf(density.mode) < 1 - _ROUNDING)


def _starts_below_critical(problem: Problem) -> bool:
    """Whether, after any jump at time zero, the density at the front is too low for another."""
    front, density, start = problem.front, problem.density, problem.initial_front
    ahead = float(density.pdf(start)) if start else density.at_zero
    if not front.cascades:
        return math.isfinite(ahead)
    survivors = 1 - float(density.cdf(start))
    critical = front.law.critical_density(survivors) / front.alpha
    return survivors > 0 and ahead < critical * (1 - _ROUNDING)
