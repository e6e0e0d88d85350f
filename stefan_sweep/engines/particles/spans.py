"""Lists of particles over one node of the tree, and how a node's list gives its children's."""

import math
from typing import Any, NamedTuple

import numpy as np

from stefan_sweep.engines.compiled import helper, in_place, inline
from stefan_sweep.engines.particles import simd, tree
from stefan_sweep.engines.particles.randomness import STRIP, Draws, Stream, draw_normals, normal
from stefan_sweep.engines.particles.tree import Node

# A batch goes down the tree together: few enough to stay in cache, enough to fill the vectors.
BATCH = 4096
# Vectors are written whole, so every list has room past its end.
SLACK = 24
ROW = BATCH + STRIP + SLACK
GONE = 0xFFFFFFFF


class Spans(NamedTuple):
    """For each particle, its id and its X_0- + B at the two ends of a node."""

    ids: Any
    left: Any
    right: Any


def new_spans(size: int) -> Spans:
    # Memory that is never touched is never taken, so a list may be sized for the worst case.
    return Spans(np.zeros(size + SLACK, np.uint32), np.zeros(size + SLACK), np.zeros(size + SLACK))


class Paths(NamedTuple):
    """What decides the paths, and when a part of one may be skipped.

    A bridge over a time h, whose ends lie d0 and d1 above a ceiling, touches it with chance
    exp(−2·d0·d1/h). It is skipped if that is below exp(−caution).
    """

    stream: Stream
    times: Any
    caution: float
    between_steps: bool


class Batch(NamedTuple):
    """The particles on their way down, with a list for each child at each depth in `rows`.

    Those lists hold slots of `ids`, where a particle is marked GONE once and for all of them.
    """

    ids: Any
    rows: Spans
    sizes: Any
    ceilings: Any
    draws: Draws


def new_batch(draws: Draws) -> Batch:
    rows = 4 * (tree.DEEPEST + 1)
    sizes = np.zeros(rows, np.int64)
    return Batch(np.zeros(ROW, np.uint32), new_spans(rows * ROW), sizes, np.zeros(4), draws)


@inline
def first_lanes(count: int) -> int:
    return (1 << min(count, 4)) - 1


@inline
def append(spans: Spans, at: int, ids: Any, left: Any, right: Any, chosen: int) -> int:
    """Write the chosen lanes at position `at`, without a branch. Returns the next position."""
    simd.store(spans.ids, at, simd.pack(ids, chosen))
    simd.store(spans.left, at, simd.pack(left, chosen))
    simd.store(spans.right, at, simd.pack(right, chosen))
    return at + simd.count(chosen)


@inline
def living(alive: Any, spans: Spans, i: int) -> int:
    ids = spans.ids
    return alive[ids[i]] | alive[ids[i + 1]] << 1 | alive[ids[i + 2]] << 2 | alive[ids[i + 3]] << 3


@inline
def _reach(paths: Paths, start: int, end: int) -> float:
    return paths.caution * (paths.times[end] - paths.times[start]) / 2


@inline
def _near(left: Any, right: Any, ceiling: float, reach: float) -> int:
    return simd.bits(simd.maximum(left - ceiling, 0.0) * (right - ceiling) < reach)


@helper
def fill_batch(
    paths: Paths, source: Spans, i: int, size: int, node: Node, ceiling: float, alive: Any,
    batch: Batch,
) -> int:  # fmt: skip
    """Take living particles near the ceiling from source[i:size] into row 0. Returns the next i."""
    reach, rows = _reach(paths, node.start, node.end), batch.rows
    taken = 0
    while i < size and taken < BATCH:
        # Looking up who lives costs more than the test, so only those who pass it are looked up.
        near = taken
        for j in range(i, min(i + STRIP, size), 4):
            left, right = simd.load(source.left, j, 4), simd.load(source.right, j, 4)
            chosen = _near(left, right, ceiling, reach) & first_lanes(size - j)
            near = append(rows, near, simd.load(source.ids, j, 4), left, right, chosen)
        i += STRIP
        taken = near
    kept = 0
    for j in range(taken):
        particle = rows.ids[j]
        batch.ids[kept], rows.ids[kept] = particle, kept
        rows.left[kept], rows.right[kept] = rows.left[j], rows.right[j]
        kept += alive[particle]
    batch.sizes[0] = kept
    return i


@inline
def _bridge(times: Any, start: int, cut: int, end: int) -> tuple[float, float]:
    """The weight of the right end at the cut, and the deviation there."""
    if cut == start:
        return 0.0, 0.0
    weight = (times[cut] - times[start]) / (times[end] - times[start])
    return weight, math.sqrt(weight * (times[end] - times[cut]))


