"""Repeats of N particles, in which every particle takes every step.

This is the scheme of `particles/plain.py`, compiled. With few particles that is quicker than the
tree, which pays for its bookkeeping only in a large run.

Particle i takes the normal number m·N + i in step m + 1, whether it is lost or not. So a repeat has
the same paths for every α. A particle that is lost gets the position +∞, where no front finds it.

A *refined* run follows the same paths on a mesh with four steps for each. Its four normals are an
orthogonal mix of that one and of three further *details*, and they add up to twice the first.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy import float32, float64

from stefan_sweep.engines import simd, streams
from stefan_sweep.engines.compiled import Float32s, Int64s, helper, in_place, inline
from stefan_sweep.engines.compiled_front import Feedback, respond
from stefan_sweep.engines.randomness import StartTable, start_position, start_table
from stefan_sweep.engines.simd import LANES, Vector
from stefan_sweep.engines.streams import MOST_AT_ONCE, RepeatStream
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.simulation import Simulation

# A step takes the particles in pieces of at most so many, each with one look at its numbers.
_PIECE = 256


class _System(NamedTuple):
    """What all repeats share. `sds` and `delay_weights` are those of the step to each mesh time."""

    particles: int
    seed: int
    starts: StartTable
    initial_front: float
    feedback: Feedback
    sds: Floats
    delay_weights: Floats
    lag: int
    bridge: bool
    implicit: bool
    is_refined: bool


class _Work(NamedTuple):
    """The positions x, padded with +∞, and two streams with buffers for their numbers.

    A buffer has room for one piece's leftover numbers, then for new ones, and then padding.
    A refined run has four rows of `quarters` for its normals, and the last three first hold the
    `details`. Each row is padded as x is.
    """

    x: Floats
    noise: RepeatStream
    normals: Float32s
    crossings: RepeatStream
    dips: Float32s
    details: RepeatStream
    quarters: Float32s


_BUFFER_END = _PIECE + MOST_AT_ONCE


def repeater(
    simulation: Simulation, weights: Floats, diagnostics: dict[str, Any], is_refined: bool
) -> Callable[[Int64s, Floats], Floats]:
    """Make the function from repeats' numbers and external shifts to their losses.

    Shifts and losses have the shape (repeat, time). `weights` are the mesh's delay weights.
    """
    assert simulation.particles and simulation.seed is not None
    problem, scheme = simulation.problem, simulation.stepping
    sds = np.sqrt(problem.front.variance * np.diff(simulation.mesh_times(), prepend=0))
    system = _System(
        simulation.particles, simulation.seed, start_table(problem.density), problem.initial_front,
        Feedback.of(problem.front), sds, weights, scheme.lag, scheme.bridge, scheme.implicit,
        is_refined,
    )  # fmt: skip
    work = _new_work(simulation.particles, is_refined)

    def losses(numbers: Int64s, shifts: Floats) -> Floats:
        _run_all(system, work, numbers, shifts, found := np.empty(shifts.shape))
        return found

    return losses


def own_noise(simulation: Simulation, numbers: Int64s, periods: int) -> Floats:
    """The mean of the particles' own motions in each of so many equal periods, as standard normals.

    The shape is (repeat, period). The mesh must be even, and lost particles count as moving on.
    """
    assert simulation.particles and simulation.n and simulation.seed is not None
    sums, each = np.zeros((len(numbers), periods)), simulation.particles * simulation.n // periods
    _add_normals(_new_work(0, False), simulation.seed, numbers, each, sums)
    return sums / each**0.5


def _new_work(particles: int, is_refined: bool) -> _Work:
    x = simd.aligned(LANES * math.ceil(particles / LANES), float64)
    x[:] = np.inf
    normals, dips = (simd.aligned(_BUFFER_END + LANES, float32) for _ in range(2))
    quarters = simd.aligned(4 * len(x) * is_refined + streams.ROUND, float32)
    noise, crossings, details = (streams.new_stream() for _ in range(3))
    return _Work(x, noise, normals, crossings, dips, details, quarters)


@in_place
def _add_normals(work: _Work, seed: int, repeats: Int64s, each: int, sums: Floats) -> None:
    """Add up each repeat's own normals, with `each` of them to a column of `sums`."""
    for row in range(len(repeats)):
        streams.start_stream(work.noise, seed, repeats[row], simd.index(streams.OWN_NOISE))
        at = _BUFFER_END
        for period in range(sums.shape[1]):
            total = simd.fill(simd.load(work.normals, 0, LANES), 0.0)
            for first in range(0, each, _PIECE):
                count = min(each - first, _PIECE)
                if at + count > _BUFFER_END:
                    at = _refill(work, at, False)
                for i in range(0, count, LANES):
                    normals = simd.load(work.normals, at + i, LANES)
                    total = total + simd.where(simd.lanes() < count - i, normals)
                at += count
            sums[row, period] = simd.total(total)


