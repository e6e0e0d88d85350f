"""A density as piecewise polynomials, and the integrals of a Brownian step over it.

A *panel* is an interval of space on which the density p is one Legendre series. A density is an
array of shape (panel, 2 + ORDER), sorted from left to right. Each row has the panel's two ends, and
then its coefficients. The density is zero outside its panels.

A step with the standard deviation `sd` takes p to

    p′(x) = ∫ p(y)·φ((x − y)/sd)/sd·(1 − c(y, x)) dy,

where φ is the standard normal density, and Φ is its integral. For a *free* step c = 0. In the
bridge scheme the front is a straight `Line` during the step, and c is the chance that a path from
y to x touches it:

    c(y, x) = exp(−2·(y − line.start)·(x − line.end)/sd²).

Every integral is a Gauss-Legendre sum over *pieces* of the panels, each a few `sd` wide.
See docs/methods.md, "Panels".
"""

import math
from typing import NamedTuple

import numpy as np

from stefan_sweep.engines import simd
from stefan_sweep.engines.compiled import helper, inline, kernel
from stefan_sweep.model.densities import Floats

# The number of a panel's coefficients, and of a piece's nodes.
ORDER = 16
# The columns of a density.
LEFT, RIGHT, COEFFICIENTS = 0, 1, 2
NO_PANELS = np.empty((0, COEFFICIENTS + ORDER))

# Lengths, in standard deviations of a Gaussian.
REACH = 7.5  # the tail beyond it holds 3e-14
PANEL_WIDTH = 4.0  # ORDER nodes interpolate the Gaussian's integral to 3e-8, and integrate to 1e-15
_PIECE_WIDTH = 6.0  # ORDER nodes integrate the Gaussian to 1e-13

NODES, _WEIGHTS = np.polynomial.legendre.leggauss(ORDER)
_VALUES_TO_COEFFICIENTS = np.ascontiguousarray(
    np.polynomial.legendre.legvander(NODES, ORDER - 1) * np.outer(_WEIGHTS, np.arange(ORDER) + 0.5)
)
# Legendre's recurrence is P_(k+1)(u) = RECURRENCE_A[k]·u·P_k(u) − RECURRENCE_B[k]·P_(k−1)(u).
RECURRENCE_A = (2 * np.arange(ORDER) + 1) / (np.arange(ORDER) + 1)
RECURRENCE_B = np.arange(ORDER) / (np.arange(ORDER) + 1)


class Line(NamedTuple):
    """Where a straight front is at the start and at the end of a step.

    Python hands kernels the two numbers apart, since a tuple makes a call slower.
    """

    start: float
    end: float


AT_ORIGIN = Line(0.0, 0.0)


@inline
def _scaled_tail(z: float, exponent: float) -> float:
    """exp(exponent)·Φ(−z), where either factor alone may leave the range of doubles."""
    if z < 30:
        return math.exp(exponent) * math.erfc(z / math.sqrt(2)) / 2
    q = 1 / (z * z)
    series = 1 - q * (1 - 3 * q * (1 - 5 * q * (1 - 7 * q * (1 - 9 * q))))
    return math.exp(exponent - z * z / 2) * series / (z * math.sqrt(2 * math.pi))


@helper
def _point_masses(panel: Floats, left: float, right: float, points: Floats, masses: Floats) -> None:
    """Fill `points` and `masses`, of shape (ORDER,), with the Gauss rule for p on [left, right]."""
    half = (right - left) / 2
    scale = 2 / (panel[RIGHT] - panel[LEFT])
    inset = left - panel[LEFT]
    for i in range(len(points)):
        offset = half * (1 + NODES[i])
        u = (inset + offset) * scale - 1
        before, current, value = 0.0, 1.0, 0.0
        for k in range(ORDER):
            value += panel[COEFFICIENTS + k] * current
            before, current = current, RECURRENCE_A[k] * u * current - RECURRENCE_B[k] * before
        points[i] = left + offset
        masses[i] = half * _WEIGHTS[i] * value


@inline
def _piece_end(left: float, sd: float, line: Line) -> float:
    """The right end of the piece that begins at `left`.

    Pieces shrink towards a line that falls fast, since only those in a thin layer can touch it.
    """
    if line.start <= line.end:
        return left + _PIECE_WIDTH * sd
    layer = _PIECE_WIDTH * sd / (1 + 2 * (line.start - line.end) / sd)
    return left + min(max(left - line.start, layer), _PIECE_WIDTH * sd)


