"""The shortfall at a later time: the smoothed profile, less what the front has absorbed.

S(t, x) = E S(0, x + √t·Z) − ∫ Φ(−(x − Λ_s)/√(t − s)) dL_s,  as long as the front is the loss.
"""

import math

import numpy as np

from stefan_sweep.engines.compiled import helper, inline, kernel
from stefan_sweep.engines.limit.profile import NODES, TERMS, WEIGHTS
from stefan_sweep.model.densities import Floats

# A Gaussian has less than 1e-17 of its mass beyond this many standard deviations.
REACH = 8.5

_DEGREES = np.arange(TERMS)
_RISE, _FALL = (2 * _DEGREES + 1) / (_DEGREES + 1), (_DEGREES + 1) / (_DEGREES + 2)


@inline
def normal_density(z: float) -> float:
    return math.exp(-0.5 * z * z) / math.sqrt(2 * math.pi)


@inline
def normal_tail(z: float) -> float:
    return 0.5 * math.erfc(z / math.sqrt(2.0))


@inline
def _legendre_sum(series: Floats, row: int, place: float) -> float:
    total, previous = 0.0, 0.0
    for k in range(TERMS - 1, -1, -1):
        total, previous = series[row, k] + _RISE[k] * place * total - _FALL[k] * previous, total
    return total


@helper
def _smoothed(edges: Floats, series: Floats, x: float, sigma: float) -> tuple[float, float]:
    """The Gaussian mean about x of what the profile holds, and its slope in x."""
    leaves = len(edges) - 1
    leaf, stride = 0, leaves // 2
    while stride > 0:
        if edges[leaf + stride] <= x - REACH * sigma:
            leaf += stride
        stride //= 2
    value, slope = 0.0, 0.0
    while leaf < leaves and edges[leaf] < edges[leaves] and edges[leaf] < x + REACH * sigma:
        size = 1
        while (
            leaf % (2 * size) == 0
            and size < leaves
            and edges[leaf + 2 * size] - edges[leaf] <= 2 * sigma
        ):
            size *= 2
        low, width = edges[leaf], edges[leaf + size] - edges[leaf]
        z_low = (low - x) / sigma
        start = max(-REACH, z_low)
        # Found from the width where possible, since a narrow cell's two z are nearly equal.
        length = min(width / sigma, (edges[leaf + size] - x) / sigma + REACH, REACH - start)
        pieces = math.ceil(length / 3) if length > 0 else 0
        for piece in range(pieces):
            half = length / (2 * pieces)
            for node in range(TERMS):
                offset = half * (2 * piece + 1 + NODES[node])
                z = start + offset
                place = 2 * sigma * (start - z_low + offset) / width - 1
                held = _legendre_sum(series, (leaves + leaf) // size, place)
                term = half * WEIGHTS[node] * normal_density(z) * held
                value += term
                slope += term * z
        leaf += size
    z, last = (edges[leaves] - x) / sigma, _legendre_sum(series, 2 * leaves - 1, 1.0)
    return value + last * normal_tail(z), (slope + last * normal_density(z)) / sigma


@inline
def _chance_between(low: float, high: float, width: float) -> float:
    """Of a standard normal, to all digits."""
    if width * (1 + abs(low)) < 1e-2:
        square, small = (low + width / 2) ** 2, width * width
        terms = small * ((square - 1) / 24 + small * (square * (square - 6) + 3) / 1920)
        return normal_density(low + width / 2) * width * (1 + terms)
    if low > 0:
        return normal_tail(low) - normal_tail(high)
    return normal_tail(-high) - normal_tail(-low)


@helper
def free_shortfall(
    edges: Floats, series: Floats, held: float, x: float, t: float
) -> tuple[float, float, float, float]:
    """S, its slope, F and its slope at x, had no particle been absorbed for the time t."""
    # A narrower Gaussian would change nothing but lose the slope to rounding.
    sigma = max(math.sqrt(t), 1e-7 * x)
    value, slope = _smoothed(edges, series, x, sigma)
    # Outside [0, held] the profile leaves out the x of x − F, whose mean is known.
    near, far = x / sigma, (held - x) / sigma
    exponent = 0.5 * (held / sigma) * (far - near)
    if exponent > 0:
        moment = sigma * normal_density(near) * math.expm1(-exponent)
    else:
        moment = -sigma * normal_density(far) * math.expm1(exponent)
    outside = normal_tail(near) + normal_tail(far)
    inside = _chance_between(-near, far, held / sigma)
    slope += held * normal_density(far) / sigma
    return (
        value + x * outside + moment,
        slope + outside,
        x * inside - moment - value,
        inside - slope,
    )


@helper
def absorbed(past: Floats, ahead: float, later: float, side: float) -> tuple[float, float]:
    """Of those caught in the `past`, the mass that would lie beyond a point ahead of its end.

    That is right of the point for side = 1, and left of it for −1. With its slope there.
    """
    value, slope = 0.0, 0.0
    for node in range(len(past)):
        age, distance = past[node, 0] + later, side * (past[node, 1] + ahead)
        if distance * distance < REACH * REACH * age:
            sharpness = 1 / math.sqrt(age)
            value += past[node, 2] * normal_tail(distance * sharpness)
            slope -= past[node, 2] * normal_density(distance * sharpness) * sharpness
        elif not distance >= 0:
            value += past[node, 2]
    return value, side * slope


@kernel
def survivors_ahead(
    edges: Floats, series: Floats, held: float, past: Floats, t: float, front: float,
    gain: float, distances: Floats,
) -> Floats:  # fmt: skip
    """Three rows: S, F and the density, at the given distances from the front."""
    result = np.empty((3, len(distances)))
    for k in range(len(distances)):
        shortfall, _, mass, density = free_shortfall(edges, series, held, front + distances[k], t)
        value, slope = absorbed(past, distances[k], 0.0, 1.0)
        result[1, k] = mass + value - gain
        result[0, k] = shortfall - value if front == gain else distances[k] - result[1, k]
        result[2, k] = density + slope
    return result
