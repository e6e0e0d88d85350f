"""A batch of particles on its way down the Brownian tree: who enters a node, and their paths in it.

A node is a range of steps, and its five *cuts* bound its four children. The children of a *root*
take independent increments, and all other nodes are split by the Brownian bridge. A *leaf* has at
most four steps. A batch has rows of particles for each depth of the tree. Those at depth d + 1 are
the ones at depth d who may come near the front in the child that is being visited. A *visit* is an
instruction of `plan.py`, which holds all that is the same for every particle: a line above the
front, and the bridge's coefficients. The *top* node, at which a batch is filled, has depth 0.
A particle may be followed for several nested meshes at once, of which mesh 0 is the finest.

A visit of a child first calls `enter`, which tests each particle on the child's two ends, and then
`draw`, which gives those who entered their paths at the child's own cuts. A path is the start plus
the particle's own Brownian motion. All loops take whole vectors of particles, with no branch on any
one. See docs/methods.md, "particles".
"""

import threading
from typing import NamedTuple

import numpy as np
from numpy import float32, int32, uint32
from numpy.typing import NDArray

from stefan_sweep.engines import randomness, simd
from stefan_sweep.engines.compiled import Float32s, Int64s, UInt32s, helper, inline
from stefan_sweep.engines.particles import plan, tree
from stefan_sweep.engines.particles.plan import LAST_MESH, NO_MESH, Instruction
from stefan_sweep.engines.randomness import LARGEST_RADIUS, STRIP, WIDE, Stream, new_draws
from stefan_sweep.engines.simd import LANES, Vector, fma
from stefan_sweep.model.densities import Floats

LARGEST_BATCH = 2**15 - LANES
# Vectors are read and written whole, so every list has this much padding past its end.
PADDING = 2 * WIDE
# The length of a batch's rows.
ROW = 2**15 + 3 * WIDE

# A particle's state is 32 bits. The lowest three name the finest mesh on which it is alive, up to
# LAST_MESH, or are NO_MESH. From bit ALIVE on, it has one for each mesh on which it is alive.
# From bit UNDECIDED on, it has one for each mesh on which it has had an *undecided point*: one
# within the bounds that were guessed for the front. Meshes 5 to 7 share one such bit.
# From bit SLOT on, it has its *slot*, the index at which it joined the batch.
ALIVE, UNDECIDED, SLOT = 3, 11, 17


class Batch(NamedTuple):
    """A thread's working arrays. Those from `ids` to `last_points` are flat rows of length ROW.

    counts       (depths,)        the number of particles at each depth
    ids, states  a row a depth    each particle's id in its chunk, and its state
    picks        a row a depth    each particle's index one depth up
    points       five a depth     its path at the node's cuts
    rounded      two a depth      its path at the ends of a child, in single precision
    last_points  a row a mesh     by slot, the index of its last undecided point
    limits       (5,)             at each cut of the top node, the height below which it matters
    """

    counts: Int64s
    ids: UInt32s
    states: UInt32s
    picks: UInt32s
    points: Floats
    rounded: Float32s
    last_points: UInt32s
    limits: Floats
    draws: randomness.Draws


class _PerThread(threading.local):
    batch: Batch | None = None


_per_thread = _PerThread()


def own_batch() -> Batch:
    """Get this thread's batch. It holds nothing between calls, so all its chunks share it."""
    if not _per_thread.batch:
        depths = tree.MOST_LEVELS + 3
        ids, states, picks = (simd.aligned(depths * ROW, uint32) for _ in range(3))
        points = simd.aligned(5 * depths * ROW, float)
        rounded = simd.aligned(2 * depths * ROW, float32)
        rows = ids, states, picks, points, rounded, simd.aligned((UNDECIDED - ALIVE) * ROW, uint32)
        _per_thread.batch = Batch(np.zeros(depths, np.int64), *rows, np.zeros(5), new_draws())
    return _per_thread.batch


