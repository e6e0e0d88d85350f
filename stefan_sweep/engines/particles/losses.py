"""Finding who is lost in a window of steps, where only a band for the front is given.

A particle is lost when it lies below the front. The *band* is a floor and a ceiling for the front
at each step. A particle that falls below the floor is a *certain loss*. A position between the two
is an *undecided point*: it is logged, and judged once the true front is known. A particle that has
had one may be lost already, so its fall below the floor is logged as one too.

`select`, `check` and `propagate` carry out the instructions of those names in `plan.py`, on a batch
of particles with rows for each depth of the Brownian tree. An *entry* is one step of one mesh's
band, and a *cut* is one of the five times that bound a node's children. A *leaf* is a node of at
most four steps. A particle's *state* has two bits for a mesh: from ALIVE on, whether it is alive
there, and from UNDECIDED on, whether it has had an undecided point (meshes 5 to 7 share that bit).
From SLOT on it has its index in the batch. Its *pick* is its index one depth up.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint32, uint64

from stefan_sweep.engines import simd
from stefan_sweep.engines.compiled import Int64s, UInt8s, UInt32s, helper, in_place, inline
from stefan_sweep.engines.particles.batch import (
    ALIVE,
    PADDING,
    ROW,
    SLOT,
    UNDECIDED,
    Batch,
    gather,
    points_row,
    with_finest_mesh,
)
from stefan_sweep.engines.particles.plan import Instruction
from stefan_sweep.engines.simd import LANES
from stefan_sweep.model.densities import Floats

# The indices of the two lengths in `LossLog.sizes`.
CERTAIN, POINTS = range(2)


class LossLog(NamedTuple):
    """A chunk's certain losses and undecided points in one window, as flat lists.

    The first sizes[CERTAIN] of `certain_ids` and `certain_entries` say who was lost, and where.
    The first sizes[POINTS] of the others give each undecided point's particle, owner, entry and
    position. Its *owner* is the index of the same particle's last point on the same mesh. That
    stands for the particle, so that one with several points is lost only once.
    """

    sizes: Int64s
    certain_ids: UInt32s
    certain_entries: UInt32s
    ids: UInt32s
    owners: UInt32s
    entries: UInt32s
    positions: Floats


def new_log(losses: int, points: int) -> LossLog:
    """Make an empty log for at most so many certain losses and undecided points."""
    certain_ids, certain_entries = np.empty((2, losses + PADDING), uint32)
    ids, owners, entries = np.empty((3, points + PADDING), uint32)
    sizes, positions = np.zeros(2, np.int64), np.empty(points + PADDING)
    return LossLog(sizes, certain_ids, certain_entries, ids, owners, entries, positions)


@inline
def select(instruction: Instruction, batch: Batch) -> None:
    """Copy one depth down the living who lie below a ceiling: at one cut, or at a leaf's four."""
    depth, cut, is_leaf = instruction.depth, simd.index(instruction.cut), instruction.is_leaf
    points, alive, ceilings = batch.points, instruction.meshes << ALIVE, instruction.ceilings
    row, above, below = points_row(depth, cut), depth * ROW, (depth + 1) * ROW
    c0, c1, c2, c3, at = ceilings[0], ceilings[1], ceilings[2], ceilings[3], below
    for i in range(0, batch.counts[depth], LANES):
        height = simd.load(points, row + i, LANES) - c0
        if is_leaf:
            height = simd.minimum(height, simd.load(points, row + ROW + i, LANES) - c1)
            height = simd.minimum(height, simd.load(points, row + 2 * ROW + i, LANES) - c2)
            height = simd.minimum(height, simd.load(points, row + 3 * ROW + i, LANES) - c3)
        is_lost = simd.load(batch.states, above + i, LANES) & alive < 1
        at = simd.pack_indices(batch.picks, at, i, simd.bits(height < 0) & ~simd.bits(is_lost))
    ends = cut, cut + 3 * is_leaf
    gather(depth, at - below, ends, ends, batch)
    if is_leaf:
        for i in range(0, batch.counts[depth + 1], LANES):
            for inner in (2, 3):
                found = simd.take(points, points_row(depth, inner), batch.picks, below + i)
                simd.store(points, points_row(depth + 1, inner) + i, found)


