"""The loss and the front as polynomials in log t on each panel, and the integrals over them.

A panel covers a `span` of log t, mapped to the places −1 ≤ p ≤ 1. On it each has advanced
by Σ c_k (p^k − (−1)^k), k = 1..DEGREE. Ages and distances are built up from differences, since
near t = 0 and near a jump they lie far below the rounding of t and of the front.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from stefan_sweep.engines.compiled import helper, inline, kernel
from stefan_sweep.engines.limit.heat import (
    REACH,
    absorbed,
    free_shortfall,
    normal_density,
    normal_tail,
)
from stefan_sweep.model.densities import Floats

DEGREE = 8
POWERS = np.arange(1, DEGREE + 1)
# Radau's points, which end at 1, keep collocation stable however fast the front is.
PLACES = np.append(legendre.legroots([0] * (DEGREE - 1) + [-1, 1]).real[:-1], 1.0)

_ORDER = 8
_NODES, _WEIGHTS = legendre.leggauss(_ORDER)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2
# Behind a rising front pieces grow geometrically. One that turns back fast may need many more.
_SPARE_PIECES, _MOST_NODES = 500, 2**22


def basis(places: Floats) -> Floats:
    """The matrix that takes a panel's coefficients to its advance at the places."""
    return places[:, None] ** POWERS - (-1.0) ** POWERS


ADVANCES = basis(PLACES)
FROM_ADVANCES = np.linalg.inv(ADVANCES)


@helper
def _slopes(coefficients: Floats, end: float, place: float) -> tuple[float, float]:
    """The slope of the chord from `place` to `end`, and the slope at `place`."""
    chord, tangent, power, quotient = 0.0, 0.0, 1.0, 0.0
    for k in range(DEGREE):
        quotient = quotient * end + power
        chord += coefficients[k] * quotient
        tangent += coefficients[k] * (k + 1) * power
        power *= place
    return chord, tangent


@inline
def _spread(t: float, lag: float) -> float:
    """√(t − s) for log s = log t − lag. Two roots, since t − s itself can underflow."""
    return math.sqrt(t) * math.sqrt(-math.expm1(-lag))


class Range(NamedTuple):
    """What a rule over the past must serve: from `soonest` on in log t, and points from `fall`
    below the front to `rise` above. It leaves out what lies `depth` behind the front, and panels
    with less than a `trifle` of loss.
    """

    soonest: float
    fall: float
    rise: float
    depth: float
    trifle: float


@kernel
def past_nodes(spans: Floats, losses: Floats, fronts: Floats, t: float, serves: Range) -> Floats:
    """A quadrature rule for dL over the panels, which end at time t.

    Its rows are (age, distance behind the front, weight). If it is too large, they are NaN.
    """
    nodes = np.empty(((len(spans) + _SPARE_PIECES) * _ORDER, 3))
    count, lag, behind = 0, 0.0, 0.0
    for index in range(len(spans) - 1, -1, -1):
        loss, front, rate = losses[index], fronts[index], spans[index] / 2
        mean = _slopes(front, 1.0, -1.0)[0]
        back = 0.0 if abs(_slopes(loss, 1.0, -1.0)[0]) >= serves.trifle else 2.0
        while back < 2:
            chord, tangent = _slopes(front, 1.0, 1 - back)
            distance, elapsed = behind + back * chord, lag + back * rate + serves.soonest
            if distance > serves.depth:
                return nodes[:count]
            if count == len(nodes):
                if count >= _MOST_NODES:
                    return np.full((1, 3), np.nan)
                nodes = np.concatenate((nodes, nodes))
            # Across a piece neither the age nor the Gaussian's argument may change by much.
            apart = max(distance - serves.fall, -distance - serves.rise, 0.0)
            room, steepest = _spread(t, elapsed) + apart / 2, max(abs(tangent), abs(mean) / 2)
            length = min(2 - back, elapsed / rate, room / steepest)
            for node in range(_ORDER):
                offset = back + length * _NODES[node]
                nodes[count, 0] = -t * math.expm1(-lag - offset * rate)
                nodes[count, 1] = behind + offset * _slopes(front, 1.0, 1 - offset)[0]
                nodes[count, 2] = length * _WEIGHTS[node] * _slopes(loss, 1.0, 1 - offset)[1]
                count += 1
            back += length
        lag += 2 * rate
        behind += 2 * mean
    return nodes[:count]


@helper
def _absorbed_in_panel(
    loss: Floats, front: Floats, span: float, end: float, t: float, side: float, by_loss: Floats,
    by_front: Floats,
) -> float:  # fmt: skip
    """Like `absorbed`, on the front at the place `end` and time t. Takes side·its gradients off.

    The integrand is smooth in the root of the distance to `end`, and under a fast front it changes
    only in a thin layer there.
    """
    whole = math.sqrt(end + 1)
    steepness = abs(_slopes(front, end, end)[1]) / math.sqrt(t * span / 2)
    length = min(whole / 3, 1.5 / steepness)
    total, start, z, pieces = 0.0, 0.0, 0.0, 0
    while start < whole * (1 - 1e-15) and z < REACH and pieces < 24:
        length = whole if z < -REACH else length * (2 if pieces > 5 else 1)
        length = min(length, whole - start)
        for node in range(_ORDER):
            root = start + length * _NODES[node]
            back, weight = root * root, 2 * root * length * _WEIGHTS[node]
            tangent = _slopes(loss, end, end - back)[1]
            scale = back / _spread(t, back * span / 2)
            z = side * _slopes(front, end, end - back)[0] * scale
            tail, pull = weight * normal_tail(z), weight * normal_density(z) * scale * tangent
            total += tail * tangent
            power, quotient = 1.0, 0.0
            for k in range(DEGREE):
                quotient = quotient * end + power
                by_loss[k] -= side * tail * (k + 1) * power
                by_front[k] += pull * quotient
                power *= end - back
        start += length
        pieces += 1
    return total


@kernel
def collocate(
    edges: Floats, series: Floats, held: float, past: Floats, t: float, level: float, span: float,
    loss: Floats, front: Floats, by_shortfall: bool,
) -> tuple[Floats, Floats, Floats]:  # fmt: skip
    """The equation's residual at PLACES on a trial panel from `level` on, and its two Jacobians."""
    residual, side = np.empty(DEGREE), 1.0 if by_shortfall else -1.0
    by_loss, by_front = np.zeros((DEGREE, DEGREE)), np.empty((DEGREE, DEGREE))
    for row in range(DEGREE):
        place = PLACES[row]
        later = t * math.expm1((place + 1) * span / 2)
        ahead = (place + 1) * _slopes(front, place, -1.0)[0]
        found = free_shortfall(edges, series, held, level + ahead, t + later)
        free, free_slope = (found[0], found[1]) if by_shortfall else (-found[2], -found[3])
        old, old_slope = absorbed(past, ahead, later, side)
        for k in range(DEGREE):
            by_front[row, k] = (free_slope - side * old_slope) * ADVANCES[row, k]
        gradients = by_loss[row], by_front[row]
        new = _absorbed_in_panel(loss, front, span, place, t + later, side, *gradients)
        residual[row] = free - side * old - side * new
    return residual, by_loss, by_front