class NodePaths(NamedTuple):
    """A list of particles, with all that is needed to give their paths at one node's cuts.

    `ids`, and the paths at the `left` and `right` ends, have the shape (capacity,). `normals` has
    four such rows, flat. A root uses two or four, and no right end. Other nodes use up to three.
    """

    ids: UInt32s
    left: Floats
    right: Floats
    normals: Float32s


def new_paths(size: int) -> NodePaths:
    """Make a list for so many particles. It takes memory only as far as it is written."""
    rows = simd.aligned(9 * (size + 2 * PADDING - size % PADDING), uint32).reshape(9, -1)
    left, right = rows[1:5].view(float).reshape(2, -1)
    return NodePaths(rows[0], left, right, rows[5:].view(float32).ravel())


@inline
def points_row(depth: int, cut: int) -> int:
    """Find where the row of a depth and a cut begins in `Batch.points`."""
    return (5 * depth + cut) * ROW


@inline
def _rounded_row(depth: int, cut: int) -> int:
    return (2 * depth + cut % 2) * ROW


@inline
def set_count(depth: int, count: int, batch: Batch) -> None:
    """Set the count at a depth, and pad the last vector with lost particles, whom no test picks."""
    batch.counts[depth] = count
    lost = simd.fill(simd.load(batch.states, 0, LANES), NO_MESH)
    simd.store(batch.states, depth * ROW + count, lost)


@inline
def with_finest_mesh(states: Vector) -> Vector:
    """Bring the lowest three bits of the states, which name the finest living mesh, up to date."""
    # As a float, the lowest bit that is set has the exponent r, or 8 if no mesh is left.
    alive = simd.reinterpret(states >> ALIVE | 256, int32)
    mesh = (simd.reinterpret(simd.convert(alive & 0 - alive, float32), uint32) >> 23) - 127
    return states & ~NO_MESH | simd.minimum(mesh, LAST_MESH) + (mesh >> 3)


@inline
def _round_ends(visit: Instruction, batch: Batch) -> None:
    """Copy the paths at a child's ends to single precision, which will do to choose who enters."""
    depth, prescale = visit.depth, visit.prescale
    for cut in range(visit.cut + visit.follows_sibling, visit.cut + 2):
        exact, rounded = points_row(depth, cut), _rounded_row(depth, cut)
        for i in range(0, batch.counts[depth], WIDE):
            scaled = simd.load(batch.points, exact + i, WIDE) * prescale
            simd.store(batch.rounded, rounded + i, simd.convert(scaled, float32))


@inline
def _height(rounded: Float32s, at: int, scale: float, line: float) -> Vector:
    """Compute the heights of eight points above a line, in units of the node's deviation."""
    return fma(simd.load(rounded, at, LANES), scale, -line)


