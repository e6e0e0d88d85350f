"""Whole runs with N = ∞ on evenly spaced points, in one compiled loop, for many paths of W.

After a Brownian step the density p is smooth on the scale of that step's standard deviation s. So
its values at a few points for each s hold all of it, and the trapezoid rule integrates it. With the
masses p_j at the points x_j, which lie h apart, a step is

    passed = Σ (1 − w_j)·p_j,        p′_i = Σ w_j·p_j·φ((x_i − x_j)/s)·h/s.

The *cut weights* w_j stand for the front: they are 0 well below it, and 1 well above. Near it they
are those with which Σ w_j·g(x_j)·h is the integral of any such smooth g from the front on.

That is 20 to 100 times as quick as panels, where `costs.suits_even_grid` holds.
See docs/methods.md, "The even grid".
"""

import math
from dataclasses import replace
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from stefan_sweep.engines import simd
from stefan_sweep.engines.compiled import helper, in_place, inline
from stefan_sweep.engines.compiled_front import Feedback, respond
from stefan_sweep.engines.costs import front_range
from stefan_sweep.engines.grid import panels
from stefan_sweep.engines.grid.start import after_initial_jump
from stefan_sweep.engines.grid.stepping import FEWEST_SURVIVORS
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.problem import Problem
from stefan_sweep.model.simulation import Simulation


class Resolution(NamedTuple):
    """How finely a run is resolved.

    A step's Gaussian is taken at `taps` points. Mass that would have to travel `reach` standard
    deviations to matter is left out. The cut weights are polynomials of this `degree`.
    """

    points_per_sd: float
    taps: int
    reach: float
    degree: int


# Their errors in the loss are about 1e-8 and 1e-12, unless a cascade magnifies them.
COARSE, FINE = Resolution(2, 28, 5.5, 7), Resolution(3.5, 56, 7.5, 13)
# The front's weights differ from 0 and 1 at so many points, half of them on each side.
STENCIL = 24
# The convolution makes so many points at once. It takes the taps in sets of 7, each 4 apart, since
# those read the same vectors of the density.
_WIDE, _SET, _APART = 32, 7, 4
# The masses are zero for so many points below and above those in use, so no loop needs an end.
_BELOW, _MARGIN = 64, 96
# Mass this many standard deviations below the lowest start, under 1e-17, is left out.
_FAR_TAIL = 8.5
# An implicit step that needs more iterations is left to the panels' quicker search.
_MOST_ITERATIONS = 3000


class _Grid(NamedTuple):
    """What all runs of one problem and mesh share. Positions count points from `origin`.

    `first_masses` are those after the first step, before its cut. The starts lie between
    `lowest_start` and `highest_start`. `reaches` and `tails` are lengths that grow like √m, and
    `arches` are how far a path with both ends given may stray from the straight line.
    """

    origin: float
    points_per_length: float
    first_masses: Floats
    first_loss: float
    lowest_start: float
    highest_start: float
    reaches: Floats
    tails: Floats
    arches: Floats
    taps: Floats
    cut: Floats
    feedback: Feedback
    most_push: float
    total_loss_from: float


def losses(
    simulation: Simulation, shifts: Floats, weights: Floats, resolution: Resolution
) -> Floats:
    """The loss for each row of external `shifts`. Both have the shape (run, time).

    A row is NaN if one of its implicit steps did not settle.
    """
    assert simulation.n
    scheme, problem = simulation.stepping, replace(simulation.problem, scenario=1)
    if math.isinf(problem.initial_front):  # log feedback has taken everyone at time zero
        return np.ones(shifts.shape)
    grid = _grid(problem, simulation.n, resolution)
    masses, spare = (simd.aligned(len(grid.first_masses), np.float64) for _ in range(2))
    found = np.empty(shifts.shape)
    _run_all(grid, scheme.lag, scheme.implicit, masses, spare, shifts, weights, found)
    return found


