"""Lists of particles over one node of the tree, and how a node's list gives its children's."""

import math
import threading
from typing import Any, NamedTuple

import numpy as np
from numpy import uint64

from stefan_sweep.engines import simd
from stefan_sweep.engines.compiled import helper, in_place, inline
from stefan_sweep.engines.particles import tree
from stefan_sweep.engines.particles.randomness import (
    STRIP,
    Draws,
    Stream,
    draw_normals,
    new_draws,
    normal,
)
from stefan_sweep.engines.particles.tree import Node
from stefan_sweep.engines.simd import LANES, fma

# A batch goes down the tree together: few enough to stay in cache, enough to fill the vectors.
BATCH = 8192
# Vectors are read and written whole, so every list has room past its end.
SLACK = 3 * LANES
ROW = BATCH + STRIP + SLACK
GONE = 0xFFFFFFFF


class Spans(NamedTuple):
    """For each particle, its id and its X_0- + B at the two ends of a node."""

    ids: Any
    left: Any
    right: Any


def new_spans(size: int) -> Spans:
    # Memory that is never touched is never taken, so a list may be sized for the worst case.
    return Spans(*(simd.aligned(size + SLACK, dtype) for dtype in (np.uint32, float, float)))


class Paths(NamedTuple):
    """What decides the paths, and when a part of one may be skipped.

    A bridge over a time h, whose ends lie d0 and d1 above a ceiling, touches it with chance
    exp(−2·d0·d1/h). It is skipped if that is below exp(−caution). `times` and `rises` are the
    clock and the rises of Steps.
    """

    stream: Stream
    times: Any
    rises: Any
    caution: float
    between_steps: bool


class Batch(NamedTuple):
    """The particles on their way down the tree, in rows of length ROW.

    `members` has each one's id by its slot, or GONE once it is lost. At each depth there is a
    row of `slots`, five of `points` (the path at the node's cuts), and four of `picks` (who
    comes near in each child), whose lengths are in `picked`. `ids` is the newest depth's.
    A survey keeps its waiting nodes in `stack`, and each slot's number in `suspects`.
    """

    members: Any
    ids: Any
    slots: Any
    points: Any
    picks: Any
    picked: Any
    ceilings: Any
    stack: Any
    suspects: Any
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

    depths = tree.DEEPEST + 1
    tables = rows(1), rows(1), rows(depths), rows(5 * depths, float), rows(4 * depths)
    picked, stack = np.zeros(4 * depths, np.int64), np.zeros((4 * depths, 4), np.int64)
    return Batch(*tables, picked, np.zeros(4), stack, rows(1), new_draws())


@inline
def points_row(depth: int, cut: int) -> int:
    return (5 * depth + cut) * ROW


@inline
def _reach(paths: Paths, start: int, end: int) -> float:
    return paths.caution * (paths.times[end] - paths.times[start]) / 2


@inline
def _near(left: Any, right: Any, ceiling: float, reach: float) -> Any:
    return simd.maximum(left - ceiling, 0.0) * (right - ceiling) < reach


@inline
def _only_end_counts(paths: Paths, start: int, end: int) -> bool:
    return end - start == 1 and not paths.between_steps


@helper
def fill_batch(
    paths: Paths, source: Spans, i: int, size: int, node: Node, ceiling: float, alive: Any,
    batch: Batch,
) -> tuple[int, int]:  # fmt: skip
    """Put at depth 0 the next living particles of source[i:size] who come near the ceiling.

    Returns the i to go on from, and their number.
    """
    reach, near = _reach(paths, node.start, node.end), 0
    only_end = _only_end_counts(paths, node.start, node.end)
    while i < size and near < BATCH:
        left, right = simd.load(source.left, i, LANES), simd.load(source.right, i, LANES)
        chosen = right < ceiling if only_end else _near(left, right, ceiling, reach)
        near = simd.pick(batch.picks, near, i, chosen, size)
        i += LANES
    count, right_row = uint64(0), uint64(points_row(0, 4))
    for j in range(uint64(near)):
        entry = batch.picks[j]
        particle = source.ids[entry]
        batch.members[count], batch.ids[count], batch.slots[count] = particle, particle, count
        batch.points[count], batch.points[right_row + count] = (
            source.left[entry],
            source.right[entry],
        )
        count += uint64(alive[particle])
    return i, simd.index(count)