@inline
def _lose(x: Floats, at: int, position: Vector, is_caught: Vector) -> int:
    """Store eight positions, with +∞ for those that are caught, and count these."""
    simd.store(x, at, simd.choose(is_caught, simd.fill(position, np.inf), position))
    return simd.count_bits(simd.bits(is_caught))


@inline
def _catch(x: Floats, first: int, end: int, front: float) -> int:
    """Lose those of x[first:end] who lie below the front, and count them."""
    count = 0
    for i in range(first, end, LANES):
        position = simd.load(x, i, LANES)
        count += _lose(x, i, position, position < front)
    return count


@inline
def _start(system: _System, work: _Work, repeat: int) -> int:
    """Draw the starting positions, and count those whom the jump at time zero takes."""
    streams.start_stream(work.noise, system.seed, repeat, simd.index(streams.STARTS))
    for first in range(0, system.particles, MOST_AT_ONCE):
        count = min(system.particles - first, MOST_AT_ONCE)
        streams.draw_words(work.noise, count)
        for i in range(count):
            work.x[first + i] = start_position(system.starts, work.noise.words[i])
    streams.start_stream(work.noise, system.seed, repeat, simd.index(streams.OWN_NOISE))
    if system.bridge:
        streams.start_stream(work.crossings, system.seed, repeat, simd.index(streams.CROSSINGS))
    if system.is_refined:
        streams.start_stream(work.details, system.seed, repeat, simd.index(streams.DETAILS))
    return _catch(work.x, 0, system.particles, system.initial_front)


@inline
def _move_leftover(numbers: Float32s, at: int) -> None:
    """Move the numbers from `at` on, so that they end where the new ones will begin."""
    for i in range(at, _BUFFER_END, LANES):
        simd.store(numbers, i - MOST_AT_ONCE, simd.load(numbers, i, LANES))


@helper
def _refill(work: _Work, at: int, bridge: bool) -> int:
    """Draw new numbers behind the leftover ones, which begin at `at`. Returns their new place."""
    count, first = simd.index(MOST_AT_ONCE), simd.index(_PIECE)
    _move_leftover(work.normals, at)
    streams.draw_normals(work.noise, count, work.normals, first)
    if bridge:
        _move_leftover(work.dips, at)
        streams.draw_dips(work.crossings, count, work.dips, first)
    return at - MOST_AT_ONCE


@helper
def _draw_quarters(work: _Work, particles: int, at: int) -> int:
    """Draw the normals of a refined run's next four steps. Returns the new place in the buffer."""
    rows, row = work.quarters, len(work.x)
    for first in range(row, 4 * row, MOST_AT_ONCE):
        streams.draw_normals(work.details, min(4 * row - first, MOST_AT_ONCE), rows, first)
    for first in range(0, particles, _PIECE):
        count = min(particles - first, _PIECE)
        if at + count > _BUFFER_END:
            at = _refill(work, at, False)
        for i in range(first, first + count, LANES):
            z, a = simd.load(work.normals, at + i - first, LANES), simd.load(rows, row + i, LANES)
            b, c = simd.load(rows, 2 * row + i, LANES), simd.load(rows, 3 * row + i, LANES)
            simd.store(rows, i, (z + a + b + c) * 0.5)
            simd.store(rows, row + i, (z + a - b - c) * 0.5)
            simd.store(rows, 2 * row + i, (z - a + b - c) * 0.5)
            simd.store(rows, 3 * row + i, (z - a - b + c) * 0.5)
        at += count
    return at