@helper
def _add_gaussians(
    points: Floats, masses: Floats, sign: float, sd: float, targets: Floats, values: Floats
) -> None:
    """Add sign·Σ mass·φ((target − sign·point)/sd)/sd to the values. Arrays have shape (ORDER,).

    With sign = 1 that is a free step. With sign = −1 it subtracts the paths that touch 0, by the
    reflection principle.
    """
    scale = 1 / sd
    height = sign * scale / math.sqrt(2 * math.pi)
    x = simd.load(targets, 0, ORDER)
    for first in range(0, ORDER, 4):
        total = simd.fill(x, 0.0)
        for j in range(first, first + 4):
            z = (x - sign * points[j]) * scale
            total = total + masses[j] * simd.gaussian(z * z)
        simd.store(values, 0, simd.load(values, 0, ORDER) + height * total)


@helper
def _subtract_touching(
    points: Floats, masses: Floats, line: Line, sd: float, targets: Floats, values: Floats
) -> None:
    """Subtract Σ mass·φ((target − point)/sd)/sd·c(point, target): the paths that touch a line."""
    scale = 1 / sd
    height = scale / math.sqrt(2 * math.pi)
    x = simd.load(targets, 0, ORDER)
    above = 4 * (x - line.end) * scale
    for first in range(0, ORDER, 4):
        total = simd.fill(x, 0.0)
        for j in range(first, first + 4):
            z = (x - points[j]) * scale
            square = z * z + above * (points[j] - line.start) * scale
            total = total + masses[j] * simd.gaussian(square)
        simd.store(values, 0, simd.load(values, 0, ORDER) - height * total)


@helper
def _convolve(density: Floats, sd: float, absorbing: bool, line: Line, work: Floats) -> None:
    """Evaluate p′ at ORDER points. Paths that touch the line are lost only if it is `absorbing`.

    `work` has the shape (4, ORDER). Row 0 holds those targets, rising, and p′ is added to row 1.
    """
    reach, targets, values, points, masses = REACH * sd, work[0], work[1], work[2], work[3]
    row, last = 0, len(density)
    while row < last:  # bisection, for the first panel within reach
        middle = (row + last) // 2
        if density[middle, RIGHT] <= targets[0] - reach:
            row = middle + 1
        else:
            last = middle
    done, end = -math.inf, targets[-1] + reach
    for target in targets:
        # Targets may lie far apart, and mass that is out of reach of them all is skipped.
        done = max(done, target - reach)
        while row < len(density) and done < target + reach:
            left = max(done, density[row, LEFT])
            done = min(_piece_end(left, sd, line), density[row, RIGHT], end)
            if left < done:
                _point_masses(density[row], left, done, points, masses)
                _add_gaussians(points, masses, 1.0, sd, targets, values)
                if absorbing and (line.start or line.end):
                    if 4 * (left - line.start) * (targets[0] - line.end) < reach * reach:
                        _subtract_touching(points, masses, line, sd, targets, values)
                elif absorbing and left + targets[0] < reach:
                    _add_gaussians(points, masses, -1.0, sd, targets, values)
            if done >= density[row, RIGHT] or done <= left:
                row += 1
                done = max(done, left)


@helper
def _panel_end(left: float, end: float, finest: float, coarsest: float, growth: float) -> float:
    """The right end of the panel that begins at the distance `left` from the front.

    The front leaves a sharp edge in the density. Diffusion that carries the edge over a distance
    also smooths it over about that width, so panels may widen in proportion to their distance.
    """
    return min(left + min(max(growth * left, PANEL_WIDTH * finest), PANEL_WIDTH * coarsest), end)


@kernel
def diffuse(
    density: Floats, sd: float, absorbing: bool, line_start: float, line_end: float, origin: float,
    start: float, end: float, finest: float, coarsest: float, growth: float,
) -> Floats:  # fmt: skip
    """The density p′ on new panels, which cover the distances [start, end] from `origin`.

    Paths that touch the line are lost only if it is `absorbing`. A new panel is `growth` times as
    wide as its distance, but between the widths that resolve Gaussians with the standard
    deviations `finest` and `coarsest`. `origin` and the line are in the coordinates of `density`.
    `start`, `end` and the new panels' ends are measured from `origin`.
    """
    count, left = 0, start
    while left < end:
        count, left = count + 1, _panel_end(left, end, finest, coarsest, growth)
    result, work = np.empty((count, COEFFICIENTS + ORDER)), np.empty((4, ORDER))
    targets, values, left = work[0], work[1], start
    for row in range(count):
        right = _panel_end(left, end, finest, coarsest, growth)
        result[row, LEFT], result[row, RIGHT] = left, right
        for i in range(ORDER):
            targets[i] = origin + left + (right - left) / 2 * (1 + NODES[i])
            values[i] = 0.0
        _convolve(density, sd, absorbing, Line(line_start, line_end), work)
        coefficients = result[row, COEFFICIENTS:]
        coefficients[:] = 0.0
        for i in range(ORDER):
            for k in range(ORDER):
                coefficients[k] += values[i] * _VALUES_TO_COEFFICIENTS[i, k]
        left = right
    return result


