"""The limit's time steps as polynomials in log t, and the integrals of its equation over them.

A step covers a *span* of log t, which is mapped to −1 ≤ u ≤ 1. On it the loss and the front have
each risen by a polynomial Σ c_k·(u^k − (−1)^k), for k from 1 to DEGREE. An array of shape (DEGREE,)
that is called `loss` or `front` here holds those c_k.

The equation says that those whom free diffusion would put behind the front have all been lost:

    ∫ Φ((Λ_t − Λ_s)/√(t − s)) dL_s = E F(Λ_t + √t·Z),

where L is the loss, Λ the front, Z a standard normal and Φ its distribution function. F is that of
the survivors at t = 0, which is the start of a stretch without a jump.

`past_rule` makes a quadrature rule for the accepted steps, and `collocate` evaluates the equation
on a trial step. Ages t − s and distances are built up from differences, since near t = 0 and near a
jump they lie far below the rounding of t and Λ. See docs/methods.md, "Time steps".
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from stefan_sweep.engines.compiled import helper, inline, kernel
from stefan_sweep.engines.limit import heat
from stefan_sweep.engines.limit.heat import normal_density, normal_tail
from stefan_sweep.engines.limit.profile import REACH
from stefan_sweep.model.densities import Floats

DEGREE = 8
POWERS = np.arange(1, DEGREE + 1)
# The u at which the equation is to hold. Radau's points end at 1, which keeps collocation stable
# however fast the front is.
POINTS = np.append(legendre.legroots([0] * (DEGREE - 1) + [-1, 1]).real[:-1], 1.0)

# Gauss's rule on [0, 1], for one piece of a step.
_ORDER = 8
_NODES, _WEIGHTS = legendre.leggauss(_ORDER)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2
# Behind a rising front pieces grow geometrically. One that turns back fast may need many more.
_EXTRA_PIECES, _MOST_NODES = 500, 2**22


def basis(u: Floats) -> Floats:
    """The matrix, of shape (len(u), DEGREE), that takes a step's coefficients to its rise at u."""
    return u[:, None] ** POWERS - (-1.0) ** POWERS


# From coefficients to the rises at the POINTS, and back. TO_RISES[-1] gives the whole step's rise.
TO_RISES = basis(POINTS)
FROM_RISES = np.linalg.inv(TO_RISES)


class _Slopes(NamedTuple):
    chord: float
    tangent: float


@helper
def _slopes(coefficients: Floats, end: float, u: float) -> _Slopes:
    """The slope of a polynomial's chord from u to `end`, without cancellation, and that at u."""
    chord, tangent, power, quotient = 0.0, 0.0, 1.0, 0.0
    for k in range(DEGREE):
        quotient = quotient * end + power
        chord += coefficients[k] * quotient
        tangent += coefficients[k] * (k + 1) * power
        power *= u
    return _Slopes(chord, tangent)


@inline
def _sd_since(t: float, log_ratio: float) -> float:
    """√(t − s), given log(t/s). It takes two roots, since t − s itself can underflow."""
    return math.sqrt(t) * math.sqrt(-math.expm1(-log_ratio))


class Coverage(NamedTuple):
    """Where a rule for the past will be used, and what it may leave out."""

    soonest: float  # it is used at least so much later in log t,
    below: float  # at points up to so far below the present front,
    above: float  # and up to so far above
    depth: float  # it ends where the past front lies so far behind the present one
    negligible_loss: float  # it skips steps with less than twice this loss


@kernel
def past_rule(spans: Floats, losses: Floats, fronts: Floats, t: float, covers: Coverage) -> Floats:
    """A quadrature rule for dL_s over the steps that end at the time t.

    `spans` has the shape (step,), and `losses` and `fronts` have (step, DEGREE). The rule has the
    shape (node, 3), with the columns t − s, Λ_t − Λ_s and the weight. It is NaN if it would be too
    large. Going back in time, each step is cut into pieces across which neither the age nor the
    argument of Φ changes by much, and each piece gets Gauss's rule.
    """
    rule = np.empty(((len(spans) + _EXTRA_PIECES) * _ORDER, 3))
    count, log_ratio, behind = 0, 0.0, 0.0  # log(t/s) and Λ_t − Λ_s at the step's end
    for step in range(len(spans) - 1, -1, -1):
        loss, front, half_span = losses[step], fronts[step], spans[step] / 2
        mean_slope = _slopes(front, 1.0, -1.0).chord
        back = 0.0 if abs(_slopes(loss, 1.0, -1.0).chord) >= covers.negligible_loss else 2.0
        while back < 2:  # the next piece ends at u = 1 − back
            chord, tangent = _slopes(front, 1.0, 1 - back)
            distance, log_age = behind + back * chord, log_ratio + back * half_span + covers.soonest
            if distance > covers.depth:
                return rule[:count]
            if count == len(rule):
                if count >= _MOST_NODES:
                    return np.full((1, 3), np.nan)
                rule = np.concatenate((rule, rule))
            apart = max(distance - covers.below, -distance - covers.above, 0.0)
            longest_move = _sd_since(t, log_age) + apart / 2
            steepest = max(abs(tangent), abs(mean_slope) / 2)
            length = min(2 - back, log_age / half_span, longest_move / steepest)
            for node in range(_ORDER):
                offset = back + length * _NODES[node]
                loss_slope = _slopes(loss, 1.0, 1 - offset).tangent
                rule[count, heat.AGE] = -t * math.expm1(-log_ratio - offset * half_span)
                rule[count, heat.BEHIND] = behind + offset * _slopes(front, 1.0, 1 - offset).chord
                rule[count, heat.WEIGHT] = length * _WEIGHTS[node] * loss_slope
                count += 1
            back += length
        log_ratio += 2 * half_span
        behind += 2 * mean_slope
    return rule[:count]