@inline
def enter_child(depth: int, k: int, batch: Batch) -> int:
    """Put at the next depth those picked for child k who are not yet lost. Returns their number."""
    # Unsigned indices spare Numba's check for negative ones.
    slots, new_slots = uint64(depth * ROW), uint64((depth + 1) * ROW)
    left, right = uint64(points_row(depth, k)), uint64(points_row(depth, k + 1))
    new_left, new_right = uint64(points_row(depth + 1, 0)), uint64(points_row(depth + 1, 4))
    first, count = uint64((4 * depth + k) * ROW), uint64(0)
    for j in range(first, first + uint64(batch.picked[4 * depth + k])):
        entry = batch.picks[j]
        slot = batch.slots[slots + entry]
        particle = batch.members[slot]
        batch.ids[count], batch.slots[new_slots + count] = particle, slot
        batch.points[new_left + count] = batch.points[left + entry]
        batch.points[new_right + count] = batch.points[right + entry]
        count += uint64(particle != GONE)
    return simd.index(count)


@inline
def _bridge(times: Any, start: int, cut: int, end: int) -> tuple[float, float]:
    """The weight of the right end at the cut, and the deviation there."""
    if cut == start:
        return 0.0, 0.0
    weight = (times[cut] - times[start]) / (times[end] - times[start])
    return weight, math.sqrt(weight * (times[end] - times[cut]))


@inline
def _between(left: Any, right: Any, bridge: tuple[float, float], z: Any) -> Any:
    return fma(right - left, bridge[0], fma(z, bridge[1], left))


@inline
def split(paths: Paths, node: Node, depth: int, count: int, batch: Batch) -> None:
    """Draw the paths at the node's cuts, and pick who comes near batch.ceilings in each child.

    A ceiling of −∞ leaves its child out.
    """
    times, points, draws = paths.times, batch.points, batch.draws
    cuts = tree.cuts(node, len(times) - 1)
    half = _bridge(times, cuts[0], cuts[2], cuts[4])
    early = _bridge(times, cuts[0], cuts[1], cuts[2])
    late = _bridge(times, cuts[2], cuts[3], cuts[4])
    pairs = 1 + (node.end - node.start > 2)
    for k in range(4):
        batch.picked[4 * depth + k] = 0
    for first in range(0, count, STRIP):
        end = min(first + STRIP, count)
        draw_normals(paths.stream, node.key, batch.ids, first, end - first, pairs, draws)
        for i in range(0, end - first, LANES):
            at = points_row(depth, 0) + first + i
            left, right = simd.load(points, at, LANES), simd.load(points, at + 4 * ROW, LANES)
            middle = _between(left, right, half, normal(draws, 0, i))
            simd.store(points, at + ROW, _between(left, middle, early, normal(draws, 1, i)))
            simd.store(points, at + 2 * ROW, middle)
            simd.store(points, at + 3 * ROW, _between(middle, right, late, normal(draws, 2, i)))
        for k in range(4):
            if batch.ceilings[k] > -math.inf:
                _pick_near(paths, cuts[k], cuts[k + 1], depth, k, first, end, batch)


@inline
def _pick_near(
    paths: Paths, start: int, stop: int, depth: int, k: int, first: int, end: int, batch: Batch
) -> None:
    ceiling, reach, points = batch.ceilings[k], _reach(paths, start, stop), batch.points
    left, right, row = points_row(depth, k), points_row(depth, k + 1), (4 * depth + k) * ROW
    at = row + batch.picked[4 * depth + k]
    if _only_end_counts(paths, start, stop):
        for i in range(first, end, LANES):
            at = simd.pick(batch.picks, at, i, simd.load(points, right + i, LANES) < ceiling, end)
    else:
        for i in range(first, end, LANES):
            ends = simd.load(points, left + i, LANES), simd.load(points, right + i, LANES)
            at = simd.pick(batch.picks, at, i, _near(ends[0], ends[1], ceiling, reach), end)
    batch.picked[4 * depth + k] = at - row


@in_place
def narrow(
    paths: Paths, source: Spans, size: int, top: Node, target: Node, ceiling: float, alive: Any,
    batch: Batch, out: Spans,
) -> int:  # fmt: skip
    """From a list over `top`, those near the ceiling over its descendant `target`."""
    n = len(paths.times) - 1
    i = found = depth = simd.index(0)
    while i < size:
        i, count = fill_batch(paths, source, i, size, top, ceiling, alive, batch)
        node, depth = top, simd.index(0)
        while node.key != target.key:
            k = tree.child_holding(node, target.start, n)
            for other in range(4):
                batch.ceilings[other] = ceiling if other == k else -math.inf
            split(paths, node, depth, count, batch)
            count = enter_child(depth, k, batch)
            node, depth = tree.child(node, k, n), depth + 1
        for j in range(0, count, LANES):
            at = points_row(depth, 0) + j
            simd.store(out.ids, found + j, simd.load(batch.ids, j, LANES))
            simd.store(out.left, found + j, simd.load(batch.points, at, LANES))
            simd.store(out.right, found + j, simd.load(batch.points, at + 4 * ROW, LANES))
        found += count
    return found
