"""A batch of particles on its way down the tree, and who of them enters a node."""

import threading
from typing import Any, NamedTuple

import numpy as np
from numpy import float32, int32, uint32

from stefan_sweep.engines import simd
from stefan_sweep.engines.compiled import inline
from stefan_sweep.engines.particles import risk, route, tree
from stefan_sweep.engines.particles.randomness import (
    LARGEST_RADIUS,
    WIDE,
    Draws,
    new_draws,
)
from stefan_sweep.engines.simd import LANES, fma

LARGEST_BATCH = 2**15 - LANES
# Vectors are read and written whole, so every list has room past its end.
SLACK = 2 * WIDE
ROW = 2**15 + 3 * WIDE

# From its lowest bits up, a particle's state has its tier, a bit for each rung in which it lives,
# one for each in which it is in doubt, of which the coarsest share one, and its place at depth 0.
LIVES, DOUBTED, SLOT = 3, 11, 17


class Batch(NamedTuple):
    """Rows of length ROW. At each depth there are counts[depth] particles.

    Each has there its id, its state, its place one depth up in `picks`, and in five rows of
    `points` its path at the node's cuts, of which two rows of `sketch` have rough copies.
    Each rung has a row of `latest` doubts, for depth 0.
    """

    counts: Any
    ids: Any
    states: Any
    picks: Any
    points: Any
    latest: Any
    sketch: Any
    limits: Any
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
    latest, sketch = rows(DOUBTED - LIVES), rows(2 * depths, float32)
    return Batch(np.zeros(depths, np.int64), *tables, latest, sketch, np.zeros(5), new_draws())


@inline
def points_row(depth: int, cut: int) -> int:
    return (5 * depth + cut) * ROW


@inline
def close(depth: int, count: int, batch: Batch) -> None:
    """The last vector is filled up with the lost, whom no test picks."""
    batch.counts[depth] = count
    lost = simd.fill(simd.load(batch.states, 0, LANES), route.LOST_TIER)
    simd.store(batch.states, depth * ROW + count, lost)


@inline
def _sketch_row(depth: int, cut: int) -> int:
    return (2 * depth + cut % 2) * ROW


@inline
def _height(sketch: Any, at: int, scale: float, line: float) -> Any:
    """Above a line, in the leg's unit."""
    return fma(simd.load(sketch, at, LANES), scale, -line)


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


@inline
def _sketch_ends(leg: Any, batch: Batch) -> None:
    """They are only for choosing, so single precision will do."""
    for cut in range(leg.cut + leg.follows, leg.cut + 2):
        exact, rough, zoom = points_row(leg.depth, cut), _sketch_row(leg.depth, cut), leg.zoom
        for i in range(0, batch.counts[leg.depth], WIDE):
            zoomed = simd.load(batch.points, exact + i, WIDE) * zoom
            simd.store(batch.sketch, rough + i, simd.convert(zoomed, float32))


@inline
def _pick_near(leg: Any, caution: float, batch: Batch) -> int:
    depth, sketch, drops = leg.depth, batch.sketch, simd.load(leg.drops, 0, LANES)
    lefts, rights = _sketch_row(depth, leg.cut), _sketch_row(depth, leg.cut + 1)
    states, at = depth * ROW, (depth + 1) * ROW
    scale, before, after = leg.scale, leg.line[0], leg.line[1]
    if not leg.is_last:
        for i in range(0, batch.counts[depth], LANES):
            drop = simd.look_up(drops, simd.load(batch.states, states + i, LANES))
            left = _height(sketch, lefts + i, scale, before) + drop
            right = _height(sketch, rights + i, scale, after) + drop
            at = simd.pick(batch.picks, at, i, _may_touch(left, right, caution / 2))
        return at - (depth + 1) * ROW
    # The first two cuts come from one pair of normals, which is bounded. The third is not.
    early, middle = -LARGEST_RADIUS * leg.spreads[0], -LARGEST_RADIUS * leg.spreads[1]
    late = -risk.deviations(caution) * leg.spreads[2]
    shares = leg.shares[0], leg.shares[1], leg.shares[2]
    for i in range(0, batch.counts[depth], LANES):
        drop = simd.look_up(drops, simd.load(batch.states, states + i, LANES))
        left = simd.maximum(_height(sketch, lefts + i, scale, before) + drop, -route.FAR)
        right = _height(sketch, rights + i, scale, after) + drop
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
    close(depth + 1, count, batch)


@inline
def enter(leg: Any, caution: float, batch: Batch) -> None:
    """Put at the next depth those who come near the front in the leg's node."""
    _sketch_ends(leg, batch)
    gather(
        leg.depth,
        _pick_near(leg, caution, batch),
        (simd.index(leg.cut), leg.cut + 1),
        (0, 4),
        batch,
    )


@inline
def move_on(batch: Batch) -> None:
    """The living at depth 0 set out from the end of their group into the next."""
    picks, count = batch.picks, simd.index(0)
    for i in range(0, batch.counts[0], LANES):
        tiers = simd.load(batch.states, i, LANES) & route.LOST_TIER
        count = simd.pick(picks, count, i, simd.bits(tiers < route.LOST_TIER))
    for i in range(0, count, LANES):
        simd.store(batch.ids, i, simd.take(batch.ids, 0, picks, i))
        simd.store(batch.states, i, simd.take(batch.states, 0, picks, i))
        simd.store(batch.points, i, simd.take(batch.points, points_row(0, 4), picks, i))
    close(0, count, batch)
