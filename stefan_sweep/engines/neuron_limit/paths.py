"""The mass below a position of the paths that began at earlier times, as compiled integrals.

A *step* is a stretch of time, on which u runs from −1 to 1. It has two polynomials in u: its rise
of the loss, and its *way* A(u) = ∫ exp(λ·(s − the step's start)) dm_s, for the move m that all
particles share. Without its noise, a path from y at the time s is at the step's later time t at

    exp(−λ(t − start))·(y·exp(λ(s − start)) + A(t) − A(s)).

A *source* sends paths from one height during a part of one step. Times and moves are added up
backwards from the present, so they keep their digits however short the last steps are.
"""

import math
from typing import NamedTuple

import numpy as np

from stefan_sweep.engines.compiled import helper, inline, kernel
from stefan_sweep.model.densities import Floats

DEGREE = 8
# The columns of a step: its length, and then the coefficients of its two polynomials, from u⁰ up.
LENGTH, LOSS, WAY, STEP_COLUMNS = 0, 1, 2 + DEGREE, 3 + 2 * DEGREE
# The columns of a source. It lies in the step STEP, from u = FIRST to LAST. It sends SIGN times the
# loss of the step ORIGIN, between that step's u = FROM and TO. SO_FAR is what it and all before
# it have sent.
STEP, FIRST, LAST, HEIGHT, SIGN, ORIGIN, FROM, TO, SO_FAR = range(SOURCE_COLUMNS := 9)

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
# A normal law has under 1e-15 of its mass beyond so many standard deviations. The rule above is
# good to 1e-12 over so many.
_REACH, _WIDEST = 8.0, 2.0
# After so many times 1/λ, a path has forgotten where it began.
FORGOTTEN = 36.0
_DEEPEST = 100


class Neuron(NamedTuple):
    """λ, and the variance that the noise adds in a unit of time."""

    leak: float
    variance: float


class _Ahead(NamedTuple):
    """From a place in a step to the present: a path from y is at decay·y + way, less its noise."""

    u: float
    decay: float
    way: float
    elapsed: float


@inline
def _value(steps: Floats, row: int, column: int, u: float) -> float:
    total = 0.0
    for k in range(DEGREE, -1, -1):
        total = total * u + steps[row, column + k]
    return total


@inline
def _slope(steps: Floats, row: int, column: int, u: float) -> float:
    total = 0.0
    for k in range(DEGREE, 0, -1):
        total = total * u + k * steps[row, column + k]
    return total


@inline
def spread_after(neuron: Neuron, elapsed: float) -> float:
    """Compute a path's standard deviation after so long."""
    if neuron.leak * elapsed < 1e-17:
        return math.sqrt(neuron.variance * elapsed)
    return math.sqrt(-neuron.variance * math.expm1(-2 * neuron.leak * elapsed) / (2 * neuron.leak))


@inline
def _back_to(neuron: Neuron, steps: Floats, row: int, later: _Ahead, before: float) -> _Ahead:
    """Go back within a step, by `before` in u."""
    length = steps[row, LENGTH] / 2
    way = _value(steps, row, WAY, later.u) - _value(steps, row, WAY, later.u - before)
    way *= later.decay * math.exp(-neuron.leak * length * (later.u + 1))
    decay = later.decay * math.exp(-neuron.leak * length * before)
    return _Ahead(later.u - before, decay, later.way + way, later.elapsed + length * before)


@inline
def _score(neuron: Neuron, path: _Ahead, height: float, x: float) -> float:
    """Find how many standard deviations x lies above a path's mean, but at most _REACH."""
    gap = x - path.decay * height - path.way
    return gap and min(max(gap / spread_after(neuron, path.elapsed), -_REACH), _REACH)


