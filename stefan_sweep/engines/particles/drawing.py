"""The paths at a node's cuts, from fresh normals or from those that a list has kept."""

from typing import Any, NamedTuple

import numpy as np

from stefan_sweep.engines import simd
from stefan_sweep.engines.compiled import helper, inline
from stefan_sweep.engines.particles import route
from stefan_sweep.engines.particles.batch import ROW, SLACK, Batch, points_row
from stefan_sweep.engines.particles.randomness import STRIP, Stream, draw_normals
from stefan_sweep.engines.simd import LANES, fma


class Drawn(NamedTuple):
    """Particles over one node: their ids, X_0- + B at its ends, and a row for each normal.

    A group has four normals and no right end, and any other node three.
    """

    ids: Any
    left: Any
    right: Any
    normals: Any


def new_drawn(size: int) -> Drawn:
    # Memory that is never touched is never taken, so a list may be sized for the worst case.
    size = size + SLACK - size % LANES
    ends = simd.aligned(size, float), simd.aligned(size, float)
    return Drawn(simd.aligned(size, np.uint32), *ends, simd.aligned(4 * size, np.float32))


@inline
def _normal(normals: Any, at: int) -> Any:
    return simd.convert(simd.load(normals, at, LANES), np.float64)


@inline
def _between(left: Any, right: Any, weight: float, deviation: float, z: Any) -> Any:
    return fma(right - left, weight, fma(z, deviation, left))


@helper
def make_cuts(
    leg: Any, ends: Drawn, first: int, z: int, size: int, last: int, points: Any, row: int
) -> None:
    """The paths up to the `last` cut at least, into the points from `row` on.

    Their ends lie from `first` on, and their normals from `z` on.
    """
    normals, apart = ends.normals, len(ends.normals) // 4
    w0, w1, w2 = leg.weights[0], leg.weights[1], leg.weights[2]
    d0, d1, d2, d3 = leg.deviations[0], leg.deviations[1], leg.deviations[2], leg.deviations[3]
    for i in range(0, size, LANES):
        at, left = row + i, simd.load(ends.left, first + i, LANES)
        simd.store(points, at, left)
        if leg.kind == route.WALK:
            for k, deviation in enumerate((d0, d1, d2, d3)):
                if k < last:
                    left = fma(_normal(normals, k * apart + z + i), deviation, left)
                    simd.store(points, at + (k + 1) * ROW, left)
            continue
        right = simd.load(ends.right, first + i, LANES)
        middle = _between(left, right, w1, d1, _normal(normals, z + i))
        simd.store(
            points, at + ROW, _between(left, middle, w0, d0, _normal(normals, z + i + apart))
        )
        simd.store(points, at + 2 * ROW, middle)
        if last > 2:
            late = _between(middle, right, w2, d2, _normal(normals, z + i + 2 * apart))
            simd.store(points, at + 3 * ROW, late)
            simd.store(points, at + 4 * ROW, right)


@inline
def _lowest_points(leg: Any, normals: Any, size: int, points: Any, row: int) -> None:
    """Replace each right end by the step's minimum of the path less the front's rise."""
    for i in range(0, size, LANES):
        left = simd.load(points, row + i, LANES)
        right = simd.load(points, row + 4 * ROW + i, LANES) - leg.rise
        # The sum of two squared normals is −2 log u, which inverts the minimum's law.
        z0, z1 = _normal(normals, i), _normal(normals, STRIP + i)
        drop = simd.sqrt((right - left) * (right - left) + (z0 * z0 + z1 * z1) * leg.duration)
        simd.store(points, row + 4 * ROW + i, (left + right - drop) * 0.5)


@inline
def copy(source: Any, first: int, size: int, target: Any, at: int) -> None:
    for i in range(0, size, LANES):
        simd.store(target, at + i, simd.load(source, first + i, LANES))


@inline
def draw(stream: Stream, leg: Any, batch: Batch, out: Drawn, at: int) -> None:
    """The paths of those who entered the leg's node. If at ≥ 0, they go to out[at:] too."""
    depth, points, normals = leg.depth + 1, batch.points, batch.draws.normals
    drawn, is_group = simd.index(leg.drawn), leg.kind == route.WALK
    for first in range(0, batch.counts[depth], STRIP):
        size, row = min(STRIP, batch.counts[depth] - first), points_row(depth, 0) + first
        draw_normals(stream, leg.key, batch.ids, depth * ROW + first, size, drawn, batch.draws)
        if at >= 0:
            copy(batch.ids, depth * ROW + first, size, out.ids, at + first)
            copy(points, row, size, out.left, at + first)
            copy(points, row + 4 * ROW, 0 if is_group else size, out.right, at + first)
            for k in range(drawn):
                copy(normals, k * STRIP, size, out.normals, k * len(out.ids) + at + first)
        if leg.kind == route.LOWEST:
            _lowest_points(leg, normals, size, points, row)
        elif leg.kind != route.KEEP:
            ends = Drawn(batch.ids, points, points[4 * ROW :], normals)
            make_cuts(leg, ends, row, simd.index(0), size, simd.index(4), points, row)
