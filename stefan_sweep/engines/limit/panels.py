"""The front as a polynomial in log t on each panel, and the equations that decide it.

A panel covers a `span` of log t, mapped to the places −1 ≤ p ≤ 1. On it the front has advanced
by Σ c_k (p^k − (−1)^k), k = 1..DEGREE. Ages and distances are built up from differences, since
near t = 0 and near a jump they lie far below the rounding of t and of the front.
"""

import math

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
# Pieces that do not end a panel grow geometrically, so the range of doubles bounds their number.
_SPARE_PIECES = 4000


def basis(places: Floats) -> Floats:
    """The matrix that takes a panel's coefficients to its advance at the places."""
    return places[:, None] ** POWERS - (-1.0) ** POWERS


ADVANCES = basis(PLACES)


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


@kernel
def past_nodes(spans: Floats, panels: Floats, t: float, soonest: float, depth: float) -> Floats:
    """A quadrature rule for dμ over the panels, which end at time t.

    Its rows are (age, distance behind the front, weight). It serves from `soonest` after t on,
    in log t, and leaves out the levels more than `depth` behind the front.
    """
    nodes = np.empty(((len(spans) + _SPARE_PIECES) * _ORDER, 3))
    count, lag, behind = 0, 0.0, 0.0
    for index in range(len(spans) - 1, -1, -1):
        panel, rate = panels[index], spans[index] / 2
        back = 0.0
        while back < 2 and count < len(nodes):
            chord, tangent = _slopes(panel, 1.0, 1 - back)
            distance, elapsed = behind + back * chord, lag + back * rate + soonest
            if distance > depth:
                return nodes[:count]
            # Across a piece neither the age nor the Gaussian's argument may change by much.
            room = _spread(t, elapsed) + abs(distance) / 2
            length = min(2 - back, elapsed / rate, room / abs(tangent))
            for node in range(_ORDER):
                offset = back + length * _NODES[node]
                chord, tangent = _slopes(panel, 1.0, 1 - offset)
                nodes[count, 0] = -t * math.expm1(-lag - offset * rate)
                nodes[count, 1] = behind + offset * chord
                nodes[count, 2] = length * _WEIGHTS[node] * tangent
                count += 1
            back += length
        lag += 2 * rate
        behind += 2 * _slopes(panel, 1.0, -1.0)[0]
    return nodes[:count]


@helper
def _absorbed_in_panel(panel: Floats, span: float, end: float, t: float, gradient: Floats) -> float:
    """The integral over the panel up to the place `end`, at time t. Lowers `gradient` by its own.

    The integrand is smooth in the root of the distance to `end`, and under a fast front it lives
    in a thin layer there.
    """
    whole = math.sqrt(end + 1)
    steepness = abs(_slopes(panel, end, end)[1]) / math.sqrt(t * span / 2)
    length = min(whole / 3, 1.5 / steepness)
    total, start, z, pieces = 0.0, 0.0, 0.0, 0
    while start < whole * (1 - 1e-15) and z < REACH and pieces < 24:
        length = min(length * (2 if pieces > 5 else 1), whole - start)
        for node in range(_ORDER):
            root = start + length * _NODES[node]
            back, weight = root * root, 2 * root * length * _WEIGHTS[node]
            chord, tangent = _slopes(panel, end, end - back)
            scale = back / _spread(t, back * span / 2)
            z = chord * scale
            tail, pull = weight * normal_tail(z), weight * normal_density(z) * scale * tangent
            total += tail * tangent
            power, quotient = 1.0, 0.0
            for k in range(DEGREE):
                quotient = quotient * end + power
                gradient[k] -= tail * (k + 1) * power - pull * quotient
                power *= end - back
        start += length
        pieces += 1
    return total


@kernel
def collocate(
    edges: Floats, series: Floats, held: float, past: Floats, t: float, front: float, span: float,
    panel: Floats,
) -> tuple[Floats, Floats]:  # fmt: skip
    """The shortfall on a trial panel's front at PLACES, which must vanish, and its Jacobian."""
    residual, jacobian = np.empty(DEGREE), np.empty((DEGREE, DEGREE))
    for row in range(DEGREE):
        place = PLACES[row]
        later = t * math.expm1((place + 1) * span / 2)
        ahead = (place + 1) * _slopes(panel, place, -1.0)[0]
        free, free_slope, _, _ = free_shortfall(edges, series, held, front + ahead, t + later)
        old, old_slope = absorbed(past, ahead, later)
        for k in range(DEGREE):
            jacobian[row, k] = (free_slope - old_slope) * ADVANCES[row, k]
        new = _absorbed_in_panel(panel, span, place, t + later, jacobian[row])
        residual[row] = free - old - new
    return residual, jacobian
