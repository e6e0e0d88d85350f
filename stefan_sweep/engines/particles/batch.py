"""A batch of particles on its way down the tree: who enters a node, and their paths at its cuts."""

import threading
from typing import Any, NamedTuple

import numpy as np
from numpy import float32, int32, uint32

from stefan_sweep.engines import simd
from stefan_sweep.engines.compiled import helper, inline
from stefan_sweep.engines.particles import risk, route, tree
from stefan_sweep.engines.particles.randomness import (
    LARGEST_RADIUS,
    STRIP,
    WIDE,
    Draws,
    Stream,
    draw_normals,
    new_draws,
    normal,
)
from stefan_sweep.engines.simd import LANES, fma

# A batch is small enough to stay in cache, unless a long route would leave its vectors half empty.
SMALLEST_BATCH, LARGEST_BATCH = 4096, 2**14 - LANES
# Vectors are read and written whole, so every list has room past its end.
SLACK = 2 * WIDE
ROW = 2**14 + 3 * WIDE
_LIVING = 2 * STRIP

# From its lowest bits up, a particle's state has its tier, a bit for each rung in which it lives,
# one for each tier in which it is in doubt, and its place at depth 0.
LIVES, DOUBTED, SLOT = 3, 11, 18


class Spans(NamedTuple):
    """For each particle, its id and its X_0- + B at the two ends of a node."""

    ids: Any
    left: Any
    right: Any


class Listed(NamedTuple):
    """The particles over one node. Each row of `pieces` is a range of the spans.

    Only those matter who live in one of the `rungs`, with their left end between the two bounds.
    """

    spans: Spans
    pieces: Any
    rungs: int = 0xFF
    lowest: float = -np.inf
    highest: float = np.inf


class Batch(NamedTuple):
    """Rows of length ROW. At each depth there are counts[depth] particles.

    Each has there its id, its state, its place one depth up in `picks`, and in five rows of
    `points` its path at the node's cuts. Each rung has a row of `latest` doubts, for depth 0.
    """

    counts: Any
    ids: Any
    states: Any
    picks: Any
    points: Any
    latest: Any
    draws: Draws


class _Scratch(threading.local):
    batch: Batch | None = None


_scratch = _Scratch()


def own_batch() -> Batch:
    """This thread's batch. It holds nothing between calls, so all its chunks share it."""
    _scratch.batch = _scratch.batch or _new_batch()
    return _scratch.batch


def _new_batch() -> Batch:
    def rows(count: int, dtype: type = np.uint32) -> Any:
        return simd.aligned(count * ROW, dtype)

    depths = tree.DEEPEST + 3
    tables = rows(depths), rows(depths), rows(depths), rows(5 * depths, float)
    return Batch(np.zeros(depths, np.int64), *tables, rows(DOUBTED - LIVES), new_draws())


@inline
def points_row(depth: int, cut: int) -> int:
    return (5 * depth + cut) * ROW


@inline
def _close(depth: int, count: int, batch: Batch) -> None:
    """The last vector is filled up with the lost, whom no test picks."""
    batch.counts[depth] = count
    lost = simd.fill(simd.load(batch.states, 0, LANES), route.LOST_TIER)
    simd.store(batch.states, depth * ROW + count, lost)


@inline
def _height(points: Any, at: int, line: float, scale: float) -> Any:
    """Above a line, in the leg's unit. That is only for choosing, so single precision will do."""
    return simd.convert(fma(simd.load(points, at, LANES), scale, -line), float32)


@inline
def _may_touch(left: Any, right: Any, reach: float) -> int:
    """A bridge with these heights at its ends touches with chance exp(−2·left·right/duration)."""
    return simd.bits(simd.maximum(left, 1e-30) * right < reach)


@inline
def with_tier(states: Any) -> Any:
    # The exponent of the lowest bit is the finest rung in which it lives, or 8 for none.
    lives = simd.reinterpret(states >> LIVES | 256, int32)
    rung = (simd.reinterpret(simd.convert(lives & 0 - lives, float32), uint32) >> 23) - 127
    return states & ~route.LOST_TIER | simd.minimum(rung, route.LAST_TIER) + (rung >> 3)