@helper
def _lost_in_step_beyond(
    loss: Floats, front: Floats, span: float, end: float, t: float, side: float, by_loss: Floats,
    by_front: Floats,
) -> float:  # fmt: skip
    """∫ Φ(−side·(Λ_t − Λ_s)/√(t − s)) dL_s over a trial step up to u = end, where the time is t.

    Its gradients in the two sets of coefficients, times `side`, are subtracted from `by_loss` and
    `by_front`. The variable of integration is √(end − u), in which the integrand is smooth. Under
    a fast front that changes only in a thin layer near `end`, so the pieces start small.
    """
    whole = math.sqrt(end + 1)
    steepness = abs(_slopes(front, end, end).tangent) / math.sqrt(t * span / 2)
    length = min(whole / 3, 1.5 / steepness)
    total, start, z, pieces = 0.0, 0.0, 0.0, 0
    while start < whole * (1 - 1e-15) and z < REACH and pieces < 24:
        length = min(whole if z < -REACH else length * (2 if pieces > 5 else 1), whole - start)
        for node in range(_ORDER):
            root = start + length * _NODES[node]
            back, weight = root * root, 2 * root * length * _WEIGHTS[node]
            loss_slope = _slopes(loss, end, end - back).tangent
            scale = back / _sd_since(t, back * span / 2)
            z = side * _slopes(front, end, end - back).chord * scale
            tail, bell = weight * normal_tail(z), weight * normal_density(z) * scale * loss_slope
            total += tail * loss_slope
            power, quotient = 1.0, 0.0
            for k in range(DEGREE):
                quotient = quotient * end + power
                by_loss[k] -= side * tail * (k + 1) * power
                by_front[k] += bell * quotient
                power *= end - back
        start += length
        pieces += 1
    return total


@kernel
def collocate(
    edges: Floats, series: Floats, near_range: float, reach: float, past: Floats, t: float,
    position: float, span: float, loss: Floats, front: Floats, by_deficit: bool, by_loss: Floats,
    by_front: Floats,
) -> Floats:  # fmt: skip
    """The equation's left side less its right, at the POINTS of a trial step: shape (DEGREE,).

    The step begins at the time t, with the front at `position`. The first four arguments give F
    as piecewise polynomials, and `past` is the rule for the earlier steps. `by_loss` and
    `by_front`, of shape (DEGREE, DEGREE), are filled with the Jacobians in the two sets of
    coefficients.

    With `by_deficit` the result is greater by Λ_t − L_t. It is then found from S(x) = x − F(x),
    as E S(Λ_t + √t·Z) − ∫ Φ(−(Λ_t − Λ_s)/√(t − s)) dL_s, whose terms are small where the
    equation's two sides agree to all digits.
    """
    residual, side = np.empty(DEGREE), 1.0 if by_deficit else -1.0
    for row in range(DEGREE):
        u = POINTS[row]
        later, ahead = t * math.expm1((u + 1) * span / 2), (u + 1) * _slopes(front, u, -1.0).chord
        x = position + ahead
        diffused = heat.free_diffusion(edges, series, near_range, reach, x, t + later)
        free = diffused.linear_deficit if by_deficit else diffused.mass
        old = heat.lost_beyond(past, ahead, later, side)
        for k in range(DEGREE):
            by_loss[row, k] = 0.0
            by_front[row, k] = (side * free.slope - side * old.slope) * TO_RISES[row, k]
        gradients = by_loss[row], by_front[row]
        new = _lost_in_step_beyond(loss, front, span, u, t + later, side, *gradients)
        residual[row] = side * free.value - side * old.value - side * new
    return residual
