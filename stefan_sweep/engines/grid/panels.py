"""Densities as piecewise polynomials, and what a Brownian step does to them.

A density is an array with one row for each panel, from left to right: the panel's two ends, then
its Legendre coefficients. It is zero outside its panels.
"""

import math
from typing import Any, TypeAlias

import numpy as np

from stefan_sweep.engines import simd
from stefan_sweep.engines.compiled import helper, inline, kernel
from stefan_sweep.model.densities import Floats

ORDER = 16
LEFT, RIGHT, COEFFICIENTS = 0, 1, 2
NO_PANELS = np.empty((0, COEFFICIENTS + ORDER))

# Lengths, in standard deviations of a Gaussian.
REACH = 7.5  # the tail beyond it holds 3e-14
PANEL_WIDTH = 4.0  # ORDER nodes interpolate the Gaussian's integral to 3e-8, and integrate to 1e-15
PIECE_WIDTH = 6.0  # ORDER nodes integrate the Gaussian to 1e-13

# Where a straight front is at the start and at the end of a step.
Line: TypeAlias = tuple[float, float]
AT_ORIGIN: Line = (0.0, 0.0)

NODES, WEIGHTS = np.polynomial.legendre.leggauss(ORDER)
_VALUES_TO_COEFFICIENTS = np.ascontiguousarray(
    np.polynomial.legendre.legvander(NODES, ORDER - 1) * np.outer(WEIGHTS, np.arange(ORDER) + 0.5)
)
# Legendre's recurrence is P_k+1 = RISE[k]·u·P_k − FALL[k]·P_k−1.
RISE = (2 * np.arange(ORDER) + 1) / (np.arange(ORDER) + 1)
FALL = np.arange(ORDER) / (np.arange(ORDER) + 1)
_BELL_SERIES = tuple((-1 / 128) ** k / math.factorial(k) for k in range(8, -1, -1))


@inline
def _bell(square: Any) -> Any:
    """exp(−square/2) to 1e-14 for a vector, as a 64th power, since there is no vector exp."""
    square = simd.minimum(square, 100.0)
    value = simd.fill(square, _BELL_SERIES[0])
    for k in range(1, 9):
        value = value * square + _BELL_SERIES[k]
    for _ in range(6):
        value = value * value
    return value


@helper
def sample(panel: Floats, left: float, right: float, places: Floats, masses: Floats) -> None:
    """Replace the part [left, right] of a panel by Gauss-Legendre point masses."""
    half = (right - left) / 2
    scale = 2 / (panel[RIGHT] - panel[LEFT])
    inset = left - panel[LEFT]
    for i in range(len(places)):
        offset = half * (1 + NODES[i])
        u = (inset + offset) * scale - 1
        previous, legendre, value = 0.0, 1.0, 0.0
        for k in range(ORDER):
            value += panel[COEFFICIENTS + k] * legendre
            previous, legendre = legendre, RISE[k] * u * legendre - FALL[k] * previous
        places[i] = left + offset
        masses[i] = half * WEIGHTS[i] * value


@helper
def _add_bells(
    places: Floats, masses: Floats, sign: float, sigma: float, targets: Floats, values: Floats
) -> None:
    """Add a Gaussian for each point mass, or with sign = −1 take away its mirror image in 0."""
    scale = 1 / sigma
    height = sign * scale / math.sqrt(2 * math.pi)
    at = simd.load(targets, 0, ORDER)
    for first in range(0, ORDER, 4):
        total = simd.fill(at, 0.0)
        for j in range(first, first + 4):
            z = (at - sign * places[j]) * scale
            total = total + masses[j] * _bell(z * z)
        simd.store(values, 0, simd.load(values, 0, ORDER) + height * total)


@helper
def _take_touching(
    places: Floats, masses: Floats, line: Line, sigma: float, targets: Floats, values: Floats
) -> None:
    """Take away the part of each Gaussian that has touched a line other than AT_ORIGIN."""
    scale = 1 / sigma
    height = scale / math.sqrt(2 * math.pi)
    at = simd.load(targets, 0, ORDER)
    above = 4 * (at - line[1]) * scale
    for first in range(0, ORDER, 4):
        total = simd.fill(at, 0.0)
        for j in range(first, first + 4):
            z = (at - places[j]) * scale
            total = total + masses[j] * _bell(z * z + above * (places[j] - line[0]) * scale)
        simd.store(values, 0, simd.load(values, 0, ORDER) - height * total)


@inline
def piece_end(left: float, sigma: float, line: Line) -> float:
    """Only those in a thin layer can catch up with a front that falls fast."""
    if line[0] <= line[1]:
        return left + PIECE_WIDTH * sigma
    layer = PIECE_WIDTH * sigma / (1 + 2 * (line[0] - line[1]) / sigma)
    return left + min(max(left - line[0], layer), PIECE_WIDTH * sigma)