@cache
def cut_polynomials(resolution: Resolution) -> Floats:
    """The cut weights, for a front at θ + ½ between the stencil's middle points 0 and 1.

    They are polynomials in θ, with a row for each power from the highest down, flat. They make the
    sum right for each wave g = exp(ikx) in the sense of least squares, weighed by how much of that
    wave a Gaussian step leaves. The sum over j ≥ 1 alone misses the integral by

        −exp(ik(θ + ½))/(ik) − exp(ik)/(1 − exp(ik)).
    """
    k, j = np.linspace(0, np.pi, 400)[1:, None], np.arange(STENCIL) - STENCIL // 2 + 1
    theta = np.polynomial.chebyshev.chebpts1(resolution.degree + 1) / 2
    # The small constant keeps the weights from growing for the sake of waves that are not there.
    left = np.exp(-((k * resolution.points_per_sd) ** 2) / 2) + 1e-13
    waves = left * np.exp(1j * k * j)
    misses = left * (np.exp(1j * k) / np.expm1(1j * k) - np.exp(1j * k * (theta + 0.5)) / (1j * k))
    sides = (np.vstack([each.real, each.imag]) for each in (waves, misses))
    weights = np.linalg.lstsq(next(sides), next(sides), rcond=0)[0].T + (j >= 1)
    return np.polyfit(theta, weights, resolution.degree).ravel()


@lru_cache(maxsize=16)
def _grid(problem: Problem, n: int, resolution: Resolution) -> _Grid:
    """Lay out the points, and take the first step on panels, since a start need not be smooth."""
    front, start = problem.front, after_initial_jump(problem)
    sd, (lowest_front, highest_front) = front.spread / math.sqrt(n), front_range(front)
    spacing, steps = sd / resolution.points_per_sd, np.sqrt(np.arange(n + 1))
    # Beyond this, no start has a chance to speak of that it is lost.
    furthest = highest_front + 2 * _FAR_TAIL * front.spread
    probes = np.linspace(start.survivors.front, max(furthest, start.survivors.front), 1025)
    below = start.survivors.mass_up_to(probes)
    low = probes[max(int(below.searchsorted(0, "right")) - 1, 0)]
    high = probes[min(int(below.searchsorted(1 - start.loss - 1e-15)) + 1, len(probes) - 1)]
    high = max(high, low)
    origin = min(max(lowest_front, low - _FAR_TAIL * front.spread), low) - 3 * _MARGIN * spacing
    top = min(max(highest_front, low), high) + resolution.reach * front.spread
    count = _WIDE * math.ceil(((top - origin) / spacing + 3 * _MARGIN) / _WIDE)
    x = (origin - low + spacing * np.arange(count)).reshape(-1, panels.ORDER)
    near = start.survivors.project(low, 0.0, min(high, top) - low, sd)
    masses = spacing * panels.densities_ending_at(near, sd, x).ravel()

    offsets = np.arange(resolution.taps) - resolution.taps // 2
    taps = np.exp(-((offsets / resolution.points_per_sd) ** 2) / 2) * (offsets > offsets[0])
    in_sets = (taps / taps.sum()).reshape(-1, _SET, _APART).transpose(0, 2, 1).ravel()
    total_loss_from = 1 - FEWEST_SURVIVORS * (not front.law.is_bounded)
    reaches, tails = (
        sds * resolution.points_per_sd * steps for sds in (resolution.reach, _FAR_TAIL)
    )
    return _Grid(
        origin, 1 / spacing, masses, start.loss, (low - origin) / spacing,
        (high - origin) / spacing, reaches, tails, reaches * steps[::-1] / steps[-1], in_sets,
        cut_polynomials(resolution), Feedback.of(front),
        max(front.scalar_push(total_loss_from), 0.0), total_loss_from,
    )  # fmt: skip


