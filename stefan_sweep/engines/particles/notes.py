"""Who is lost in a window of steps, when the front there is known only to lie in a band.

A particle below the band's floor is lost for certain. One inside the band is in doubt until the
front is known, so each of its steps there is noted.
"""

import operator
from collections.abc import Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from numpy import uint32, uint64
from numpy.typing import NDArray

from stefan_sweep.engines import simd
from stefan_sweep.engines.compiled import helper, in_place, inline
from stefan_sweep.engines.particles.batch import (
    DOUBTED,
    LIVES,
    ROW,
    SLACK,
    SLOT,
    Batch,
    gather,
    points_row,
    with_tier,
)
from stefan_sweep.engines.simd import LANES
from stefan_sweep.model.densities import Floats

CERTAIN, DOUBTS = range(2)


class Notes(NamedTuple):
    """What a survey found, at places of the Bands. `sizes` has the lengths.

    The doubts of one particle in one rung have the same `suspect`, which is the last of them.
    """

    sizes: Any
    certain_id: Any
    certain_place: Any
    doubt_id: Any
    doubt_suspect: Any
    doubt_place: Any
    doubt_low: Any


def new_notes(losses: int, doubts: int) -> Notes:
    certain_id, certain_place = np.empty((2, losses + SLACK), uint32)
    ids, suspects, places = np.empty((3, doubts + SLACK), uint32)
    sizes, lows = np.zeros(2, np.int64), np.empty(doubts + SLACK)
    return Notes(sizes, certain_id, certain_place, ids, suspects, places, lows)


class Tally(NamedTuple):
    """A chunk's part of the sum: its certain losses at each place, and its doubts."""

    certain: NDArray[np.int64]
    doubt_suspect: NDArray[np.uint32]
    doubt_place: NDArray[np.uint32]
    doubt_low: Floats


def combine(tallies: Sequence[Tally]) -> Tally:
    if len(tallies) == 1:
        return tallies[0]
    certain, suspects, places, lows = zip(*tallies, strict=True)
    firsts = accumulate(map(len, suspects), initial=0)
    suspects = tuple(map(operator.add, suspects, firsts))
    return Tally(np.sum(certain, axis=0), *map(np.concatenate, (suspects, places, lows)))


@inline
def sift(leg: Any, batch: Batch) -> None:
    """Put at the next depth those of the leg's rungs who lie below its ceiling at a cut."""
    depth, points, lives = leg.depth, batch.points, leg.rungs << LIVES
    row, states, at = points_row(depth, leg.cut), depth * ROW, (depth + 1) * ROW
    c0, c1, c2, c3 = leg.ceilings[0], leg.ceilings[1], leg.ceilings[2], leg.ceilings[3]
    for i in range(0, batch.counts[depth], LANES):
        height = simd.load(points, row + i, LANES) - c0
        if leg.is_last:
            height = simd.minimum(height, simd.load(points, row + ROW + i, LANES) - c1)
            height = simd.minimum(height, simd.load(points, row + 2 * ROW + i, LANES) - c2)
            height = simd.minimum(height, simd.load(points, row + 3 * ROW + i, LANES) - c3)
        is_lost = simd.load(batch.states, states + i, LANES) & lives < 1
        at = simd.pick(batch.picks, at, i, simd.bits(height < 0) & ~simd.bits(is_lost))
    ends = simd.index(leg.cut), leg.cut + 3 * leg.is_last
    gather(depth, at - (depth + 1) * ROW, ends, ends, batch)
    if leg.is_last:
        for i in range(0, batch.counts[depth + 1], LANES):
            for cut in (2, 3):
                found = simd.take(points, points_row(depth, cut), batch.picks, states + ROW + i)
                simd.store(points, points_row(depth + 1, cut) + i, found)


