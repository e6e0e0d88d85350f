"""The top of the tree: who is awake, and where they are at the ends of the current block."""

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
    draw_words,
)
from stefan_sweep.engines.particles.spans import Batch, Spans, new_spans
from stefan_sweep.engines.particles.starts import StartTable, start_position
from stefan_sweep.engines.simd import LANES, fma

GROUP = 4


class Awake(NamedTuple):
    """The list over the current block.

    One call of the generator serves a group of four blocks, and `ahead` keeps the normals of
    the last three, a row for each.
    """

    spans: Spans
    ahead: Any


def new_awake(size: int) -> Awake:
    spans = new_spans(size)
    return Awake(spans, simd.aligned((GROUP - 1) * len(spans.ids), np.float32))


@inline
def _move(spans: Spans, first: int, count: int, normals: Any, row: int, deviation: float) -> None:
    for i in range(0, count, LANES):
        left = simd.load(spans.right, first + i, LANES)
        z = simd.convert(simd.load(normals, row + i, LANES), np.float64)
        simd.store(spans.left, first + i, left)
        simd.store(spans.right, first + i, fma(z, deviation, left))


@helper
def _walk(
    stream: Stream, deviations: Any, since: int, block: int, awake: Awake, first: int, count: int,
    draws: Draws,
) -> None:  # fmt: skip
    """Move a strip of the list from block `since`, which begins a group, through `block`."""
    spans = awake.spans
    for k in range(since, block + 1):
        if k % GROUP == 0:
            key = tree.INCREMENT_KEYS + k // GROUP
            draw_normals(stream, key, spans.ids, first, count, 2, draws)
        _move(spans, first, count, draws.normals, k % GROUP * STRIP, deviations[k])
    for k in range(block % GROUP + 1, min(GROUP, len(deviations))):
        for i in range(0, count, LANES):
            z = simd.load(draws.normals, k * STRIP + i, LANES)
            simd.store(awake.ahead, (k - 1) * len(spans.ids) + first + i, z)


@in_place
def wake(
    stream: Stream, table: StartTable, words: tuple[int, int], initial_front: float,
    deviations: Any, block: int, alive: Any, awake: Awake, size: int, batch: Batch,
) -> tuple[int, int]:  # fmt: skip
    """Add the particles whose starting word is in this range, and bring them to `block`.

    Returns the list's new size, and how many of them the jump at time zero takes.
    """
    # Four particles share a call, so that the many who never wake cost a quarter of one.
    shared, offset = Stream(stream.seed, stream.first // 4), stream.first % 4
    calls, draws = (offset + len(alive) + 3) // 4, batch.draws
    spans, walked, frozen = awake.spans, size, 0
    for call in range(0, calls, STRIP):
        count, woken = min(STRIP, calls - call), simd.index(0)
        for i in range(count):
            batch.ids[i] = call + i
        draws.calls[0] += count
        draw_words(shared, tree.START_KEY, batch.ids, simd.index(0), count, draws.words)
        for row in range(0, 4 * STRIP, STRIP):
            for i in range(row, row + count, LANES):
                # A word below the range wraps round to above it.
                outside = words[1] - words[0] - 1 < simd.load(draws.words, i, LANES) - words[0]
                woken = simd.pick(batch.picks, woken, i, outside ^ 1, row + count)
        for j in range(uint64(woken)):
            entry = simd.index(batch.picks[j])
            particle = uint64(4 * (call + entry % STRIP) + entry // STRIP - offset)
            if particle < uint64(len(alive)):
                start = start_position(table, draws.words[uint64(entry)])
                survives = start >= initial_front
                spans.ids[uint64(size)], spans.right[uint64(size)] = particle, start
                alive[particle] = survives
                size += survives
                frozen += not survives
        while size - walked >= STRIP:
            _walk(stream, deviations, simd.index(0), block, awake, walked, simd.index(STRIP), draws)
            walked += STRIP
    _walk(stream, deviations, simd.index(0), block, awake, walked, size - walked, draws)
    return size, frozen


@in_place
def next_block(
    stream: Stream, deviations: Any, block: int, alive: Any, awake: Awake, size: int, draws: Draws
) -> int:
    """Move the list on to `block`, without the dead if a group begins. Returns its new size."""
    spans = awake.spans
    if block % GROUP:
        row = (block % GROUP - 1) * len(spans.ids)
        _move(spans, 0, size, awake.ahead, row, deviations[block])
        return size
    kept = walked = simd.index(0)
    for first in range(0, size, STRIP):
        for i in range(uint64(first), uint64(min(first + STRIP, size))):
            particle = spans.ids[i]
            spans.ids[uint64(kept)], spans.right[uint64(kept)] = particle, spans.right[i]
            kept += alive[particle]
        if kept - walked >= STRIP:
            _walk(stream, deviations, block, block, awake, walked, simd.index(STRIP), draws)
            walked += STRIP
    _walk(stream, deviations, block, block, awake, walked, kept - walked, draws)
    return kept
