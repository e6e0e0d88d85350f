"""The explicit error bound of the paper's local convergence theorem (`thm:loc_conv`).

    sup |Λ^Δ − Λ| on [0, ε]  ≤  Ψ̃⁻¹(‖f‖∞·ω) + max(α‖f‖∞, 1)·ω
    ω = 192·√(2Δ·log(⌈ε/Δ⌉/2)) + 2·Ψ⁻¹(2‖f‖∞·√(Δ/π))

Δ is the time step, [0, ε] the window, and Ψ the integral of the margin ψ on (0, δ], which
`margin.py` has. docs/methods.md, "The theorem's bound", gives Ψ̃ and the conditions on ε. Every
admissible δ gives a valid bound, so the searches over δ decide only how sharp it is.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from statistics import NormalDist

import numpy as np
import scipy

from stefan_sweep.analysis.margin import Margin
from stefan_sweep.basics.errors import InputError
from stefan_sweep.inputs.values import label, whole
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.problem import Problem

# z = Φ⁻¹(1/4), in the theorem's Ψ̃ for a density that starts at the critical level.
QUARTILE = NormalDist().inv_cdf(1 / 4)
# The relative error to which Ψ and Ψ̃ are inverted.
INVERSE_ACCURACY = 1e-8
STEPS = whole(1, 10**100)


@dataclass(frozen=True)
class Bound:
    """A bound on the error of Λ = α·L over [0, window], on the uniform mesh.

    `total` is the theorem's right side, and is infinite where the step is not small enough for
    it. `second_term` is its second line, which the paper conjectures to have the true order.
    The bound is `vacuous` if it is no better than α. `delta` is the δ that was used.
    """

    total: float
    second_term: float
    window: float
    covers_horizon: bool
    vacuous: bool
    delta: float


def theorem_bound(problem: Problem, n: int) -> Bound:
    """The theorem's bound for the step Δ = horizon/n."""
    n = STEPS.convert("n", n)
    if others := ", ".join(f"{k} = {label(value)}" for k, value in problem.extensions.items()):
        raise InputError(
            f"bound holds only for the paper's equation with alpha above 0, and not for {others}. "
            "Leave out bound, or give that model a study of its own."
        )
    margin = Margin.of(problem)
    if margin is None:
        raise InputError(
            f"density = {problem.density.kind} has no known ψ with these parameters, so the "
            "theorem gives no bound. Use gamma with shape >= 1, monomial, exponential, or uniform "
            "with low > 0 or high > alpha, and leave some mass after the jump at time zero."
        )
    with np.errstate(all="ignore"):
        delta, window = _choose_delta(margin, problem.horizon, n)
        steps = math.ceil(n * (window / problem.horizon))
        sides = _right_side(margin, np.array([delta]), window, problem.horizon / n, steps)
    total, second_term = (float(side[0]) for side in sides)
    return Bound(
        total, second_term, window, window == problem.horizon, total >= problem.alpha, delta
    )


def _choose_delta(margin: Margin, horizon: float, n: int) -> tuple[float, float]:
    """The δ and ε of the least bound that covers the horizon, or else of the widest window."""
    lengths = [margin.alpha, math.sqrt(horizon), margin.mode or margin.alpha]
    deltas = np.geomspace(1e-30 * min(lengths), 1e15 * max(lengths), 1024)
    widest = _minimise(lambda delta: -_window(margin, delta), deltas, rounds=8)
    if (window := float(_window(margin, np.array(widest)))) < horizon:
        return widest, window

    def total(delta: Floats) -> Floats:
        bound = _right_side(margin, delta, horizon, horizon / n, n)[0]
        return np.where(_window(margin, delta) >= horizon, bound, np.inf)

    covering = np.union1d(deltas[_window(margin, deltas) >= horizon], widest)
    some = np.unique(covering[np.linspace(0, len(covering) - 1, 24).astype(int)])
    return _minimise(total, some, rounds=3), horizon


