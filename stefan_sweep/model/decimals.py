"""Grids of the numbers that people type: 0.1·(1/5) is 0.02, not 0.020000000000000004."""

from fractions import Fraction

import numpy as np

from stefan_sweep.model.densities import Floats


def typed(number: float) -> Fraction:
    """The shortest decimal that reads as this number."""
    return Fraction(repr(float(number)))


def shares_of(start: float, end: float, parts: range, whole: int, power: int = 1) -> Floats:
    """start + (end − start)·(part/whole)^power for each part, exact and then rounded once."""
    span = (typed(end) - typed(start)) / whole**power
    denominator = span.denominator * typed(start).denominator
    first, step = int(typed(start) * denominator), int(span * denominator)
    exact = ((first + step * part**power) / denominator for part in parts)
    return np.fromiter(exact, float, len(parts))
