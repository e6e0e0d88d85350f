"""The top of the tree: who is awake, and where they are as the current group begins."""

from typing import Any

from numpy import uint64

from stefan_sweep.engines import simd
from stefan_sweep.engines.compiled import always_inline, in_place
from stefan_sweep.engines.particles import tree
from stefan_sweep.engines.particles.batch import Batch, points_row
from stefan_sweep.engines.particles.drawing import Drawn, copy, draw
from stefan_sweep.engines.particles.randomness import STRIP, Stream, draw_words
from stefan_sweep.engines.particles.starts import StartTable, start_position
from stefan_sweep.engines.simd import LANES


@always_inline
def _catch_up(
    stream: Stream, walks: Any, awake: Drawn, first: int, count: int, batch: Batch
) -> None:
    """Take a strip of the list along the walks. It keeps the normals of the last."""
    batch.counts[0] = count
    copy(awake.ids, first, count, batch.ids, 0)
    copy(awake.left, first, count, batch.points, 0)
    for k in range(len(walks)):
        draw(stream, walks[k], batch, awake, first if k == len(walks) - 1 else -1)
        copy(batch.points, points_row(0, 4), count, batch.points, 0)


@in_place
def wake(
    stream: Stream, table: StartTable, words: tuple[int, int], initial_front: float,
    walks: Any, alive: Any, awake: Drawn, size: int, batch: Batch,
) -> tuple[int, int]:  # fmt: skip
    """Add the particles whose starting word is in this range, and take them along the `walks`.

    Returns where the list then ends, and how many of them the jump at time zero takes.
    """
    # Four particles share a call, so that the many who never wake cost a quarter of one.
    shared, offset = Stream(stream.seed, stream.first // 4), stream.first % 4
    calls, draws = (offset + len(alive) + 3) // 4, batch.draws
    walked, frozen, rungs = size, 0, walks[0].rungs
    for call in range(0, calls, STRIP):
        count, woken = min(STRIP, calls - call), simd.index(0)
        for i in range(STRIP):
            batch.ids[i] = call + i
        draws.calls[0] += count
        draw_words(shared, tree.START_KEY, batch.ids, simd.index(0), count, draws.words)
        for row in range(0, 4 * STRIP, STRIP):
            for i in range(row, row + count, LANES):
                # A word below the range wraps round to above it.
                outside = words[1] - words[0] - 1 < simd.load(draws.words, i, LANES) - words[0]
                woken = simd.pick(batch.picks, woken, i, simd.bits(outside) ^ 0xFF)
        # The starts have a loop of their own, in which none waits for the one before.
        for j in range(uint64(woken)):
            batch.points[j] = start_position(table, draws.words[batch.picks[j]])
        for j in range(uint64(woken)):
            entry = simd.index(batch.picks[j])
            particle = uint64(4 * (call + entry % STRIP) + entry // STRIP - offset)
            if particle < uint64(len(alive)):
                survives = batch.points[j] >= initial_front
                awake.ids[uint64(size)], awake.left[uint64(size)] = particle, batch.points[j]
                alive[particle] = rungs * survives
                size += survives
                frozen += not survives
        while size - walked >= (STRIP if call + STRIP < calls else 1):
            count = min(size - walked, STRIP)
            _catch_up(stream, walks, awake, walked, count, batch)
            walked += count
    return size, frozen
