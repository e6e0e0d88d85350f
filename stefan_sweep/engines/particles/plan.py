"""The plan of a window of steps: the nodes of the Brownian tree to visit, and the points to check.

A node is a range of steps, and its five *cuts* bound its four children. The tree has a few *roots*
in a row. In a window the front is expected in a *band*, between a floor and a ceiling at each step.
A plan is an array of instructions, depth first and in the order of time. It is made once, and every
batch of particles follows it. Nested meshes share a plan, since a coarser mesh's times are cuts
higher up in the finest one's tree. Mesh 0 is the finest. See docs/methods.md, "particles".

A batch has rows of particles for each depth below the plan's top node, which has depth 0. An
instruction reads the rows at its `depth`, which is −1 for the top itself. Four kinds *visit* a
node, and draw the paths in it. Below the top, a visit first copies one depth down those who come
near the front in the child that begins at `cut`.

    ROOT       draws a root's four independent increments, for everyone, at depth 0
    SPLIT      draws the path at the three inner cuts, by the Brownian bridge
    MINIMUM    draws the lowest point of a single step, which `scheme: bridge` tests
    STORE      draws the normals, and stores the particles with them for later use

The other three always come in this order:

    SELECT     copies those who lie below a ceiling, at one cut or at four, one depth down
    CHECK      compares these with one step of one mesh's band; there may be several
    PROPAGATE  tells the depths above who has been lost

Durations here are variances of a particle's own motion.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from stefan_sweep.engines.compiled import Int64s, helper, in_place, inline
from stefan_sweep.engines.particles import tree
from stefan_sweep.engines.particles.tree import Node
from stefan_sweep.engines.simd import LANES, index
from stefan_sweep.model.densities import Floats

ROOT, SPLIT, MINIMUM, STORE, SELECT, CHECK, PROPAGATE = range(7)
# Heights that stand for infinity, and still allow arithmetic, in single and in double precision.
HUGE_SINGLE, HUGE_DOUBLE = 1e30, 1e305
# Rounding must never leave out a particle that an exact test would take. So a line is raised by
# a share of its height, for the three roundings of a height to single precision, and by a share of
# the unit, for those of the test itself. Its `lowerings` are lessened likewise.
_SINGLE_ROUNDINGS, _TEST_ROUNDINGS = 3e-7, 1e-4
# A larger unit only lets more in. None is so small that a height in it could overflow.
_LEAST_UNIT = 1e-20
# A particle's state names the finest mesh on which it is alive, as one of LANES values. Meshes
# 6 and 7, if the run has them, share LAST_MESH. NO_MESH means that it is lost on all.
LAST_MESH, NO_MESH = LANES - 2, LANES - 1

_INSTRUCTION = np.dtype(
    [
        # `meshes` has the bit 2^r for each mesh r that the instruction serves. A leaf is a node
        # of at most four steps, whose cuts are all that is left to check.
        *((name, np.int32) for name in ("kind", "depth", "cut", "meshes", "is_leaf")),
        # A CHECK has a mesh, an entry of the joined bands, and the bounds there. A visit's
        # `ceiling` lies above the bands in all its node, and a SELECT has one for each cut.
        *((name, np.int32) for name in ("mesh", "entry")),
        *((name, float) for name in ("floor", "ceiling")),
        ("ceilings", float, 4),
        # A visit tests the ends of its node in single precision. They are multiplied by `prescale`
        # before rounding, and by `scale` after it, which gives a unit of about √duration.
        # In that unit a line above the bands runs from line[0] to line[1], and it lies lower by
        # lowerings[r] for a particle that is alive on no mesh finer than r.
        *((name, float) for name in ("prescale", "scale", "duration")),
        ("line", float, 2),
        ("lowerings", np.float32, LANES),
        # Whether the sibling just before was visited, so that the left end is rounded already.
        ("follows_sibling", np.int32),
        # Given the ends, the path at cut k + 1 has the mean left + fractions[k]·(right − left),
        # and in that unit the standard deviation spreads[k]. The test of a leaf uses these.
        *((name, np.float32, 4) for name in ("fractions", "spreads")),
        # A visit draws so many normals, which the node's key selects. `_set_draws` says how they
        # are used. A MINIMUM also needs the front's rise within its step.
        ("normals", np.int32),
        ("key", np.int64),
        *((name, float, 4) for name in ("weights", "deviations")),
        ("shift_rise", float),
    ],
    align=True,
)
Instruction: TypeAlias = np.record
Plan: TypeAlias = NDArray[np.void]


class Meshes(NamedTuple):
    """Nested meshes, as kernels take them. A step of mesh r is 2^doublings[r] of the finest's.

    `variances`, of shape (n + 1,), is that of a particle's own motion at the finest mesh's times.
    With `bridge` there is one mesh, and each step's lowest point is tested against a front that
    moves by shift_rises[step] within the step.
    """

    variances: Floats
    shift_rises: Floats
    doublings: Int64s
    bridge: bool


class JoinedBands(NamedTuple):
    """The bands of all meshes, end to end. An *entry* is an index into `floor` and `ceiling`.

    Mesh r has the entries from firsts[r] to firsts[r + 1], for its steps from starts[r] on.
    """

    starts: Int64s
    firsts: Int64s
    floor: Floats
    ceiling: Floats


class _Pending(NamedTuple):
    """A node that is still to be planned, with the depth, cut and meshes of its instruction."""

    node: Node
    depth: int
    cut: int
    meshes: int


@inline
def _steps_in(node: Node, meshes: Meshes, bands: JoinedBands, mesh: int) -> tuple[int, int, int]:
    """Find the steps of one mesh's band that end in a node.

    Returns the first, the one after the last, and the offset from a step to its entry.
    """
    doublings, start, first = meshes.doublings[mesh], bands.starts[mesh], bands.firsts[mesh]
    end = start + bands.firsts[mesh + 1] - first
    return max(node.start >> doublings, start), min(node.end >> doublings, end), first - start


@helper
def _set_lines(
    visit: Instruction, node: Node, meshes: Meshes, bands: JoinedBands, heights: Floats
) -> None:
    """Set the lowest parallel lines that lie above the bands in a node.

    They are as steep as the finest band's ceiling, if that rises and covers the whole node.
    heights[r] becomes the right end of the line above mesh r and all coarser ones.
    """
    variances, slope, is_finest = meshes.variances, 0.0, True
    for r in range(LANES):
        heights[r] = -math.inf
    for mesh in range(len(meshes.doublings)):
        if not visit.meshes >> mesh & 1:
            continue
        first, end, offset = _steps_in(node, meshes, bands, mesh)
        doublings, highest = meshes.doublings[mesh], -math.inf
        if is_finest and not meshes.bridge and (end - first) << doublings == node.end - node.start:
            rise = bands.ceiling[end - 1 + offset] - bands.ceiling[first + offset]
            duration = variances[node.end] - variances[(first + 1) << doublings]
            slope = rise / duration if rise > 0 else 0.0
            slope = slope if slope < math.inf else 0.0
        for step in range(first, end):
            ahead = variances[node.end] - variances[(step + 1) << doublings]
            rise = max(meshes.shift_rises[step], 0) if meshes.bridge else slope * ahead
            highest = max(highest, bands.ceiling[step + offset] + rise)
        for r in range(min(mesh, LAST_MESH) + 1):
            heights[r] = max(heights[r], highest)
        is_finest = False
    visit.duration = variances[node.end] - variances[node.start]
    # The duration may round to zero.
    rise, deviation = slope * visit.duration, math.sqrt(visit.duration) + 1e-150
    height = min(heights[0], HUGE_DOUBLE)
    if visit.depth < 0:
        visit.prescale = 1 / (abs(height) + deviation)
    unit = deviation + _LEAST_UNIT * (abs(height) + rise + 1 / visit.prescale)
    visit.ceiling = height + _SINGLE_ROUNDINGS * (abs(height) + rise) + _TEST_ROUNDINGS * unit
    visit.scale = 1 / (visit.prescale * unit)
    visit.line[0], visit.line[1] = (visit.ceiling - rise) / unit, visit.ceiling / unit
    for r in range(LANES):
        lowering = min((heights[0] - heights[r]) / unit * (1 - 3 * _SINGLE_ROUNDINGS), HUGE_SINGLE)
        visit.lowerings[r] = lowering if heights[r] > -math.inf else math.inf


@helper
def _set_draws(visit: Instruction, node: Node, meshes: Meshes) -> None:
    """Set the coefficients by which normals z give the path at a node's cuts.

    In a root, cut k + 1 is cut k plus deviations[k]·z. In any other node the middle cut is drawn
    between the ends, and then one on either side of it. With the neighbours a and b, cut k + 1 is
    a + weights[k]·(b − a) + deviations[k]·z, which is the Brownian bridge.
    """
    t, cuts = meshes.variances, tree.cuts(node, len(meshes.variances) - 1)
    visit.key, visit.shift_rise = node.key, meshes.shift_rises[node.start]
    if visit.kind == ROOT:
        visit.normals = 4 if cuts[2] < node.end else 2
        for k in range(4):
            visit.deviations[k] = math.sqrt(t[cuts[k + 1]] - t[cuts[k]])
        return
    steps = node.end - node.start
    visit.normals = 3 if steps > 2 else 2 * (steps > 1 or visit.kind == MINIMUM)
    for k in range(3):
        start, cut, end = cuts[2 * (k == 2)], cuts[k + 1], cuts[2 + 2 * (k > 0)]
        weight = fraction = 0.0
        if t[cut] > t[start]:
            weight = (t[cut] - t[start]) / (t[end] - t[start])
            fraction = (t[cut] - t[node.start]) / visit.duration
        visit.weights[k], visit.deviations[k] = weight, math.sqrt(weight * (t[end] - t[cut]))
        visit.fractions[k], visit.spreads[k] = fraction, math.sqrt(fraction * (1 - fraction))


@helper
def _add_checks(pending: _Pending, meshes: Meshes, bands: JoinedBands, plan: Plan, at: int) -> int:
    """Write from plan[at] on a SELECT, its CHECKs and a PROPAGATE. Returns where they end.

    They check the node's end, which is the pending cut. Cut 0 stands for all four cuts of a leaf.
    """
    (node, depth, cut, served), select = pending, plan[at]
    select.kind, select.depth, select.meshes = SELECT, depth, served
    select.cut, select.is_leaf = cut or 1, not cut
    ends = tree.cuts(node, len(meshes.variances) - 1)
    for k in range(1 if cut else 4):
        select.ceilings[k] = -math.inf
        child = node if cut else Node(ends[k], ends[k + 1], node.key)
        for mesh in range(len(meshes.doublings)):
            step, end, offset = _steps_in(child, meshes, bands, mesh)
            if served >> mesh & 1 and step < end:
                at += 1
                check, entry = plan[at], step + offset
                check.kind, check.depth, check.cut = CHECK, depth + 1, select.cut + k
                check.mesh, check.entry = mesh, entry
                check.floor, check.ceiling = bands.floor[entry], bands.ceiling[entry]
                select.ceilings[k] = max(select.ceilings[k], check.ceiling)
    plan[at + 1].kind, plan[at + 1].depth = PROPAGATE, depth + 1
    return at + 2


@inline
def _put(stack: Int64s, at: int, node: Node, depth: int, cut: int, meshes: int) -> int:
    """Put a pending node on the stack. Negated `meshes` ask for checks in place of a visit."""
    stack[at, 0], stack[at, 1], stack[at, 2] = node
    stack[at, 3], stack[at, 4], stack[at, 5] = depth, cut, meshes
    return at + 1


@inline
def _follows_sibling(plan: Plan, k: int) -> bool:
    """Tell whether the sibling just before the node of plan[k] is visited too."""
    j = k - 1
    while j > 0 and (plan[j].depth > plan[k].depth or plan[j].kind == SELECT):
        j -= 1
    return j > 0 and (plan[j].depth, plan[j].cut + 1) == (plan[k].depth, plan[k].cut)


class _Workspace(NamedTuple):
    """The arrays of `_write_plan`, which can make none. A row of `stack` is a `_Pending`."""

    plan: Plan
    stack: Int64s
    heights: Floats


@in_place
def _write_plan(
    meshes: Meshes, bands: JoinedBands, store_depth: int, waiting: int, workspace: _Workspace
) -> int:
    """Plan the `waiting` nodes of the stack and their descendants. Returns the plan's length."""
    plan, stack, heights = workspace
    count, n, prescale = index(0), len(meshes.variances) - 1, 0.0
    while waiting:
        waiting -= 1
        node = Node(stack[waiting, 0], stack[waiting, 1], stack[waiting, 2])
        depth, cut, served = stack[waiting, 3], stack[waiting, 4], stack[waiting, 5]
        if served < 0:
            count = _add_checks(_Pending(node, depth, cut, -served), meshes, bands, plan, count)
            continue
        # A mesh that looks only at the node's end needs no visit, since the parent has that point.
        inside = at_end = index(0)
        for mesh in range(len(meshes.doublings)):
            first, end, _ = _steps_in(node, meshes, bands, mesh)
            if served >> mesh & 1 and first < end:
                is_inside = (first + 1) << meshes.doublings[mesh] < node.end or meshes.bridge
                if is_inside or store_depth or depth < 0:
                    inside |= 1 << mesh
                else:
                    at_end |= 1 << mesh
        if at_end:
            waiting = _put(stack, waiting, node, depth, cut + 1, -at_end)
        if not inside:
            continue
        visit, steps = plan[count], node.end - node.start
        visit.kind = ROOT if tree.is_root(node) else SPLIT if steps > 1 else MINIMUM
        if store_depth and depth + 1 == store_depth:
            visit.kind = STORE
        visit.depth, visit.cut, visit.meshes, visit.prescale = depth, cut, inside, prescale
        visit.follows_sibling = _follows_sibling(plan, count)
        visit.is_leaf = steps <= 4 and not (meshes.bridge or store_depth)
        _set_lines(visit, node, meshes, bands, heights)
        _set_draws(visit, node, meshes)
        count, prescale = count + 1, visit.prescale
        if visit.kind == MINIMUM:
            waiting = _put(stack, waiting, node, depth + 1, index(4), -inside)
        elif visit.kind == SPLIT and visit.is_leaf:
            waiting = _put(stack, waiting, node, depth + 1, index(0), -inside)
        elif visit.kind != STORE:
            cuts = tree.cuts(node, n)
            for k in range(3, -1, -1):
                child = Node(cuts[k], cuts[k + 1], tree.child_key(node, k))
                waiting = _put(stack, waiting, child, depth + 1, k, inside)
    return count


