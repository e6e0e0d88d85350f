"""Where the particles are at a time t into a stage of the limit: the heat equation, as integrals.

A *stage* is a stretch without a jump. L is its loss, and Φ is the normal distribution function.

Let the lost particles go on moving. Then all diffuse freely, and their mass below x is
E F(x + √t·Z), where F is that at the stage's start and Z is standard normal. One that was lost at
the time s has moved freely from the front Λ_s. So the survivors' mass below x ≥ Λ_t is

    E F(x + √t·Z) − ∫ Φ((x − Λ_s)/√(t − s)) dL_s.

`free_diffusion` gives the first term, and `lost_beyond` the second, or L_t less it. Both also serve
the *linear deficit* S(x) = x − F(x), which keeps its digits where the density is near 1.

The start comes as the four fields of a `Profile`, since a tuple makes a kernel's call slower:
`edges` and `series` are a binary tree of Legendre series, which hold S up to `near_range` and −F
beyond. Mass counts up to `reach` standard deviations ahead of a point. The `past` is a quadrature
rule for dL, of shape (node, 3), with the columns below.
See docs/methods.md, "The survivors' profile".
"""

import math
from typing import NamedTuple

import numpy as np

from stefan_sweep.engines.compiled import helper, inline, kernel
from stefan_sweep.engines.limit.profile import NODES, REACH, TERMS, WEIGHTS
from stefan_sweep.model.densities import Floats

# The columns of a rule for the past up to the time t: t − s, Λ_t − Λ_s, and the weight dL_s.
AGE, BEHIND, WEIGHT = 0, 1, 2

# The factors of Clenshaw's recurrence for a Legendre series.
_K = np.arange(TERMS)
_CLENSHAW_A, _CLENSHAW_B = (2 * _K + 1) / (_K + 1), (_K + 1) / (_K + 2)


class WithSlope(NamedTuple):
    """A function's value at a point, and its derivative there."""

    value: float
    slope: float


class FreeDiffusion(NamedTuple):
    """S and F at one position, had no particle been lost. The slope of F is the density."""

    linear_deficit: WithSlope
    mass: WithSlope


@inline
def normal_density(z: float) -> float:
    return math.exp(-0.5 * z * z) / math.sqrt(2 * math.pi)


@inline
def normal_tail(z: float) -> float:
    """Φ(−z)."""
    return 0.5 * math.erfc(z / math.sqrt(2.0))


@inline
def _normal_between(low: float, high: float, width: float) -> float:
    """Φ(high) − Φ(low) to all digits. The caller knows `width` better than high − low."""
    if width * (1 + abs(low)) < 1e-2:
        square, small = (low + width / 2) ** 2, width * width
        terms = small * ((square - 1) / 24 + small * (square * (square - 6) + 3) / 1920)
        return normal_density(low + width / 2) * width * (1 + terms)
    if low > 0:
        return normal_tail(low) - normal_tail(high)
    return normal_tail(-high) - normal_tail(-low)


@inline
def _legendre_sum(series: Floats, row: int, u: float) -> float:
    total, before = 0.0, 0.0
    for k in range(TERMS - 1, -1, -1):
        total, before = series[row, k] + _CLENSHAW_A[k] * u * total - _CLENSHAW_B[k] * before, total
    return total


