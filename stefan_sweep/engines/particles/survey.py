"""Who is lost in a window of steps, when the front there is known only to lie in a band.

A particle below the band's floor is lost for certain. One inside the band is in doubt until the
front is known, so each of its steps there is noted.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from stefan_sweep.engines.compiled import helper, in_place
from stefan_sweep.engines.particles import simd, tree
from stefan_sweep.engines.particles.randomness import STRIP, normal
from stefan_sweep.engines.particles.spans import (
    GONE,
    ROW,
    Batch,
    Paths,
    Spans,
    draw_for_row,
    fill_batch,
    split,
)
from stefan_sweep.engines.particles.tree import Node

CERTAIN, DOUBTS, SUSPECTS = range(3)


class Band(NamedTuple):
    """Bounds on the front in the steps from `start` on. The ceiling never falls."""

    start: int
    floor: Any
    ceiling: Any


class Notes(NamedTuple):
    """What a survey found. Steps count from the band's start, and `sizes` has the lengths.

    A suspect is a particle with a doubt. `suspect_in_slot` numbers those of the current batch.
    """

    sizes: Any
    certain_id: Any
    certain_step: Any
    doubt_suspect: Any
    doubt_step: Any
    doubt_low: Any
    suspect_id: Any
    suspect_in_slot: Any


def new_notes(particles: int, doubts: int) -> Notes:
    def indices(size: int) -> Any:
        return np.zeros(size + 1, np.uint32)

    sizes, lows = np.zeros(3, np.int64), np.zeros(doubts + 1)
    certain = indices(particles), indices(particles)
    return Notes(
        sizes, *certain, indices(doubts), indices(doubts), lows, indices(particles), indices(ROW)
    )


@helper
def _lowest_points(paths: Paths, step: Node, row: int, batch: Batch) -> None:
    """Put in place of each right end the minimum of the bridge over the step."""
    rows, duration = batch.rows, paths.times[step.end] - paths.times[step.start]
    end = row * ROW + batch.sizes[row]
    for first in range(row * ROW, end, STRIP):
        count = min(STRIP, end - first)
        draw_for_row(paths, step, first, count, 1, batch)
        for i in range(0, count, 4):
            left, right = simd.load(rows.left, first + i, 4), simd.load(rows.right, first + i, 4)
            # The sum of two squared normals is −2 log u, which inverts the minimum's law.
            z0, z1 = normal(batch.draws, 0, i), normal(batch.draws, 1, i)
            depth = simd.sqrt((right - left) * (right - left) + (z0 * z0 + z1 * z1) * duration)
            simd.store(rows.right, first + i, (left + right - depth) * 0.5)


@helper
def _note(band: Band, step: int, row: int, batch: Batch, notes: Notes) -> None:
    floor, ceiling = band.floor[step], band.ceiling[step]
    certain, doubts, suspects = notes.sizes[CERTAIN], notes.sizes[DOUBTS], notes.sizes[SUSPECTS]
    room = len(notes.doubt_low) - 1
    for j in range(np.uint64(row * ROW), np.uint64(row * ROW + batch.sizes[row])):
        slot, low = batch.rows.ids[j], batch.rows.right[j]
        particle, suspect = batch.ids[slot], notes.suspect_in_slot[slot]
        # Every record is written, and kept only if it counts: branches here are unpredictable.
        seen, below = (particle != GONE) & (low < ceiling), low < floor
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
        batch.ids[slot], notes.suspect_in_slot[slot] = (GONE if below else particle), suspect
    notes.sizes[CERTAIN], notes.sizes[DOUBTS], notes.sizes[SUSPECTS] = certain, doubts, suspects


@helper
def _ceiling(band: Band, node: Node) -> float:
    last = min(node.end, band.start + len(band.ceiling)) - 1
    return band.ceiling[last - band.start] if last >= max(node.start, band.start) else -math.inf


@in_place
def survey(
    paths: Paths, source: Spans, size: int, top: Node, band: Band, alive: Any, batch: Batch,
    stack: Any, notes: Notes,
) -> None:  # fmt: skip
    """Take each batch down the tree in time order, so that none is followed after it is lost.

    If there are more doubts than room for them, they are still counted.
    """
    n = len(paths.times) - 1
    notes.sizes[CERTAIN] = notes.sizes[DOUBTS] = notes.sizes[SUSPECTS] = 0
    i = 0
    while i < size:
        i = fill_batch(paths, source, i, size, top, _ceiling(band, top), alive, batch)
        for slot in range(batch.sizes[0]):
            notes.suspect_in_slot[slot] = GONE
        stack[0, 0], stack[0, 1], stack[0, 2], stack[0, 3] = top.start, top.end, top.key, 0
        waiting = 1
        while waiting:
            waiting -= 1
            node = Node(stack[waiting, 0], stack[waiting, 1], stack[waiting, 2])
            row = stack[waiting, 3]
            if node.end - node.start == 1:
                if paths.between_steps:
                    _lowest_points(paths, node, row, batch)
                _note(band, node.start - band.start, row, batch, notes)
                continue
            for k in range(4):
                batch.ceilings[k] = _ceiling(band, tree.child(node, k, n))
            split(paths, node, row, batch)
            for k in range(3, -1, -1):
                child, child_row = tree.child(node, k, n), row // 4 * 4 + 4 + k
                if batch.sizes[child_row]:
                    stack[waiting, 0], stack[waiting, 1] = child.start, child.end
                    stack[waiting, 2], stack[waiting, 3] = child.key, child_row
                    waiting += 1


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
