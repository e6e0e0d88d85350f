"""The top of the tree: who is awake, and where they are at the ends of the current block."""

from typing import Any

import numpy as np

from stefan_sweep.engines.compiled import helper, in_place
from stefan_sweep.engines.particles import simd, tree
from stefan_sweep.engines.particles.randomness import (
    STRIP,
    Draws,
    Stream,
    draw_normals,
    draw_words,
    normal,
)
from stefan_sweep.engines.particles.spans import Spans, append, first_lanes, living
from stefan_sweep.engines.particles.starts import StartTable, start_position


@helper
def _walk(
    stream: Stream, deviations: Any, since: int, block: int, spans: Spans, first: int, count: int,
    draws: Draws,
) -> None:  # fmt: skip
    """Move a strip of the list through the blocks from `since` to `block`."""
    for i in range(0, count, 4):
        simd.store(draws.ids, i, simd.load(spans.ids, first + i, 4))
    for group in range(since // 4, block // 4 + 1):
        low, high = max(since - 4 * group, 0), min(block - 4 * group, 3)
        draw_normals(stream, tree.INCREMENT_KEYS + group, count, low, high, draws)
        for which in range(low, high + 1):
            deviation = deviations[4 * group + which]
            for i in range(0, count, 4):
                left = simd.load(spans.right, first + i, 4)
                simd.store(spans.left, first + i, left)
                simd.store(spans.right, first + i, left + normal(draws, which, i) * deviation)


@in_place
def wake(
    stream: Stream, table: StartTable, words: tuple[int, int], initial_front: float,
    deviations: Any, block: int, alive: Any, awake: Spans, size: int, draws: Draws,
) -> tuple[int, int]:  # fmt: skip
    """Add the particles whose starting word is in this range, and bring them to `block`.

    Returns the list's new size, and how many of them the jump at time zero takes.
    """
    # Four particles share a call, so that the many who never wake cost a quarter of one.
    shared, offset = Stream(stream.seed, stream.first // 4), stream.first % 4
    calls = (offset + len(alive) + 3) // 4
    walked, frozen = size, 0
    for call in range(0, calls, STRIP):
        count = min(STRIP, calls - call)
        for i in range(count):
            draws.ids[i] = call + i
        draws.calls[0] += count
        draw_words(shared, tree.START_KEY, draws.ids, count, draws.words)
        woken = size
        for which in range(4):
            for i in range(0, count, 4):
                word = simd.load(draws.words, which * STRIP + i, 4)
                ids = (simd.load(draws.ids, i, 4) << 2) + (which - offset)
                outside = (word < words[0]) | (words[1] - 1 < word) | (ids >= len(alive))
                chosen = ~simd.bits(outside) & first_lanes(count - i)
                simd.store(awake.ids, woken, simd.pack(ids, chosen))
                woken += simd.count(chosen)
        for j in range(size, woken):
            particle = awake.ids[j]
            index = np.uint64(particle + offset)
            word = draws.words[np.int64(index % 4) * STRIP + np.int64(index // 4) - call]
            start = start_position(table, word)
            survives = start >= initial_front
            awake.ids[size], awake.right[size], alive[particle] = particle, start, survives
            size += survives
            frozen += not survives
        while size - walked >= STRIP:
            _walk(stream, deviations, 0, block, awake, walked, STRIP, draws)
            walked += STRIP
    _walk(stream, deviations, 0, block, awake, walked, size - walked, draws)
    return size, frozen


@in_place
def next_block(
    stream: Stream, deviations: Any, block: int, alive: Any, awake: Spans, size: int, draws: Draws
) -> int:
    """Drop the dead from the list, and move the others on to `block`. Returns its new size."""
    kept = walked = 0
    for _ in range(4):
        awake.ids[size + _] = 0
    for i in range(0, size, 4):
        ids, right = simd.load(awake.ids, i, 4), simd.load(awake.right, i, 4)
        chosen = living(alive, awake, i) & first_lanes(size - i)
        kept = append(awake, kept, ids, right, right, chosen)
        if kept - walked >= STRIP:
            _walk(stream, deviations, block, block, awake, walked, STRIP, draws)
            walked += STRIP
    _walk(stream, deviations, block, block, awake, walked, kept - walked, draws)
    return kept