def _window(margin: Margin, delta: Floats) -> Floats:
    """The supremum of the admissible ε, or 0 where the density reaches 1/α within δ."""
    limit = math.pi / 8 * (margin.integral(delta / 6, delta) / margin.sup) ** 2
    if margin.is_critical:
        return limit
    psi = margin.psi(0, delta)
    positive_c1 = delta**2 / (3 * np.log(np.maximum(1, _excess(margin, psi) / psi)))
    return np.where(psi > 0, np.minimum(limit, positive_c1), 0.0)


def _excess(margin: Margin, psi: Floats) -> Floats:
    """E = max(2‖f‖∞ + ψ − 1/α, 0)."""
    return np.maximum(2 * margin.sup + psi - 1 / margin.alpha, 0)


def _right_side(
    margin: Margin, delta: Floats, window: float, step: float, steps: int
) -> tuple[Floats, Floats]:
    """The whole bound and its second term, for each δ. `steps` is ⌈ε/Δ⌉."""
    brownian = 192 * math.sqrt(2 * step * math.log(max(steps / 2, 1)))
    mass = 2 * margin.sup * math.sqrt(step / math.pi)
    front = _invert(lambda x: margin.integral(x, delta), mass, np.array([1e-60]), np.array([1e30]))
    modulus = brownian + 2 * front
    second = max(margin.alpha * margin.sup, 1) * modulus
    total = _first_term(margin, delta, window, margin.sup * modulus) + second
    # "Δ small enough": the logarithm is positive, and the induction over the steps applies a
    # density estimate on (−δ, 0) to the error so far. That puts both inverses within δ too.
    return np.where((steps > 2) & (total <= delta), total, np.inf), second


def _first_term(margin: Margin, delta: Floats, window: float, value: Floats) -> Floats:
    """Ψ̃⁻¹(value), for each δ. Ψ̃ is linear if ψ(0) > 0, and else an integral."""
    if not margin.is_critical:
        psi = margin.psi(0, delta)
        c1 = (psi - _excess(margin, psi) * np.exp(-(delta**2) / (3 * window))) / 4
        return np.where(c1 > 0, value / c1, np.inf)
    psi = margin.psi(delta / 2, delta)
    c2 = psi - _excess(margin, psi) * np.exp(-7 * delta**2 / (24 * window))
    c3 = (margin.sup * math.sqrt(2 / math.pi) - QUARTILE * margin.psi(delta, delta)) * delta / 2
    nodes, weights = _gauss_legendre()

    def tilde_psi(x: Floats) -> Floats:
        argument = QUARTILE - c3 / margin.integral(np.outer(nodes, x), delta)
        return c2 * x * (weights @ scipy.special.ndtr(argument))

    # c3/Ψ(x) > 0.39·δ/x, so below δ/100 the integrand is zero in floating point.
    return _invert(tilde_psi, value, delta / 100, delta)


@cache
def _gauss_legendre() -> tuple[Floats, Floats]:
    """The nodes and weights of Gauss's rule on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(40)
    return (nodes + 1) / 2, weights / 2


def _invert(
    rising: Callable[[Floats], Floats], value: Floats | float, least: Floats, most: Floats
) -> Floats:
    """The x at which a rising function reaches a value, or infinity if that is beyond `most`.

    It bisects on a logarithmic scale from [least, most], and rounds up, so that a bound stays one.
    """
    low, high = least, most
    for _ in range(math.ceil(math.log2(math.log(most[0] / least[0]) / INVERSE_ACCURACY))):
        middle = np.sqrt(low * high)
        reached = rising(middle) >= value
        low, high = np.where(reached, low, middle), np.where(reached, middle, high)
    return np.where(rising(most) >= value, high, np.inf)


def _minimise(function: Callable[[Floats], Floats], grid: Floats, rounds: int) -> float:
    """The point at which a function is least, on a grid that is refined around it in each round.

    A library's minimiser would not do, since the function may jump or be infinite.
    """
    best = grid[0]
    for _ in range(rounds):
        place = int(function(grid).argmin())
        best, low, high = grid[[place, max(place - 1, 0), min(place + 1, len(grid) - 1)]]
        grid = np.union1d(np.geomspace(low, high, 24), best)
    return float(best)