@inline
def _between(left: Any, right: Any, bridge: tuple[float, float], z: Any) -> Any:
    return left + ((right - left) * bridge[0] + z * bridge[1])


@inline
def draw_for_row(paths: Paths, node: Node, first: int, count: int, last: int, batch: Batch) -> None:
    """Normals up to `last` for a strip of the rows, from position `first`."""
    for i in range(count):
        batch.draws.ids[np.uint64(i)] = batch.ids[batch.rows.ids[np.uint64(first + i)]]
    draw_normals(paths.stream, node.key, count, 0, last, batch.draws)


@helper
def split(paths: Paths, node: Node, row: int, batch: Batch) -> None:
    """Fill the next depth's rows with those who come near batch.ceilings in each child.

    A ceiling of −∞ leaves its child out.
    """
    times, rows, draws = paths.times, batch.rows, batch.draws
    c0, c1, c2, c3, c4 = tree.cuts(node, len(times) - 1)
    half, early = _bridge(times, c0, c2, c4), _bridge(times, c0, c1, c2)
    late = _bridge(times, c2, c3, c4)
    h0, h1, h2, h3 = batch.ceilings[0], batch.ceilings[1], batch.ceilings[2], batch.ceilings[3]
    r0, r1 = _reach(paths, c0, c1), _reach(paths, c1, c2)
    r2, r3 = _reach(paths, c2, c3), _reach(paths, c3, c4)
    ends_only = c4 - c0 <= 4 and not paths.between_steps
    below = row // 4 * 4 + 4
    at0, at1, at2, at3 = below * ROW, (below + 1) * ROW, (below + 2) * ROW, (below + 3) * ROW
    end = row * ROW + batch.sizes[row]
    for first in range(row * ROW, end, STRIP):
        count = min(STRIP, end - first)
        draw_for_row(paths, node, first, count, 2 if c4 - c0 > 2 else 0, batch)
        for i in range(0, count, 4):
            slots = simd.load(rows.ids, first + i, 4)
            y0, y4 = simd.load(rows.left, first + i, 4), simd.load(rows.right, first + i, 4)
            y2 = _between(y0, y4, half, normal(draws, 0, i))
            y1 = _between(y0, y2, early, normal(draws, 1, i))
            y3 = _between(y2, y4, late, normal(draws, 2, i))
            here = simd.bits(simd.load(draws.ids, i, 4) < GONE) & first_lanes(count - i)
            if ends_only:
                # The plain scheme sees only a step's end, which is all that is kept.
                at0 = _append_end(rows, at0, slots, y1, simd.bits(y1 < h0) & here)
                at1 = _append_end(rows, at1, slots, y2, simd.bits(y2 < h1) & here)
                at2 = _append_end(rows, at2, slots, y3, simd.bits(y3 < h2) & here)
                at3 = _append_end(rows, at3, slots, y4, simd.bits(y4 < h3) & here)
            else:
                at0 = append(rows, at0, slots, y0, y1, _near(y0, y1, h0, r0) & here)
                at1 = append(rows, at1, slots, y1, y2, _near(y1, y2, h1, r1) & here)
                at2 = append(rows, at2, slots, y2, y3, _near(y2, y3, h2, r2) & here)
                at3 = append(rows, at3, slots, y3, y4, _near(y3, y4, h3, r3) & here)
    for k, at in enumerate((at0, at1, at2, at3)):
        batch.sizes[below + k] = at - (below + k) * ROW


@inline
def _append_end(spans: Spans, at: int, ids: Any, right: Any, chosen: int) -> int:
    simd.store(spans.ids, at, simd.pack(ids, chosen))
    simd.store(spans.right, at, simd.pack(right, chosen))
    return at + simd.count(chosen)


@in_place
def narrow(
    paths: Paths, source: Spans, size: int, top: Node, target: Node, ceiling: float, alive: Any,
    batch: Batch, out: Spans,
) -> int:  # fmt: skip
    """From a list over `top`, those near the ceiling over its descendant `target`."""
    n, rows = len(paths.times) - 1, batch.rows
    i = found = 0
    while i < size:
        i = fill_batch(paths, source, i, size, top, ceiling, alive, batch)
        node, row = top, 0
        while node.key != target.key:
            k = tree.child_holding(node, target.start, n)
            for other in range(4):
                batch.ceilings[other] = ceiling if other == k else -math.inf
            split(paths, node, row, batch)
            node, row = tree.child(node, k, n), row // 4 * 4 + 4 + k
        for j in range(row * ROW, row * ROW + batch.sizes[row]):
            out.ids[found] = batch.ids[rows.ids[j]]
            out.left[found], out.right[found] = rows.left[j], rows.right[j]
            found += 1
    return found