@inline
def _pick_near(visit: Instruction, threshold: float, batch: Batch) -> int:
    """List in the next depth's picks those who may meet the front in a child. Returns how many.

    With the heights d₀ and d₁ at its ends, a bridge touches the line with the chance exp(−2·d₀·d₁).
    It is picked if that passes e^−threshold. In a leaf only the cuts matter, which allows a sharper
    test: it is picked if its mean at a cut, less the largest likely deviation, is below the line.
    The line is that of the finest mesh. It lies lower by `lowerings` for those lost on that mesh.
    """
    depth, rounded, lowerings = visit.depth, batch.rounded, simd.load(visit.lowerings, 0, LANES)
    lefts, rights = _rounded_row(depth, visit.cut), _rounded_row(depth, visit.cut + 1)
    states, at = depth * ROW, (depth + 1) * ROW
    scale, before, after = visit.scale, visit.line[0], visit.line[1]
    if not visit.is_leaf:
        for i in range(0, batch.counts[depth], LANES):
            lowering = simd.look_up(lowerings, simd.load(batch.states, states + i, LANES))
            left = _height(rounded, lefts + i, scale, before) + lowering
            right = _height(rounded, rights + i, scale, after) + lowering
            may_touch = simd.maximum(left, 1e-30) * right < threshold / 2
            at = simd.pack_indices(batch.picks, at, i, simd.bits(may_touch))
        return at - (depth + 1) * ROW
    # Cuts 1 and 2 come from one pair of normals, whose radius is bounded. Cut 3 needs another.
    early, middle = -LARGEST_RADIUS * visit.spreads[0], -LARGEST_RADIUS * visit.spreads[1]
    late = -tree.normal_bound(threshold) * visit.spreads[2]
    fractions = visit.fractions[0], visit.fractions[1], visit.fractions[2]
    for i in range(0, batch.counts[depth], LANES):
        lowering = simd.look_up(lowerings, simd.load(batch.states, states + i, LANES))
        left = _height(rounded, lefts + i, scale, before) + lowering
        left = simd.maximum(left, -plan.HUGE_SINGLE)
        right = _height(rounded, rights + i, scale, after) + lowering
        rise = right - left
        dip = simd.minimum(fma(rise, fractions[0], early), fma(rise, fractions[1], middle))
        dip = simd.minimum(dip, fma(rise, fractions[2], late))
        at = simd.pack_indices(batch.picks, at, i, simd.bits(simd.minimum(left + dip, right) < 0))
    return at - (depth + 1) * ROW


@inline
def gather(
    depth: int, count: int, cuts: tuple[int, int], new_cuts: tuple[int, int], batch: Batch
) -> None:
    """Copy the picked particles one depth down. Their points at two cuts go to the `new_cuts`."""
    picks, above, below = batch.picks, depth * ROW, (depth + 1) * ROW
    # Past the last pick lie those of earlier nodes, which are valid indices as well.
    for i in range(0, count, LANES):
        ids = simd.take(batch.ids, above, picks, below + i)
        states = simd.take(batch.states, above, picks, below + i)
        first = simd.take(batch.points, points_row(depth, cuts[0]), picks, below + i)
        last = simd.take(batch.points, points_row(depth, cuts[1]), picks, below + i)
        simd.store(batch.ids, below + i, ids)
        simd.store(batch.states, below + i, states)
        simd.store(batch.points, points_row(depth + 1, new_cuts[0]) + i, first)
        simd.store(batch.points, points_row(depth + 1, new_cuts[1]) + i, last)
    set_count(depth + 1, count, batch)


@inline
def enter(visit: Instruction, threshold: float, batch: Batch) -> None:
    """Copy one depth down those who may meet the front in the visited node, with its two ends."""
    _round_ends(visit, batch)
    count = _pick_near(visit, threshold, batch)
    gather(visit.depth, count, (simd.index(visit.cut), visit.cut + 1), (0, 4), batch)


@inline
def enter_next_root(batch: Batch) -> None:
    """Drop the lost at depth 0, and make the others' last point the first of the next root."""
    picks, count = batch.picks, simd.index(0)
    for i in range(0, batch.counts[0], LANES):
        finest_mesh = simd.load(batch.states, i, LANES) & NO_MESH
        count = simd.pack_indices(picks, count, i, simd.bits(finest_mesh < NO_MESH))
    for i in range(0, count, LANES):
        simd.store(batch.ids, i, simd.take(batch.ids, 0, picks, i))
        simd.store(batch.states, i, simd.take(batch.states, 0, picks, i))
        simd.store(batch.points, i, simd.take(batch.points, points_row(0, 4), picks, i))
    set_count(0, count, batch)


@inline
def _normal(normals: Float32s, at: int) -> Vector:
    return simd.convert(simd.load(normals, at, LANES), np.float64)


@inline
def _between(left: Vector, right: Vector, weight: float, deviation: float, z: Vector) -> Vector:
    """Draw the Brownian bridge: left + weight·(right − left) + deviation·z."""
    return fma(right - left, weight, fma(z, deviation, left))