@helper
def _add_source(
    neuron: Neuron,
    steps: Floats,
    source: Floats,
    end: _Ahead,
    x: float,
    stack: Floats,
    sums: Floats,
) -> None:
    """Add a source's mass below x and its density there to `sums`, and count the nodes in it too.

    `end` is the place in its step up to which it counts. The variable w runs back from there, from
    0 to 1, evenly in the root of the time elapsed. Its intervals are halved until Gauss's rule
    resolves both that root and the paths' passage across x.
    """
    row, origin, height = int(source[STEP]), int(source[ORIGIN]), source[HEIGHT]
    span, whole = min(source[LAST], end.u) - source[FIRST], source[LAST] - source[FIRST]
    of_origin = (source[TO] - source[FROM]) * (span / whole if whole else 1.0)
    last = _back_to(neuron, steps, row, end, max(end.u - source[LAST], 0.0))
    root, duration = math.sqrt(last.elapsed), span * steps[row, LENGTH] / 2
    rise = duration and duration / (math.sqrt(last.elapsed + duration) + root)
    bend = rise / (2 * root + rise) if rise else 0.0  # the share of the span is w + bend·w·(w − 1)
    stack[0, 0], stack[0, 1], size = 0.0, 1.0, 1
    while size:
        size -= 1
        low, high = stack[size, 0], stack[size, 1]
        near, far = low + bend * low * (low - 1), high + bend * high * (high - 1)
        furthest = _back_to(neuron, steps, row, last, span * far)
        z_near = _score(neuron, _back_to(neuron, steps, row, last, span * near), height, x)
        z_far = _score(neuron, furthest, height, x)
        is_rough = abs(z_near - z_far) > _WIDEST
        if root + rise * low:
            is_rough |= root + rise * high > 2 * (root + rise * low)
        elif x != height:  # the paths have only just begun, and none may be near x yet
            is_rough |= spread_after(neuron, furthest.elapsed) * _REACH > abs(x - height)
        if is_rough and size < _DEEPEST - 2 and high - low > 1e-14 * high:
            stack[size, 0], stack[size + 1, 0], stack[size + 1, 1] = (
                (low + high) / 2,
                low,
                (low + high) / 2,
            )
            size += 2
            continue
        top = source[FROM] + of_origin
        mass = _value(steps, origin, LOSS, top - of_origin * near)
        mass = source[SIGN] * (mass - _value(steps, origin, LOSS, top - of_origin * far))
        sums[2] += 2
        if abs(z_near + z_far) == 2 * _REACH or abs(mass * (z_near - z_far)) < 1e-15 > bend * mass:
            z, spread = (z_near + z_far) / 2, spread_after(neuron, furthest.elapsed)
            sums[0] += mass * math.erfc(-z / math.sqrt(2)) / 2
            sums[1] += mass * math.exp(-z * z / 2) / spread if abs(z) < _REACH and spread else 0.0
            continue
        sums[2] += len(_NODES)
        for node in range(len(_NODES)):
            w = low + (high - low) * (1 + _NODES[node]) / 2
            share = w + bend * w * (w - 1)
            path = _back_to(neuron, steps, row, last, span * share)
            spread = spread_after(neuron, path.elapsed)
            z = (x - path.decay * height - path.way) / spread
            mass = _slope(steps, origin, LOSS, top - of_origin * share) * of_origin * source[SIGN]
            mass *= (1 + bend * (2 * w - 1)) * (high - low) * _WEIGHTS[node] / 2
            sums[0] += mass * math.erfc(-z / math.sqrt(2)) / 2
            sums[1] += mass * math.exp(-z * z / 2) / spread


@kernel
def mass_below(
    neuron: Neuron, steps: Floats, sources: Floats, u: Floats, x: Floats
) -> Floats:  # fmt: skip
    """Add up the sources' paths below each x, at the place u of the last of the steps.

    The sources are in the order of their steps. The result has the shape (3, x). Its rows are the
    mass, the density, and the number of nodes that they took.
    """
    found, stack, sums = np.empty((3, len(x))), np.empty((_DEEPEST, 2)), np.empty(3)
    for i in range(len(x)):
        row, end, sums[:] = len(steps) - 1, _Ahead(u[i], 1.0, 0.0, 0.0), 0.0
        for k in range(len(sources) - 1, -1, -1):
            while row > sources[k, STEP]:
                start = _back_to(neuron, steps, row, end, end.u + 1)
                row, end = row - 1, _Ahead(1.0, start.decay, start.way, start.elapsed)
            if neuron.leak * end.elapsed > FORGOTTEN:
                z = _score(neuron, end, 0.0, x[i])
                sums[0] += sources[k, SO_FAR] * math.erfc(-z / math.sqrt(2)) / 2
                sums[1] += (
                    sources[k, SO_FAR] * math.exp(-z * z / 2) / spread_after(neuron, end.elapsed)
                )
                break
            if sources[k, FIRST] < end.u or sources[k, LAST] <= end.u:
                _add_source(neuron, steps, sources[k], end, x[i], stack, sums)
        found[0, i], found[1, i], found[2, i] = sums[0], sums[1] / math.sqrt(2 * math.pi), sums[2]
    return found