@kernel
def mass_ending_below(density: Floats, sd: float, x: float) -> float:
    """The mass that a free step leaves below x: ∫ p(y)·Φ((x − y)/sd) dy."""
    points, masses = np.empty(ORDER), np.empty(ORDER)
    # Φ is 1 for those who start below `certain`, and 0 for those beyond `possible`.
    certain, possible, total = x - REACH * sd, x + REACH * sd, 0.0
    for row in range(len(density)):
        left, end = density[row, LEFT], min(density[row, RIGHT], possible)
        if left >= possible:
            break
        while left < end:
            right = min(certain if left < certain else left + _PIECE_WIDTH * sd, end)
            if right <= left:  # the step is below the spacing of floating-point numbers
                right = end
            _point_masses(density[row], left, right, points, masses)
            for i in range(ORDER):
                total += masses[i] * math.erfc((points[i] - x) / (sd * math.sqrt(2))) / 2
            left = right
    return total


@kernel
def densities_ending_at(density: Floats, sd: float, x: Floats) -> Floats:
    """p′(x) after a free step, for x of shape (row, ORDER), whose rows each rise."""
    found, work = np.empty(x.shape), np.empty((4, ORDER))
    for row in range(len(x)):
        for i in range(ORDER):
            work[0, i], work[1, i] = x[row, i], 0.0
        # A literal False would have Numba compile `_convolve` a second time.
        _convolve(density, sd, np.bool_(False), AT_ORIGIN, work)  # type: ignore[arg-type]
        for i in range(ORDER):
            found[row, i] = work[1, i]
    return found


def density_ending_at(density: Floats, sd: float, x: float) -> float:
    """p′ at one x, which is the derivative of `mass_ending_below`."""
    return densities_ending_at(density, sd, np.full((1, ORDER), x)).item(0)


@kernel
def mass_touching_above(density: Floats, sd: float, start: float, end: float, x: float) -> float:
    """The mass that touches the line from `start` to `end`, and yet ends above x ≥ end.

    With h = (y − start)/sd, that is ∫ p(y)·exp(2h·(end − start)/sd)·Φ(−h − (x − start)/sd) dy.
    """
    points, masses = np.empty(ORDER), np.empty(ORDER)
    first, last, total = end - REACH * sd, max(start, end) + REACH * sd, 0.0
    for row in range(len(density)):
        left, stop = max(density[row, LEFT], first), min(density[row, RIGHT], last)
        if left >= last:
            break
        while left < stop:
            right = min(_piece_end(left, sd, Line(start, end)), stop)
            if right <= left:  # the step is below the spacing of floating-point numbers
                right = stop
            _point_masses(density[row], left, right, points, masses)
            for i in range(ORDER):
                h = (points[i] - start) / sd
                total += masses[i] * _scaled_tail(h + (x - start) / sd, 2 * h * (end - start) / sd)
            left = right
    return total


def interpolate(left: Floats, right: Floats, values: Floats) -> Floats:
    """The panels with these ends that take `values`, of shape (panel, ORDER), at their NODES."""
    return np.column_stack([left, right, np.einsum("pi,ik->pk", values, _VALUES_TO_COEFFICIENTS)])


def as_point_masses(density: Floats) -> tuple[Floats, Floats]:
    """The nodes of each panel, and the masses that its Gauss rule gives them, both flat."""
    half = (density[:, [RIGHT]] - density[:, [LEFT]]) / 2
    at_nodes = np.polynomial.legendre.legvander(NODES, ORDER - 1)
    values = np.einsum("pk,ik->pi", density[:, COEFFICIENTS:], at_nodes)
    return (density[:, [LEFT]] + half * (1 + NODES)).ravel(), (half * _WEIGHTS * values).ravel()


def cumulative_mass(density: Floats, x: Floats) -> Floats:
    """The mass below each x."""
    left, width = density[:, LEFT], density[:, RIGHT] - density[:, LEFT]
    before = np.append(0.0, np.cumsum(width * density[:, COEFFICIENTS]))
    row = np.maximum(np.searchsorted(left, x, "right") - 1, 0)
    u = np.clip(2 * (x - left[row]) / width[row] - 1, -1, 1)
    integrals = np.polynomial.legendre.legint(density[row, COEFFICIENTS:].T, lbnd=-1)
    return before[row] + width[row] / 2 * np.polynomial.legendre.legval(u, integrals, tensor=False)