@helper
def fill(
    source: Listed, i: int, end: int, most: int, leg: Any, caution: float, alive: Any, batch: Batch
) -> int:
    """Add at depth 0 the next of source[i:end] who matter. Returns the i to go on from."""
    spans, picks, at = source.spans, batch.picks, batch.counts[0]
    scale, before, after = leg.scale, leg.line[0], leg.line[1]
    near, room, is_group = simd.index(0), min(most - at, STRIP), leg.kind == route.WALK
    while i < end and near < room:
        left = simd.load(spans.left, i, LANES)
        chosen = ~simd.bits((left < source.lowest) | (source.highest < left)) & 0xFF
        if not is_group:
            heights = _height(spans.left, i, before, scale), _height(spans.right, i, after, scale)
            chosen &= _may_touch(*heights, caution / 2)
        near = simd.pick(picks, near, i, chosen)
        i += LANES
    while near and picks[near - 1] >= end:
        near -= 1
    # Any place in the source will do to fill up a vector.
    zeros, count = simd.fill(simd.load(picks, 0, LANES), 0), simd.index(0)
    simd.store(picks, near, zeros)
    for j in range(0, near, LANES):
        simd.store(batch.ids, ROW + j, simd.take(spans.ids, 0, picks, j))
    for j in range(0, near, LANES):
        lives = simd.convert(simd.take(alive, 0, batch.ids, ROW + j), uint32)
        chosen = ~simd.bits(lives & source.rungs < 1) & (1 << min(near - j, LANES)) - 1
        simd.pack(batch.ids, at + count, simd.load(batch.ids, ROW + j, LANES), chosen)
        simd.pack(batch.states, at + count, lives, chosen)
        count = simd.pack(picks, _LIVING + count, simd.load(picks, j, LANES), chosen) - _LIVING
    simd.store(picks, _LIVING + count, zeros)
    for j in range(0, count, LANES):
        states = with_tier(simd.load(batch.states, at + j, LANES) << LIVES)
        simd.store(batch.states, at + j, states | (simd.lanes() + (at + j)) << SLOT)
        simd.store(batch.points, at + j, simd.take(spans.left, 0, picks, _LIVING + j))
        if not is_group:
            right = simd.take(spans.right, 0, picks, _LIVING + j)
            simd.store(batch.points, points_row(0, 4) + at + j, right)
    _close(0, at + count, batch)
    return i


@inline
def _pick_near(leg: Any, caution: float, batch: Batch) -> int:
    depth, points, drops = leg.depth, batch.points, simd.load(leg.drops, 0, LANES)
    lefts, states, at = points_row(depth, leg.cut), depth * ROW, (depth + 1) * ROW
    scale, before, after = leg.scale, leg.line[0], leg.line[1]
    if not leg.is_last:
        for i in range(0, batch.counts[depth], LANES):
            drop = simd.look_up(drops, simd.load(batch.states, states + i, LANES))
            left = _height(points, lefts + i, before, scale) + drop
            right = _height(points, lefts + ROW + i, after, scale) + drop
            at = simd.pick(batch.picks, at, i, _may_touch(left, right, caution / 2))
        return at - (depth + 1) * ROW
    # The first two cuts come from one pair of normals, which is bounded. The third is not.
    early, middle = -LARGEST_RADIUS * leg.spreads[0], -LARGEST_RADIUS * leg.spreads[1]
    late = -risk.deviations(caution) * leg.spreads[2]
    shares = leg.shares[0], leg.shares[1], leg.shares[2]
    for i in range(0, batch.counts[depth], LANES):
        drop = simd.look_up(drops, simd.load(batch.states, states + i, LANES))
        left = simd.maximum(_height(points, lefts + i, before, scale) + drop, -route.FAR)
        right = _height(points, lefts + ROW + i, after, scale) + drop
        rise = right - left
        dip = simd.minimum(fma(rise, shares[0], early), fma(rise, shares[1], middle))
        dip = simd.minimum(dip, fma(rise, shares[2], late))
        at = simd.pick(batch.picks, at, i, simd.bits(simd.minimum(left + dip, right) < 0))
    return at - (depth + 1) * ROW


