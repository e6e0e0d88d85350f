"""The two kernels of a chunk: `activate` lists its particles, and `scan` takes them through a plan.

A *chunk* is a range of a run's particles. One is lost when its path falls below the front, which in
a *window* of steps is known only to lie in a *band*, between a floor and a ceiling. A scan counts
the *certain losses* below the floor at each *entry*, which is one step of one mesh's band, and logs
the positions inside the band. Several nested meshes may share the paths. Mesh 0 is the finest.

A path is drawn from a Brownian tree. A node is a range of steps, whose five *cuts* bound its four
children, and the tree has up to seven *roots* in a row. A list holds particles with their paths
over one node, the *top*. A *plan*, from `plan.py`, has the instructions for a window below the top.
A *visit* is one that draws the paths in a node, and the first is that of the top itself. A plan may
also *store* the particles near the front in a deeper node, as a new list.

`scan` fills a *batch* from the list with those who may come near the front, lets the batch follow
the whole plan while it is in cache, and goes on to the next batch. A batch has rows for each depth
of the tree, and the top has depth 0. See docs/methods.md, "particles".
"""

import math
from typing import NamedTuple

from numpy import uint32, uint64

from stefan_sweep.engines import randomness, simd
from stefan_sweep.engines.compiled import Int64s, UInt8s, always_inline, helper, in_place
from stefan_sweep.engines.particles import batch as batches
from stefan_sweep.engines.particles import losses, tree
from stefan_sweep.engines.particles.batch import ALIVE, ROW, SLOT, Batch, NodePaths, points_row
from stefan_sweep.engines.particles.plan import CHECK, PROPAGATE, ROOT, SELECT, STORE, Plan
from stefan_sweep.engines.randomness import STRIP, Stream
from stefan_sweep.engines.simd import LANES

# A small batch stays in cache, but a long plan needs a larger one, or its vectors are half empty.
_SMALLEST_BATCH, _PARTICLES_PER_INSTRUCTION = 4096, 64
# A batch is filled from so many listed particles at a time. They stay in the first-level cache.
_PORTION = 512
# After this share of a list, it is plain whether those who are to be stored will fit.
_SAMPLE = 1 / 16


class Particles(NamedTuple):
    """A chunk's particles: their random numbers, their budget for skipping nodes, and who lives.

    The `budget` gives the threshold c: a node is skipped if the chance of a loss is below e^−c.
    `alive` has a byte for each id, with the bit 2^r set while it is alive on mesh r. A scan that is
    given an empty one takes all listed particles to be alive.
    """

    stream: Stream
    budget: tree.RiskBudget
    alive: UInt8s


class Source(NamedTuple):
    """The list paths[first:end]. Whoever lies below `past_front` at `past_cut` is known to be lost.

    That test is quicker than looking a particle up in `alive`.
    """

    paths: NodePaths
    first: int
    end: int
    past_cut: int = 0
    past_front: float = -math.inf


class Outputs(NamedTuple):
    """Where a scan writes: the certain losses at each entry of the bands, and the log.

    A plan that stores particles writes only to store[first:end].
    """

    certain: Int64s
    log: losses.LossLog
    store: NodePaths
    first: int
    end: int


class Scanned(NamedTuple):
    """Where the source ends after a scan, and where the stored do, or −1 if they did not fit."""

    source_end: int
    stored_end: int


class Starts(NamedTuple):
    """The starts that the random words in [first_word, end_word) give, and the front at time 0.

    A particle has one random 32-bit *word*, and its starting position rises with that.
    """

    table: randomness.StartTable
    first_word: int
    end_word: int
    initial_front: float


class Activated(NamedTuple):
    """Where the list ends after an activation, and how many the jump at time zero took."""

    end: int
    lost_at_start: int


@always_inline
def _catch_up(
    stream: Stream, root_visits: Plan, paths: NodePaths, first: int, count: int, batch: Batch
) -> None:
    """Take listed particles from their starts through the roots, and list them over the last."""
    batch.counts[0] = count
    batches.copy(paths.ids, first, count, batch.ids, 0)
    batches.copy(paths.left, first, count, batch.points, 0)
    for k in range(len(root_visits)):
        batches.draw(
            stream, root_visits[k], batch, paths, -1 if k + 1 < len(root_visits) else first
        )
        batches.copy(batch.points, points_row(0, 4), count, batch.points, 0)