@inline
def _move(
    x: Floats, normals: Float32s, first: int, end: int, offset: int, sd: float, front: float
) -> int:
    """Move x[first:end] by a step, and count those who end below the front.

    Particle i has its normal at normals[i + offset].
    """
    lowest = simd.fill(simd.load(x, first, LANES), np.inf)
    for i in range(first, end, LANES):
        z = simd.convert(simd.load(normals, i + offset, LANES), float64)
        position = simd.fma(z, sd, simd.load(x, i, LANES))
        simd.store(x, i, position)
        lowest = simd.minimum(lowest, position)
    return _catch(x, first, end, front) if simd.bits(lowest < front) else 0


@inline
def _move_with_bridge(
    work: _Work, first: int, end: int, offset: int, sd: float, before: float, front: float
) -> int:
    """Do as `_move` does, but count all who touch the line from `before` to `front`.

    Between heights of a and b standard deviations, a path does so with the chance exp(−2ab).
    """
    count, scale = 0, 2 / sd
    for i in range(first, end, LANES):
        z = simd.convert(simd.load(work.normals, i + offset, LANES), float64)
        dip = simd.convert(simd.load(work.dips, i + offset, LANES), float64)
        old = simd.load(work.x, i, LANES)
        position = simd.fma(z, sd, old)
        a, b = (old - before) * scale, (position - front) * scale
        count += _lose(work.x, i, position, simd.minimum(a, a * b - dip) < 0)
    return count


@helper
def _run(system: _System, work: _Work, repeat: int, shifts: Floats, loss: Floats) -> None:
    """Run one repeat, and write its loss at each mesh time."""
    particles, feedback, lag = system.particles, system.feedback, system.lag
    lost, at, delayed, known = _start(system, work, repeat), _BUFFER_END, 0.0, 1 + lag
    loss[0] = loss[lag] = share = lost / particles
    while known < len(loss) and lost < particles:
        m = known - lag
        # The bridge holds the push of the step's start.
        before, weight = delayed, system.delay_weights[m - system.bridge]
        delayed, push = respond(feedback, before, weight, share)
        sd, front, caught = system.sds[m], push + shifts[m], 0
        if system.is_refined:
            quarter = (m - 1) % 4
            if quarter == 0:
                at = _draw_quarters(work, particles, at)
            row = quarter * len(work.x)
            caught = _move(work.x, work.quarters, simd.index(0), particles, row, sd, front)
        for first in range(0, 0 if system.is_refined else particles, _PIECE):
            end = min(first + _PIECE, particles)
            if at + end - first > _BUFFER_END:
                at = _refill(work, at, system.bridge)
            if system.bridge:
                start = push + shifts[m - 1]
                caught += _move_with_bridge(work, first, end, at - first, sd, start, front)
            else:
                caught += _move(work.x, work.normals, first, end, at - first, sd, front)
            at += end - first
        while caught:
            lost, caught = lost + caught, 0
            share = lost / particles
            if system.implicit:
                delayed, push = respond(feedback, before, weight, share)
                caught = _catch(work.x, 0, particles, push + shifts[m])
        loss[known], known = share, known + 1
    for m in range(known, len(loss)):
        loss[m] = share


@in_place
def _run_all(system: _System, work: _Work, repeats: Int64s, shifts: Floats, found: Floats) -> None:
    for row in range(len(repeats)):
        _run(system, work, repeats[row], shifts[row], found[row])
