"""Who is lost in a window of steps, when the front there is known only to lie in a band.

A particle below the band's floor is lost for certain. One inside the band is in doubt until the
front is known, so each of its steps there is noted.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from stefan_sweep.engines import simd
from stefan_sweep.engines.compiled import helper, in_place, inline
from stefan_sweep.engines.particles import tree
from stefan_sweep.engines.particles.randomness import STRIP, draw_normals, normal
from stefan_sweep.engines.particles.spans import (
    GONE,
    ROW,
    Batch,
    Paths,
    Spans,
    enter_child,
    fill_batch,
    points_row,
    split,
)
from stefan_sweep.engines.particles.tree import Node
from stefan_sweep.engines.simd import LANES

CERTAIN, DOUBTS, SUSPECTS = range(3)


class Band(NamedTuple):
    """Bounds on the front in the steps from `start` on. Either may rise or fall."""

    start: int
    floor: Any
    ceiling: Any


class Notes(NamedTuple):
    """What a survey found. Steps count from the band's start, and `sizes` has the lengths.

    A suspect is a particle with a doubt.
    """

    sizes: Any
    certain_id: Any
    certain_step: Any
    doubt_suspect: Any
    doubt_step: Any
    doubt_low: Any
    suspect_id: Any


def new_notes(particles: int, doubts: int) -> Notes:
    def indices(size: int) -> Any:
        return np.zeros(size + 1, np.uint32)

    sizes, lows = np.zeros(3, np.int64), np.zeros(doubts + 1)
    certain = indices(particles), indices(particles)
    return Notes(sizes, *certain, indices(doubts), indices(doubts), lows, indices(particles))


@helper
def _lowest_points(paths: Paths, step: Node, depth: int, count: int, batch: Batch) -> None:
    """Replace each right end by the step's minimum of the path less the front's rise."""
    points, duration = batch.points, paths.times[step.end] - paths.times[step.start]
    for first in range(0, count, STRIP):
        size = min(STRIP, count - first)
        draw_normals(paths.stream, step.key, batch.ids, first, size, 1, batch.draws)
        for i in range(0, size, LANES):
            at = points_row(depth, 0) + first + i
            left, right = simd.load(points, at, LANES), simd.load(points, at + 4 * ROW, LANES)
            right = right - paths.rises[step.start]
            # The sum of two squared normals is −2 log u, which inverts the minimum's law.
            z0, z1 = normal(batch.draws, 0, i), normal(batch.draws, 1, i)
            drop = simd.sqrt((right - left) * (right - left) + (z0 * z0 + z1 * z1) * duration)
            simd.store(points, at + 4 * ROW, (left + right - drop) * 0.5)


@inline
def _note(band: Band, step: int, depth: int, count: int, batch: Batch, notes: Notes) -> None:
    floor, ceiling = band.floor[step], band.ceiling[step]
    certain, doubts, suspects = notes.sizes[CERTAIN], notes.sizes[DOUBTS], notes.sizes[SUSPECTS]
    room = len(notes.doubt_low) - 1
    slots, lows = np.uint64(depth * ROW), np.uint64(points_row(depth, 4))
    for j in range(np.uint64(count)):
        particle, slot, low = batch.ids[j], batch.slots[slots + j], batch.points[lows + j]
        suspect = batch.suspects[slot]
        # Every record is written, and kept only if it counts: branches here are unpredictable.
        seen, below = low < ceiling, low < floor
        is_new = seen & (suspect == GONE) & ~below
        notes.suspect_id[np.uint64(suspects)] = particle
        suspect = np.uint32(suspects) if is_new else suspect
        suspects += is_new
        notes.certain_id[np.uint64(certain)] = particle
        notes.certain_step[np.uint64(certain)] = step
        certain += seen & (suspect == GONE)
        at = np.uint64(min(doubts, room))
        notes.doubt_suspect[at], notes.doubt_step[at], notes.doubt_low[at] = suspect, step, low
        doubts += seen & (suspect != GONE)
        batch.members[slot], batch.suspects[slot] = (GONE if below else particle), suspect
    notes.sizes[CERTAIN], notes.sizes[DOUBTS], notes.sizes[SUSPECTS] = certain, doubts, suspects


@inline
def _ceiling(band: Band, highest: Any, start: int, end: int) -> float:
    ceiling = -math.inf
    for step in range(max(start - band.start, 0), min(end - band.start, len(highest))):
        ceiling = max(ceiling, highest[np.uint64(step)])
    return ceiling


@in_place
def survey(
    paths: Paths, source: Spans, size: int, top: Node, band: Band, highest: Any, alive: Any,
    batch: Batch, notes: Notes,
) -> None:  # fmt: skip
    """Take each batch down the tree in time order, so that none is followed after it is lost.

    The front stays below `highest` all through each step of the band.
    If there are more doubts than room for them, they are still counted.
    """
    n, ceiling = len(paths.times) - 1, _ceiling(band, highest, top.start, top.end)
    stack = batch.stack
    notes.sizes[CERTAIN] = notes.sizes[DOUBTS] = notes.sizes[SUSPECTS] = 0
    i = simd.index(0)
    while i < size:
        i, count = fill_batch(paths, source, i, size, top, ceiling, alive, batch)
        for slot in range(count):
            batch.suspects[slot] = GONE
        node, depth, waiting = top, simd.index(0), 0
        while True:
            if node.end - node.start == 1:
                if paths.between_steps:
                    _lowest_points(paths, node, depth, count, batch)
                _note(band, node.start - band.start, depth, count, batch, notes)
            elif count:
                cuts = tree.cuts(node, n)
                for k in range(4):
                    batch.ceilings[k] = _ceiling(band, highest, cuts[k], cuts[k + 1])
                split(paths, node, depth, count, batch)
                for k in range(3, -1, -1):
                    if batch.picked[4 * depth + k]:
                        stack[waiting, 0], stack[waiting, 1] = cuts[k], cuts[k + 1]
                        stack[waiting, 2], stack[waiting, 3] = tree.child_key(node, k), depth + 1
                        waiting += 1
            if not waiting:
                break
            waiting -= 1
            node = Node(stack[waiting, 0], stack[waiting, 1], stack[waiting, 2])
            depth = stack[waiting, 3]
            count = enter_child(depth - 1, node.key % 4, batch)


@in_place
def remove_lost(notes: Notes, fronts: Any, alive: Any) -> None:
    """Mark the dead, once the front is known in the first steps of the band."""
    for j in range(notes.sizes[CERTAIN]):
        if notes.certain_step[j] < len(fronts):
            alive[notes.certain_id[j]] = 0
    for j in range(notes.sizes[DOUBTS]):
        step = notes.doubt_step[j]
        if step < len(fronts):
            alive[notes.suspect_id[notes.doubt_suspect[j]]] &= notes.doubt_low[j] >= fronts[step]


@in_place
def count_certain(notes: Notes, losses: Any) -> None:
    for j in range(notes.sizes[CERTAIN]):
        losses[notes.certain_step[j]] += 1