@helper
def _gaussian_mean(edges: Floats, series: Floats, reach: float, x: float, sd: float) -> WithSlope:
    """E g(x + sd·Z), for the function g of the tree: 0 left of its edges, and constant right.

    It takes the largest panels of the tree that are at most 2·sd wide, so that a wide Gaussian
    does not pay for fine detail. Gauss's rule is applied to pieces of at most 3·sd, from REACH
    standard deviations on the left to `reach` on the right. A small loss comes from the far tail,
    where the Gaussian is steep, and both of those widths then shrink.
    """
    depth = math.sqrt(max(reach * reach - REACH * REACH, 9.0))  # where that loss lies, in sd
    widest, longest = sd * (6 / depth), min(24 / depth, 3.0)
    leaves = len(edges) - 1
    leaf, stride = 0, leaves // 2
    while stride > 0:  # bisection, for the first leaf within reach
        if edges[leaf + stride] <= x - REACH * sd:
            leaf += stride
        stride //= 2
    value, slope = 0.0, 0.0
    while leaf < leaves and edges[leaf] < edges[leaves] and edges[leaf] < x + reach * sd:
        low, size = edges[leaf], 1
        while leaf % (2 * size) == 0 and size < leaves and edges[leaf + 2 * size] - low <= widest:
            size *= 2
        width, z_low = edges[leaf + size] - low, (low - x) / sd
        start = max(-REACH, z_low)
        # Found from the width where possible, since a narrow panel's two z are nearly equal.
        length = min(width / sd, (edges[leaf + size] - x) / sd + REACH, reach - start)
        pieces = math.ceil(length / longest) if length > 0 else 0
        for piece in range(pieces):
            half = length / (2 * pieces)
            for node in range(TERMS):
                offset = half * (2 * piece + 1 + NODES[node])
                z, u = start + offset, 2 * sd * (start - z_low + offset) / width - 1
                g = _legendre_sum(series, (leaves + leaf) // size, u)
                term = half * WEIGHTS[node] * normal_density(z) * g
                value += term
                slope += term * z
        leaf += size
    z, last = (edges[leaves] - x) / sd, _legendre_sum(series, 2 * leaves - 1, 1.0)
    return WithSlope(value + last * normal_tail(z), (slope + last * normal_density(z)) / sd)


@helper
def free_diffusion(
    edges: Floats, series: Floats, near_range: float, reach: float, x: float, t: float
) -> FreeDiffusion:
    """E S(Y) and E F(Y) for Y = x + √t·Z, with their slopes in x.

    A Gaussian that is far narrower than x loses its slope to rounding. So the slope is that of a
    wider one, unless their values differ, as they do beside an atom.
    """
    sd, wide_sd = max(math.sqrt(t), 1e-15 * x), 1e-7 * x
    exact = _diffused(edges, series, near_range, reach, x, sd)
    if sd >= wide_sd:
        return exact
    wide = _diffused(edges, series, near_range, reach, x, wide_sd)
    if abs(wide.mass.value - exact.mass.value) > 1e-9 * abs(exact.mass.value):
        return exact
    deficit = WithSlope(exact.linear_deficit.value, wide.linear_deficit.slope)
    return FreeDiffusion(deficit, WithSlope(exact.mass.value, wide.mass.slope))


@kernel
def freely_below(
    edges: Floats, series: Floats, near_range: float, reach: float, x: Floats, t: Floats
) -> Floats:
    """E F(x + √t·Z) and its slope in x, for each pair of x and t: an array (2, pair)."""
    result = np.empty((2, len(x)))
    for k in range(len(x)):
        mass = free_diffusion(edges, series, near_range, reach, x[k], t[k]).mass
        result[0, k], result[1, k] = mass.value, mass.slope
    return result


@helper
def _diffused(
    edges: Floats, series: Floats, near_range: float, reach: float, x: float, sd: float
) -> FreeDiffusion:
    """E S(Y) and E F(Y) for Y = x + sd·Z, with their slopes in x.

    The tree holds g(y) = y·[0 ≤ y ≤ near_range] − F(y). So S adds y outside that range to g, and
    F takes g from y inside it. Those means of y are known in closed form.
    """
    value, slope = _gaussian_mean(edges, series, reach, x, sd)
    z_zero, z_end = x / sd, (near_range - x) / sd
    # The mean of sd·Z outside the range is sd·(φ(z_end) − φ(z_zero)), here without cancellation.
    exponent = 0.5 * (near_range / sd) * (z_end - z_zero)
    if exponent > 0:
        moment = sd * normal_density(z_zero) * math.expm1(-exponent)
    else:
        moment = -sd * normal_density(z_end) * math.expm1(exponent)
    outside = normal_tail(z_zero) + normal_tail(z_end)
    inside = _normal_between(-z_zero, z_end, near_range / sd)
    slope += near_range * normal_density(z_end) / sd
    deficit = WithSlope(value + x * outside + moment, slope + outside)
    return FreeDiffusion(deficit, WithSlope(x * inside - moment - value, inside - slope))


@helper
def lost_beyond(past: Floats, ahead: float, later: float, side: float) -> WithSlope:
    """The mass of those lost in the `past` that lies beyond a point, with its slope in `ahead`.

    The point is `ahead` of the front at the past's end, and the time is `later` than that end.
    Beyond is to the right for side = 1, and to the left for side = −1:

        Σ weight·Φ(−side·(behind + ahead)/√(age + later))
    """
    value, slope = 0.0, 0.0
    for node in range(len(past)):
        age, distance = past[node, AGE] + later, side * (past[node, BEHIND] + ahead)
        if distance * distance < REACH * REACH * age:
            per_sd = 1 / math.sqrt(age)
            value += past[node, WEIGHT] * normal_tail(distance * per_sd)
            slope -= past[node, WEIGHT] * normal_density(distance * per_sd) * per_sd
        elif not distance >= 0:
            value += past[node, WEIGHT]
    return WithSlope(value, side * slope)


@kernel
def survivors_ahead(
    edges: Floats, series: Floats, near_range: float, reach: float, past: Floats, t: float,
    front: float, loss: float, distances: Floats,
) -> Floats:  # fmt: skip
    """The survivors at the time t, at these distances from the front: an array (3, distance).

    Its rows are S, F and the density. `front` and `loss` count from the stage's start.
    """
    result = np.empty((3, len(distances)))
    for k in range(len(distances)):
        free = free_diffusion(edges, series, near_range, reach, front + distances[k], t)
        lost = lost_beyond(past, distances[k], 0.0, 1.0)
        result[1, k] = mass = free.mass.value + lost.value - loss
        # Where the front is the loss, S follows without cancellation.
        deficit = free.linear_deficit.value - lost.value
        result[0, k] = deficit if front == loss else distances[k] - mass
        result[2, k] = free.mass.slope + lost.slope
    return result