@in_place
def activate(
    particles: Particles, starts: Starts, root_visits: Plan, active: Source, batch: Batch
) -> Activated:
    """Append to the `active` list the particles with these starts, and mark them as alive.

    Those who start below the front at time 0 are only counted. `root_visits` are the visits of the
    roots from the first to the one that the list is over.
    """
    stream, alive, paths, draws = particles.stream, particles.alive, active.paths, batch.draws
    # Four particles share a call of the generator, so one that stays inactive costs a quarter.
    shared, offset = Stream(stream.seed, stream.first // 4), stream.first % 4
    calls, last_word = (offset + len(alive) + 3) // 4, starts.end_word - starts.first_word - 1
    end, caught_up, lost, all_meshes = active.end, active.end, 0, root_visits[0].meshes
    for call in range(0, calls, STRIP):
        count, found = min(STRIP, calls - call), simd.index(0)
        for i in range(STRIP):
            batch.ids[i] = call + i
        draws.calls[0] += count
        randomness.draw_words(shared, tree.START_KEY, batch.ids, count, draws.words)
        for row in range(0, 4 * STRIP, STRIP):
            for i in range(row, row + count, LANES):
                # A word below the range wraps round to above it.
                outside = last_word < simd.load(draws.words, i, LANES) - starts.first_word
                found = simd.pack_indices(batch.picks, found, i, simd.bits(outside) ^ 0xFF)
        # The starts have a loop of their own, in which none waits for the one before.
        for j in range(uint64(found)):
            batch.points[j] = randomness.start_position(starts.table, draws.words[batch.picks[j]])
        for j in range(uint64(found)):
            word = simd.index(batch.picks[j])
            particle = uint64(4 * (call + word % STRIP) + word // STRIP - offset)
            if particle < uint64(len(alive)):
                survives = batch.points[j] >= starts.initial_front
                paths.ids[uint64(end)], paths.left[uint64(end)] = particle, batch.points[j]
                alive[particle] = all_meshes * survives
                end += survives
                lost += not survives
        while end - caught_up >= (STRIP if call + STRIP < calls else 1):
            count = min(end - caught_up, STRIP)
            _catch_up(stream, root_visits, paths, caught_up, count, batch)
            caught_up += count
    return Activated(end, lost)


@helper
def _set_limits(plan: Plan, size: int, budget: tree.RiskBudget, batch: Batch) -> None:
    """Set for each cut of the top node a limit. A particle above all five can be left out.

    If both ends of a child with the variance h lie √(c·h/2) above its ceiling, the bridge between
    them touches the ceiling with a chance below e^−c. A plan of several roots leaves no one out.
    """
    children, has_more_roots, limits = 0, False, batch.limits
    for k in range(1, len(plan)):
        children += plan[k].depth == 0 and plan[k].kind != SELECT
        has_more_roots |= plan[k].kind == ROOT
    threshold = tree.threshold_for(budget, size * children)
    for cut in range(5):
        limits[cut] = math.inf if has_more_roots else -math.inf
    for k in range(1, len(plan)):
        child = plan[k]
        if child.depth == 0 and child.kind == SELECT:
            for j in range(4 if child.is_leaf else 1):
                limits[child.cut + j] = max(limits[child.cut + j], child.ceilings[j])
        elif child.depth == 0:
            limit = child.ceiling + math.sqrt(threshold * child.duration / 2)
            for cut in range(child.cut, child.cut + 2):
                limits[cut] = max(limits[cut], limit)


@helper
def _fill(
    source: Source, first: int, plan: Plan, is_behind: bool, alive: UInt8s, batch: Batch
) -> None:
    """Add to depth 0 the living who lie below a limit, of the list's portion from `first` on.

    plan[0] is the visit of the node that the list is over. With `is_behind`, that is the root
    before the one to scan. All the living are then added, and start where that root ends.
    """
    size, scratch = min(_PORTION, source.end - first), points_row(1, 0)
    picks, points, ids, limits = batch.picks, batch.points, batch.ids, batch.limits
    low, high = (4, 4) if is_behind else (0, 4)
    while not is_behind and limits[low] == -math.inf:
        low += 1
    while not is_behind and limits[high] == -math.inf:
        high -= 1
    last_cut = max(high, source.past_cut)
    batches.make_cuts(plan[0], source.paths, first, size, last_cut, points[scratch:])
    # Row 0 of the picks gets those who are near, and row 1 those of them who are alive.
    near, past_row = simd.index(0), scratch + source.past_cut * ROW
    for i in range(0, size, LANES):
        chosen = 0xFF * is_behind
        for cut in range(low, 0 if is_behind else high + 1):
            chosen |= simd.bits(simd.load(points, scratch + cut * ROW + i, LANES) < limits[cut])
        is_lost = simd.bits(simd.load(points, past_row + i, LANES) < source.past_front)
        near = simd.pack_indices(picks, near, i, chosen & ~is_lost)
    while near and picks[near - 1] >= size:
        near -= 1
    zeros, at = simd.fill(simd.load(picks, 0, LANES), 0), batch.counts[0]
    simd.store(picks, near, zeros)
    for j in range(0, near, LANES):
        simd.store(ids, ROW + j, simd.take(source.paths.ids, first, picks, j))
    count, meshes = simd.index(0), plan[0].meshes
    for j in range(0, near, LANES):
        alive_on = simd.fill(zeros, meshes)
        if len(alive):
            alive_on = simd.convert(simd.take(alive, 0, ids, ROW + j), uint32)
        chosen = ~simd.bits(alive_on & meshes < 1) & (1 << min(near - j, LANES)) - 1
        simd.pack(ids, at + count, simd.load(ids, ROW + j, LANES), chosen)
        simd.pack(batch.states, at + count, alive_on, chosen)
        count = simd.pack(picks, ROW + count, simd.load(picks, j, LANES), chosen) - ROW
    for j in range(0, count, LANES):
        states = batches.with_finest_mesh(simd.load(batch.states, at + j, LANES) << ALIVE)
        simd.store(batch.states, at + j, states | (simd.lanes() + (at + j)) << SLOT)
    for cut in range(low, high + 1):
        for j in range(0, count, LANES):
            found = simd.take(points, scratch + cut * ROW, picks, ROW + j)
            simd.store(points, (0 if is_behind else cut) * ROW + at + j, found)
    batches.set_count(0, at + count, batch)


@always_inline
def _follow(
    particles: Particles, plan: Plan, batch: Batch, out: Outputs, stored: int, most_stored: float
) -> int:
    """Take one batch through the plan. Returns where the stored end, or −1 past `most_stored`."""
    deepest, first_point = 0, out.log.sizes[losses.POINTS]
    for k in range(1, len(plan)):
        instruction = plan[k]
        kind, depth = instruction.kind, instruction.depth
        if depth > deepest:  # nobody has entered the node above
            continue
        if kind == CHECK:
            out.certain[instruction.entry] += losses.check(instruction, batch, out.log)
        elif kind == PROPAGATE:
            losses.propagate(simd.index(depth), batch)
        elif kind == SELECT:
            losses.select(instruction, batch)
            deepest = depth + (batch.counts[depth + 1] > 0)
        else:
            if kind == ROOT:
                batches.enter_next_root(batch)
            else:  # the tests of the top's children were counted with the limits
                tests = batch.counts[depth] * (depth > 0)
                batches.enter(instruction, tree.threshold_for(particles.budget, tests), batch)
            count, stores = batch.counts[depth + 1], kind == STORE
            if stores and stored + count > most_stored:
                return -1
            batches.draw(particles.stream, instruction, batch, out.store, stored if stores else -1)
            deepest, stored = depth + (count > 0), stored + count * stores
    losses.set_owners(first_point, batch, out.log)
    return stored


@in_place
def scan(
    particles: Particles, source: Source, root_before: Plan, plan: Plan, batch: Batch, out: Outputs
) -> Scanned:
    """Take a list of particles through a plan, batch by batch.

    `root_before` is empty if the list is over the plan's top node. Otherwise it has the visit of
    the root before, which the list is still over. The list is then moved on to the plan's root, and
    written back without the lost, one vector earlier so that nothing unread is overwritten.
    """
    most = min(max(_PARTICLES_PER_INSTRUCTION * len(plan), _SMALLEST_BATCH), batches.LARGEST_BATCH)
    is_behind, size, stored = len(root_before) > 0, source.end - source.first, out.first
    _set_limits(plan, size, particles.budget, batch)
    first, end = source.first, source.first - LANES if is_behind else source.end
    while first < source.end and (is_behind or stored >= 0):
        batch.counts[0] = 0
        while first < source.end and batch.counts[0] + _PORTION <= most:
            top = root_before if is_behind else plan
            _fill(source, first, top, is_behind, particles.alive, batch)
            first += _PORTION
        if is_behind:
            batches.draw(particles.stream, plan[0], batch, source.paths, end)
            end += batch.counts[0]
        if stored >= 0:
            # Give up early if the store fills faster than the list is read.
            share = min(1.01 * max((first - source.first) / size, _SAMPLE), 1)
            most_stored = out.first + (out.end - out.first) * share
            stored = _follow(particles, plan, batch, out, stored, most_stored)
    return Scanned(end, stored)