@helper
def check(leg: Any, batch: Batch, notes: Notes) -> int:
    """Note those below the leg's ceiling. Returns how many are lost for certain.

    If there are more doubts than room for them, they are still counted.
    """
    lives, doubted = 1 << (LIVES + leg.rung), 1 << min(DOUBTED + leg.rung, SLOT - 1)
    row, lows = leg.depth * ROW, points_row(leg.depth, leg.cut)
    certain, doubts, room = notes.sizes[CERTAIN], notes.sizes[DOUBTS], len(notes.doubt_low) - SLACK
    for i in range(0, batch.counts[leg.depth], LANES):
        state, low = (
            simd.load(batch.states, row + i, LANES),
            simd.load(batch.points, lows + i, LANES),
        )
        ids, place = simd.load(batch.ids, row + i, LANES), simd.fill(state, leg.place)
        is_below = low < leg.floor
        is_seen = (low < leg.ceiling) & ((state & lives < 1) ^ 1)
        is_certain = is_seen & is_below & (state & doubted < 1)
        state = state ^ simd.where(is_seen & is_below, simd.fill(state, lives))
        state = state | simd.where(is_seen ^ is_certain, simd.fill(state, doubted))
        simd.store(batch.states, row + i, state)
        simd.store(notes.certain_place, certain, place)
        certain = simd.pack(notes.certain_id, certain, ids, simd.bits(is_certain))
        chosen = simd.bits(is_seen ^ is_certain)
        if chosen:
            at = min(doubts, room)
            simd.store(notes.doubt_place, at, place)
            simd.pick(batch.picks, row + ROW, i, chosen)
            simd.store(notes.doubt_low, at, simd.take(batch.points, lows, batch.picks, row + ROW))
            simd.pack(notes.doubt_suspect, at, (state >> SLOT) + leg.rung * ROW, chosen)
            doubts += simd.pack(notes.doubt_id, at, ids, chosen) - at
    lost = certain - notes.sizes[CERTAIN]
    notes.sizes[CERTAIN], notes.sizes[DOUBTS] = certain, doubts
    return lost


@helper
def report(depth: int, batch: Batch) -> None:
    """Tell the nodes above of those who were checked, so that none follows a lost particle."""
    count, row = batch.counts[depth], depth * ROW
    # The last vector is filled up with copies of the last particle.
    for values in (batch.states, batch.picks):
        simd.store(
            values, row + count, simd.fill(simd.load(values, 0, LANES), values[row + count - 1])
        )
    for i in range(row, row + count, LANES):
        state = with_tier(simd.load(batch.states, i, LANES))
        for above in range(row - ROW, -1, -ROW):
            simd.put(batch.states, above, batch.picks, i, state)
            if above:
                simd.store(batch.picks, i, simd.take(batch.picks, above, batch.picks, i))


@helper
def name_suspects(first: int, batch: Batch, notes: Notes) -> None:
    """A batch's doubts, from `first` on, have so far named their places in `latest`."""
    end = uint64(min(notes.sizes[DOUBTS], len(notes.doubt_low) - SLACK))
    for doubt in range(uint64(first), end):
        batch.latest[notes.doubt_suspect[doubt]] = doubt
    for doubt in range(uint64(first), end):
        notes.doubt_suspect[doubt] = batch.latest[notes.doubt_suspect[doubt]]


@in_place
def remove_lost(notes: Notes, fronts: Any, rungs: Any, alive: Any) -> None:
    """Mark the dead. Each place has its front, or −∞ if the run did not get there, and its bit."""
    for j in range(uint64(notes.sizes[CERTAIN])):
        place = notes.certain_place[j]
        alive[notes.certain_id[j]] &= ~(rungs[place] * (fronts[place] > -np.inf))
    for j in range(uint64(notes.sizes[DOUBTS])):
        place = notes.doubt_place[j]
        # Most doubts come to nothing. They touch the first particle, which is in cache.
        is_caught = notes.doubt_low[j] < fronts[place]
        alive[uint64(notes.doubt_id[j] * is_caught)] &= ~(rungs[place] * is_caught)