def make_plan(
    meshes: Meshes, tops: Sequence[Node], bands: JoinedBands, store_depth: int = 0
) -> Plan:
    """Plan the steps of the bands below one top node, or below several roots in a row.

    If `store_depth` is not 0, the plan checks nothing. It stores the particles that come near the
    bands in the nodes of that depth.
    """
    entries, mesh_count = 0 if store_depth else len(bands.floor), len(meshes.doublings)
    # An entry needs at most three instructions to check it, one for its step, and one for a node
    # above. The two ends of a band pass through further nodes.
    plan = np.empty(5 * entries + 3 * tree.MOST_LEVELS * mesh_count + len(tops), _INSTRUCTION)
    stack = np.empty((5 * tree.MOST_LEVELS + 5 + len(tops), 6), np.int64)
    stack[: len(tops)] = [(*top, -1, 0, 2**mesh_count - 1) for top in reversed(tops)]
    workspace = _Workspace(plan, stack, np.empty(LANES))
    return plan[: _write_plan(meshes, bands, store_depth, len(tops), workspace)]


def plan_to_store(meshes: Meshes, top: Node, step: int, ceiling: float, depth: int) -> Plan:
    """Plan to store, `depth` below the top, those near a ceiling in one step of the finest mesh."""
    flat = np.array([ceiling])
    band = JoinedBands(np.array([step]), np.array([0, 1]), flat, flat)
    return make_plan(meshes._replace(doublings=meshes.doublings[:1]), [top], band, depth)


def visits_of_roots(meshes: Meshes, roots: Sequence[Node]) -> Plan:
    """Make for each root the instruction that draws its increments, for all meshes."""
    visits = np.array([plan_to_store(meshes, root, root.start, 0.0, 1)[0] for root in roots])
    visits["meshes"] = 2 ** len(meshes.doublings) - 1
    return visits