@inline
def _cut(
    grid: _Grid, masses: Floats, low: int, high: int, front: float, keep: bool
) -> tuple[float, int]:
    """Sum the part of masses[low:high] that lies below a front, and find the rest's lowest point.

    With `keep`, the masses are left as they are. Otherwise that part is taken from them.
    """
    place = (front - grid.origin) * grid.points_per_length
    place = min(max(place, low - STENCIL // 2 - 1.0), high + STENCIL // 2)
    point = int(place)
    first, theta = point - STENCIL // 2 + 1, place - point - 0.5
    weights = simd.load(grid.cut, 0, STENCIL)
    for row in range(STENCIL, len(grid.cut), STENCIL):
        weights = simd.fma(weights, theta, simd.load(grid.cut, row, STENCIL))
    near = simd.load(masses, first, STENCIL)
    passed = simd.total(near - near * weights)
    for j in range(low, first):
        passed += masses[np.uint64(j)]
    if not keep:
        simd.store(masses, first, near * weights)
        if first > low:
            _clear(masses, first - _BELOW, first)
    return max(passed, 0.0), max(point, low)


@inline
def _clear(masses: Floats, first: int, end: int) -> None:
    """Set masses[first:end] to zero. With a constant length, that needs no call of `memset`."""
    for i in range(first, end, _WIDE):
        simd.store(masses, i, simd.fill(simd.load(masses, i, _WIDE), 0.0))


@inline
def _convolve(taps: Floats, masses: Floats, low: int, high: int, diffused: Floats) -> int:
    """Take a free step, for the points from `low` to `high` or a few more. Returns their end."""
    end = low
    while end < high:
        total = simd.fill(simd.load(masses, end, _WIDE), 0.0)
        for k in range(len(taps) // _SET):
            first = end - len(taps) // 2 + k % _APART + k // _APART * _APART * _SET
            for j in range(_SET):
                near = simd.load(masses, first + _APART * j, _WIDE)
                total = simd.fma(near, taps[np.uint32(_SET * k + j)], total)
        simd.store(diffused, end, total)
        end += _WIDE
    _clear(diffused, low - _BELOW, low)
    _clear(diffused, end, end + _MARGIN)
    return end


@helper
def _run(
    grid: _Grid, lag: int, implicit: bool, masses: Floats, spare: Floats, shifts: Floats,
    weights: Floats, loss: Floats,
) -> None:  # fmt: skip
    """Run one path, and write its loss at each mesh time. masses[low:high] are those in use."""
    n, last = len(loss) - 1, len(masses) - 2 * _MARGIN
    highest_shift = shifts[0]
    for shift in shifts:
        highest_shift = max(highest_shift, shift)
    # Mass matters if it can reach the highest front. That which starts lowest always does, so that
    # a tiny loss keeps its digits.
    highest_front = (highest_shift + grid.most_push - grid.origin) * grid.points_per_length
    target = max(highest_front, grid.lowest_start)
    slope = (target - grid.highest_start) / n
    low, high, half = 2 * _MARGIN, last, len(grid.taps) // 2
    for j in range(len(masses)):
        masses[j] = grid.first_masses[j] if low <= j < high else 0.0
    loss[0] = loss[lag] = lost = grid.first_loss
    delayed, known = 0.0, 1 + lag
    while known <= n and lost < grid.total_loss_from and low < high:
        m, before = known - lag, delayed
        if m > 1:
            low = max(low - half, int(grid.lowest_start - grid.tails[m]), 2 * _MARGIN)
            # No path from a start to the target passes above the arch between them.
            arch = max(slope * m + grid.arches[m], target + half - grid.highest_start)
            top = grid.highest_start + min(grid.reaches[m], arch)
            high = _convolve(grid.taps, masses, low, int(min(top, high + half, last)), spare)
            masses, spare = spare, masses
        delayed, push = respond(grid.feedback, before, weights[m], lost)
        passed, iterations = 0.0, 0
        while implicit and lost + passed < grid.total_loss_from:
            more = _cut(grid, masses, low, high, push + shifts[m], True)[0]
            if more - passed <= 1e-15 * passed:
                break
            passed, iterations = more, iterations + 1
            delayed, push = respond(grid.feedback, before, weights[m], min(lost + passed, 1.0))
            if iterations > _MOST_ITERATIONS:
                lost = np.nan
        passed, low = _cut(grid, masses, low, high, push + shifts[m], False)
        lost = 1.0 if lost + passed >= grid.total_loss_from else lost + passed
        loss[known], known = lost, known + 1
    for m in range(known, n + 1):
        loss[m] = 1.0 if lost >= grid.total_loss_from else lost


@in_place
def _run_all(
    grid: _Grid, lag: int, implicit: bool, masses: Floats, spare: Floats, shifts: Floats,
    weights: Floats, found: Floats,
) -> None:  # fmt: skip
    for row in range(len(shifts)):
        _run(grid, lag, implicit, masses, spare, shifts[row], weights, found[row])