@helper
def _convolve(
    source: Floats, sigma: float, absorbing: bool, line: Line, targets: Floats, values: Floats,
    work: Floats,
) -> None:  # fmt: skip
    """Add the density at ORDER rising `targets` after a step of deviation sigma."""
    reach, places, masses = REACH * sigma, work[0], work[1]
    row, last = 0, len(source)
    while row < last:
        middle = (row + last) // 2
        if source[middle, RIGHT] <= targets[0] - reach:
            row = middle + 1
        else:
            last = middle
    done, end = -math.inf, targets[-1] + reach
    for target in targets:
        # Targets may be many deviations apart, and what lies between them is never felt.
        done = max(done, target - reach)
        while row < len(source) and done < target + reach:
            left = max(done, source[row, LEFT])
            done = min(piece_end(left, sigma, line), source[row, RIGHT], end)
            if left < done:
                sample(source[row], left, done, places, masses)
                _add_bells(places, masses, 1.0, sigma, targets, values)
                if absorbing and (line[0] or line[1]):
                    if 4 * (left - line[0]) * (targets[0] - line[1]) < reach * reach:
                        _take_touching(places, masses, line, sigma, targets, values)
                elif absorbing and left + targets[0] < reach:
                    _add_bells(places, masses, -1.0, sigma, targets, values)
            if done >= source[row, RIGHT] or done <= left:
                row += 1
                done = max(done, left)


@helper
def _panel_end(left: float, end: float, finest: float, coarsest: float, growth: float) -> float:
    """A cut at the front is felt at distance d only once it has spread over a good part of d."""
    return min(left + min(max(growth * left, PANEL_WIDTH * finest), PANEL_WIDTH * coarsest), end)


@kernel
def diffuse(
    source: Floats, sigma: float, absorbing: bool, line_start: float, line_end: float, shift: float,
    start: float, end: float, finest: float, coarsest: float, growth: float,
) -> Floats:  # fmt: skip
    """The density on [start, end] after a Brownian step, measured from `shift` further right.

    If `absorbing`, paths that touch the line are lost. The result must be smooth on the scale
    `finest` at its own origin, on `growth` times the distance from there, and on `coarsest`.
    """
    line = line_start, line_end  # as an argument, a tuple makes the call slower
    count, left = 0, start
    while left < end:
        count, left = count + 1, _panel_end(left, end, finest, coarsest, growth)
    result, work = np.empty((count, COEFFICIENTS + ORDER)), np.empty((4, ORDER))
    targets, values = work[2], work[3]
    left = start
    for row in range(count):
        right = _panel_end(left, end, finest, coarsest, growth)
        result[row, LEFT], result[row, RIGHT] = left, right
        for i in range(ORDER):
            targets[i] = shift + left + (right - left) / 2 * (1 + NODES[i])
            values[i] = 0.0
        _convolve(source, sigma, absorbing, line, targets, values, work)
        coefficients = result[row, COEFFICIENTS:]
        coefficients[:] = 0.0
        for i in range(ORDER):
            for k in range(ORDER):
                coefficients[k] += values[i] * _VALUES_TO_COEFFICIENTS[i, k]
        left = right
    return result


@kernel
def mass_ending_below(source: Floats, sigma: float, level: float) -> float:
    """The mass that a free Brownian step of deviation sigma leaves below `level`."""
    places, masses = np.empty(ORDER), np.empty(ORDER)
    certain, possible, total = level - REACH * sigma, level + REACH * sigma, 0.0
    for row in range(len(source)):
        left, end = source[row, LEFT], min(source[row, RIGHT], possible)
        if left >= possible:
            break
        while left < end:
            right = min(certain if left < certain else left + PIECE_WIDTH * sigma, end)
            if right <= left:  # the step is below the spacing of floating-point numbers
                right = end
            sample(source[row], left, right, places, masses)
            for i in range(ORDER):
                total += masses[i] * math.erfc((places[i] - level) / (sigma * math.sqrt(2))) / 2
            left = right
    return total


@kernel
def density_ending_at(source: Floats, sigma: float, level: float) -> float:
    """The derivative of `mass_ending_below`."""
    work = np.zeros((4, ORDER))
    work[2] = level
    absorbing: Any = np.bool_(False)  # a literal False would compile it anew
    _convolve(source, sigma, absorbing, AT_ORIGIN, work[2], work[3], work)
    return work[3, 0]


def fit(left: Floats, right: Floats, values: Floats) -> Floats:
    """The panels that take the given values at their NODES."""
    return np.column_stack([left, right, np.einsum("pi,ik->pk", values, _VALUES_TO_COEFFICIENTS)])


def cumulative_mass(panels: Floats, x: Floats) -> Floats:
    """The mass below each x."""
    left, width = panels[:, LEFT], panels[:, RIGHT] - panels[:, LEFT]
    before = np.append(0.0, np.cumsum(width * panels[:, COEFFICIENTS]))
    row = np.maximum(np.searchsorted(left, x, "right") - 1, 0)
    u = np.clip(2 * (x - left[row]) / width[row] - 1, -1, 1)
    integrals = np.polynomial.legendre.legint(panels[row, COEFFICIENTS:].T, lbnd=-1)
    return before[row] + width[row] / 2 * np.polynomial.legendre.legval(u, integrals, tensor=False)