@helper
def make_cuts(
    visit: Instruction, paths: NodePaths, first: int, size: int, last_cut: int, points: Floats
) -> None:
    """Compute the paths of `size` listed particles, from `first` on, at the visited node's cuts.

    Cut k goes to row k of `points`. Cuts after `last_cut` may be left out.
    """
    z, row = paths.normals, len(paths.normals) // 4
    weights, deviations = visit.weights, visit.deviations
    w0, w1, w2 = weights[0], weights[1], weights[2]
    d0, d1, d2, d3 = deviations[0], deviations[1], deviations[2], deviations[3]
    for i in range(0, size, LANES):
        at = first + i
        left = simd.load(paths.left, at, LANES)
        simd.store(points, i, left)
        if visit.kind == plan.ROOT:
            for k, deviation in enumerate((d0, d1, d2, d3)):
                if k < last_cut:
                    left = fma(_normal(z, k * row + at), deviation, left)
                    simd.store(points, (k + 1) * ROW + i, left)
            continue
        right = simd.load(paths.right, at, LANES)
        middle = _between(left, right, w1, d1, _normal(z, at))
        simd.store(points, ROW + i, _between(left, middle, w0, d0, _normal(z, row + at)))
        simd.store(points, 2 * ROW + i, middle)
        if last_cut > 2:
            late = _between(middle, right, w2, d2, _normal(z, 2 * row + at))
            simd.store(points, 3 * ROW + i, late)
            simd.store(points, 4 * ROW + i, right)


@inline
def _make_minima(visit: Instruction, normals: Float32s, size: int, points: Floats) -> None:
    """Replace each right end by the least value in the step of (the path − the front's rise).

    A bridge from a to b with the variance h has the minimum (a + b − √((b − a)² − 2·h·log u))/2,
    for a uniform u. The sum of two squared normals serves as −2·log u.
    """
    for i in range(0, size, LANES):
        left = simd.load(points, i, LANES)
        right = simd.load(points, 4 * ROW + i, LANES) - visit.shift_rise
        z0, z1 = _normal(normals, i), _normal(normals, STRIP + i)
        dip = simd.sqrt((right - left) * (right - left) + (z0 * z0 + z1 * z1) * visit.duration)
        simd.store(points, 4 * ROW + i, (left + right - dip) * 0.5)


@inline
def copy(source: NDArray, first: int, size: int, target: NDArray, at: int) -> None:
    """Copy source[first : first + size] to target[at:], in whole vectors."""
    for i in range(0, size, LANES):
        simd.store(target, at + i, simd.load(source, first + i, LANES))


@inline
def draw(stream: Stream, visit: Instruction, batch: Batch, out: NodePaths, at: int) -> None:
    """Draw the paths of those who entered the visited node. If at ≥ 0, list them in out[at:].

    A STORE draws only the normals, and a MINIMUM only the lowest point of its single step.
    """
    depth, normals, rows = visit.depth + 1, batch.draws.normals, simd.index(visit.normals)
    for first in range(0, batch.counts[depth], STRIP):
        size = min(STRIP, batch.counts[depth] - first)
        ids, points = batch.ids[depth * ROW + first :], batch.points[points_row(depth, 0) + first :]
        randomness.draw_normals(stream, visit.key, ids, size, rows, batch.draws)
        if at >= 0:
            copy(ids, 0, size, out.ids, at + first)
            copy(points, 0, size, out.left, at + first)
            copy(points, 4 * ROW, 0 if visit.kind == plan.ROOT else size, out.right, at + first)
            for k in range(rows):
                copy(normals, k * STRIP, size, out.normals, k * len(out.ids) + at + first)
        if visit.kind == plan.MINIMUM:
            _make_minima(visit, normals, size, points)
        elif visit.kind != plan.STORE:
            strip = NodePaths(ids, points, points[4 * ROW :], normals)
            make_cuts(visit, strip, simd.index(0), size, simd.index(4), points)