@helper
def check(instruction: Instruction, batch: Batch, log: LossLog) -> int:
    """Compare the selected particles with one entry. Returns the number of certain losses.

    Undecided points that do not fit in the log are still counted, so the caller can enlarge it.
    Each names as its owner, for the present, its particle's index in `Batch.last_points`.
    """
    mesh, depth = instruction.mesh, instruction.depth
    alive, undecided = 1 << (ALIVE + mesh), 1 << min(UNDECIDED + mesh, SLOT - 1)
    row, positions = depth * ROW, points_row(depth, instruction.cut)
    certain, points, capacity = log.sizes[CERTAIN], log.sizes[POINTS], len(log.positions) - PADDING
    for i in range(0, batch.counts[depth], LANES):
        state, ids = simd.load(batch.states, row + i, LANES), simd.load(batch.ids, row + i, LANES)
        x, entry = simd.load(batch.points, positions + i, LANES), simd.fill(ids, instruction.entry)
        is_below_floor = x < instruction.floor
        is_logged = (x < instruction.ceiling) & ((state & alive < 1) ^ 1)
        is_certain = is_logged & is_below_floor & (state & undecided < 1)
        state = state ^ simd.where(is_logged & is_below_floor, simd.fill(state, alive))
        state = state | simd.where(is_logged ^ is_certain, simd.fill(state, undecided))
        simd.store(batch.states, row + i, state)
        simd.store(log.certain_entries, certain, entry)
        certain = simd.pack(log.certain_ids, certain, ids, simd.bits(is_certain))
        chosen = simd.bits(is_logged ^ is_certain)
        if chosen:
            at = min(points, capacity)
            simd.store(log.entries, at, entry)
            simd.pack_indices(batch.picks, row + ROW, i, chosen)
            found = simd.take(batch.points, positions, batch.picks, row + ROW)
            simd.store(log.positions, at, found)
            simd.pack(log.owners, at, (state >> SLOT) + mesh * ROW, chosen)
            points += simd.pack(log.ids, at, ids, chosen) - at
    lost = certain - log.sizes[CERTAIN]
    log.sizes[CERTAIN], log.sizes[POINTS] = certain, points
    return lost


@helper
def propagate(depth: int, batch: Batch) -> None:
    """Copy the checked particles' states to all depths above, so that the lost enter no node."""
    count, row = batch.counts[depth], depth * ROW
    # The last vector is padded with copies of the last particle, which write what it writes.
    for values in (batch.states, batch.picks):
        last = simd.fill(simd.load(values, 0, LANES), values[row + count - 1])
        simd.store(values, row + count, last)
    for i in range(row, row + count, LANES):
        state = with_finest_mesh(simd.load(batch.states, i, LANES))
        for above in range(row - ROW, -1, -ROW):
            simd.put(batch.states, above, batch.picks, i, state)
            if above:
                simd.store(batch.picks, i, simd.take(batch.picks, above, batch.picks, i))


@helper
def set_owners(first: int, batch: Batch, log: LossLog) -> None:
    """Give their final owners to a finished batch's undecided points, which begin at `first`."""
    end = uint64(min(log.sizes[POINTS], len(log.positions) - PADDING))
    for point in range(uint64(first), end):
        batch.last_points[log.owners[point]] = point
    for point in range(uint64(first), end):
        log.owners[point] = batch.last_points[log.owners[point]]


@in_place
def remove_lost(log: LossLog, fronts: Floats, mesh_bits: UInt8s, alive: UInt8s) -> None:
    """Clear the bits in `alive`, by id, of the particles that the true front has caught.

    Each entry has its mesh's bit, and its true front, or −∞ if the run did not get that far.
    """
    for j in range(uint64(log.sizes[CERTAIN])):
        entry = log.certain_entries[j]
        alive[log.certain_ids[j]] &= ~(mesh_bits[entry] * (fronts[entry] > -np.inf))
    for j in range(uint64(log.sizes[POINTS])):
        entry = log.entries[j]
        # Most points are not caught. These rewrite particle 0, which is in cache, with no branch.
        is_caught = log.positions[j] < fronts[entry]
        alive[uint64(log.ids[j] * is_caught)] &= ~(mesh_bits[entry] * is_caught)
