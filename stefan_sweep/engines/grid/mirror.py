"""The paths that touch a straight front within a step, and end above it all the same.

Between heights d0 and d1 above the front, that is the share exp(−2·d0·d1/σ²) of them.
"""

import math

import numpy as np

from stefan_sweep.engines.compiled import inline, kernel
from stefan_sweep.engines.grid.panels import LEFT, ORDER, REACH, RIGHT, Line, piece_end, sample
from stefan_sweep.model.densities import Floats


@inline
def _scaled_tail(z: float, exponent: float) -> float:
    """exp(exponent)·Φ(−z), where either factor may leave the range of doubles."""
    if z < 30:
        return math.exp(exponent) * math.erfc(z / math.sqrt(2)) / 2
    q = 1 / (z * z)
    series = 1 - q * (1 - 3 * q * (1 - 5 * q * (1 - 7 * q * (1 - 9 * q))))
    return math.exp(exponent - z * z / 2) * series / (z * math.sqrt(2 * math.pi))


@kernel
def mass_touching_above(source: Floats, sigma: float, line: Line, level: float) -> float:
    """The mass that touches the line and ends above `level`, which is not below the line's end."""
    places, masses = np.empty(ORDER), np.empty(ORDER)
    start, rise = line[0], line[1] - line[0]
    first, last, total = line[1] - REACH * sigma, max(line) + REACH * sigma, 0.0
    for row in range(len(source)):
        left, end = max(source[row, LEFT], first), min(source[row, RIGHT], last)
        if left >= last:
            break
        while left < end:
            right = min(piece_end(left, sigma, line), end)
            if right <= left:  # the step is below the spacing of floating-point numbers
                right = end
            sample(source[row], left, right, places, masses)
            for i in range(ORDER):
                height = (places[i] - start) / sigma
                z = height + (level - start) / sigma
                total += masses[i] * _scaled_tail(z, 2 * height * rise / sigma)
            left = right
    return total