@inline
def gather(depth: int, count: int, cuts: Any, new_cuts: Any, batch: Batch) -> None:
    """Copy those who are picked to the next depth, with their points at some cuts."""
    picks, above, below = batch.picks, depth * ROW, (depth + 1) * ROW
    # Past the last pick lie those of earlier nodes, which are places in a row as well.
    for i in range(0, count, LANES):
        ids = simd.take(batch.ids, above, picks, below + i)
        states = simd.take(batch.states, above, picks, below + i)
        first = simd.take(batch.points, points_row(depth, cuts[0]), picks, below + i)
        last = simd.take(batch.points, points_row(depth, cuts[-1]), picks, below + i)
        simd.store(batch.ids, below + i, ids)
        simd.store(batch.states, below + i, states)
        simd.store(batch.points, points_row(depth + 1, new_cuts[0]) + i, first)
        simd.store(batch.points, points_row(depth + 1, new_cuts[-1]) + i, last)
    _close(depth + 1, count, batch)


@helper
def enter(leg: Any, caution: float, batch: Batch) -> None:
    """Put at the next depth those who come near the front in the leg's node."""
    gather(leg.depth, _pick_near(leg, caution, batch), (leg.cut + 0, leg.cut + 1), (0, 4), batch)


@inline
def _between(left: Any, right: Any, weight: float, deviation: float, z: Any) -> Any:
    return fma(right - left, weight, fma(z, deviation, left))


@helper
def draw_cuts(stream: Stream, leg: Any, batch: Batch) -> None:
    """Draw the paths of those who have entered the leg's node."""
    depth, points, draws = leg.depth + 1, batch.points, batch.draws
    w0, w1, w2 = leg.weights[0], leg.weights[1], leg.weights[2]
    d0, d1, d2, d3 = leg.deviations[0], leg.deviations[1], leg.deviations[2], leg.deviations[3]
    for first in range(0, batch.counts[depth], STRIP):
        size, row = min(STRIP, batch.counts[depth] - first), points_row(depth, 0) + first
        pairs = simd.index(leg.pairs)
        draw_normals(stream, leg.key, batch.ids, depth * ROW + first, size, pairs, draws)
        if leg.kind == route.SPLIT:
            for i in range(0, size, LANES):
                at = row + i
                left, right = simd.load(points, at, LANES), simd.load(points, at + 4 * ROW, LANES)
                middle = _between(left, right, w1, d1, normal(draws, 0, i))
                simd.store(points, at + ROW, _between(left, middle, w0, d0, normal(draws, 1, i)))
                simd.store(points, at + 2 * ROW, middle)
                simd.store(
                    points, at + 3 * ROW, _between(middle, right, w2, d2, normal(draws, 2, i))
                )
        elif leg.kind == route.WALK:
            for i in range(0, size, LANES):
                point = simd.load(points, row + i, LANES)
                for k, deviation in enumerate((d0, d1, d2, d3)):
                    point = fma(normal(draws, k, i), deviation, point)
                    simd.store(points, row + (k + 1) * ROW + i, point)
        else:
            _lowest_points(leg, row, size, batch)


@inline
def _lowest_points(leg: Any, row: int, size: int, batch: Batch) -> None:
    """Replace each right end by the step's minimum of the path less the front's rise."""
    for i in range(0, size, LANES):
        left = simd.load(batch.points, row + i, LANES)
        right = simd.load(batch.points, row + 4 * ROW + i, LANES) - leg.rise
        # The sum of two squared normals is −2 log u, which inverts the minimum's law.
        z0, z1 = normal(batch.draws, 0, i), normal(batch.draws, 1, i)
        drop = simd.sqrt((right - left) * (right - left) + (z0 * z0 + z1 * z1) * leg.duration)
        simd.store(batch.points, row + 4 * ROW + i, (left + right - drop) * 0.5)


@helper
def copy_out(depth: int, batch: Batch, out: Spans, at: int) -> int:
    """Write the particles at this depth from out[at] on. Returns the position after them."""
    for i in range(0, batch.counts[depth], LANES):
        simd.store(out.ids, at + i, simd.load(batch.ids, depth * ROW + i, LANES))
        simd.store(out.left, at + i, simd.load(batch.points, points_row(depth, 0) + i, LANES))
        simd.store(out.right, at + i, simd.load(batch.points, points_row(depth, 4) + i, LANES))
    return at + batch.counts[depth]
