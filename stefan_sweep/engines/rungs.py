"""Rungs: the meshes of an estimate, the blocks of repeats on each, and the sums that these keep.

An estimate adds up *rungs*. The lowest is a mean over repeats on a coarse mesh. Each further one is
the mean *correction* from one mesh to another with four times the steps, on the same paths. Every
figure of the loss is the mean of some function of it, and has a *column* in a block's `Sums`.
docs/methods.md, "Precision", has the method.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from stefan_sweep.engines import GRID
from stefan_sweep.engines.costs import (
    PILOT_REPEATS,
    REFINEMENT,
    line_spacing,
    nanoseconds_of_repeat,
)
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.simulation import Repeats, Rung, Simulation

# The horizon has so many equal periods. Curves are kept at their ends, and a tilt is even in each.
PERIODS = 16
# Of so many repeats in turn, one has each tilt of a rung. This share of those tilts are zero.
TILTS, UNTILTED = 16, 1 / 4
# The names of the arrays of a block and of a pilot.
SUMS, PROBE, PILOT_TILTS, PILOT_LINE = "sums", "probe", "tilts", "line"
# The levels of the tail curve.
TAIL_LEVELS = np.arange(1, 201) / 200
# Quantiles are found among losses that differ by this share, from the least on.
QUANTILE_SPACING, _LEAST_QUANTILE = 0.0025, 1e-6
# With fewer repeats or lines than this, a rung's variance would be little more than a guess.
_FEWEST_REPEATS, _FEWEST_LINES = 256, 32
_BLOCK_NANOSECONDS = 3e7, 2e9


class Sums(NamedTuple):
    """Sums over repeats, for each column. A repeat has the weight w, and y is w times its value."""

    count_: Floats
    w: Floats
    ww: Floats
    y: Floats
    wy: Floats
    yy: Floats
    yyyy: Floats


class SumColumns(NamedTuple):
    """The columns of each figure, in order. Those over time have the shape (..., PERIODS + 1).

    `square` is of L² at the horizon. `reached` and `excess` are of whether L ≥ x and of
    max(L − x, 0), at each x of `quantile_losses`.
    """

    mean: np.ndarray
    tranches: np.ndarray
    square: np.ndarray
    levels: np.ndarray
    tail: np.ndarray
    reached: np.ndarray
    excess: np.ndarray


def columns(simulation: Simulation) -> SumColumns:
    risks, times, losses = simulation.risks, PERIODS + 1, len(quantile_losses(simulation))
    shapes = [(times,), (len(risks.tranche_bounds), times), (1,), (len(risks.levels),)]
    shapes += [TAIL_LEVELS.shape, (losses,), (losses,)]
    ends = accumulate(map(math.prod, shapes))
    return SumColumns(
        *(
            np.arange(end - math.prod(s), end).reshape(s)
            for s, end in zip(shapes, ends, strict=True)
        )
    )


def quantile_losses(simulation: Simulation) -> Floats:
    """The losses among which quantiles are sought, rising from 0 to 1. There may be none."""
    return _quantile_losses(simulation.particles) if simulation.risks.quantiles else np.empty(0)


@lru_cache(maxsize=16)
def _quantile_losses(particles: int | None) -> Floats:
    count = math.ceil(-math.log(_LEAST_QUANTILE) / QUANTILE_SPACING)
    losses = np.append(0, np.geomspace(_LEAST_QUANTILE, 1, count + 1))
    return np.unique(np.ceil(losses * particles)) / particles if particles else losses


def pilot(estimate: Simulation, n: int) -> Simulation:
    """The run that finds an estimate's tilts."""
    repeats = Repeats(range(1, PILOT_REPEATS + 1), rung=Rung())
    return replace(estimate, n=n, goal=None, repeats=repeats)


def probe(estimate: Simulation) -> Simulation:
    """The same model with N = ∞ and no common noise. Its limit shows what each mesh gets wrong."""
    problem = replace(estimate.problem, correlation=0.0, asset_correlation=None)
    return replace(estimate, engine=GRID, particles=None, problem=problem)


def block(estimate: Simulation, n: int, rung: Rung, numbers: range = range(1, 2)) -> Simulation:
    """Some repeats of a rung, whose finer mesh, if it has two, is that with n steps."""
    steps = n // REFINEMENT if rung.is_correction else n
    return replace(estimate, n=steps, goal=None, repeats=Repeats(numbers, rung=rung))


def block_numbers(example: Simulation) -> Iterator[range]:
    """The repeats of each block of a rung, without end. They do not depend on the precision.

    A block has a quarter of the repeats before it, unless that would take too short or too long.
    """
    least, most = (max(int(t / nanoseconds_of_repeat(example)), 1) for t in _BLOCK_NANOSECONDS)
    done, least = 0, max(least, min(fewest_repeats(example), most))
    while True:
        yield range(done + 1, (done := done + min(max(done // 4, least), most)) + 1)


def fewest_repeats(example: Simulation) -> int:
    """How many repeats a rung begins with."""
    return max(_FEWEST_REPEATS, _FEWEST_LINES * line_spacing(example))
