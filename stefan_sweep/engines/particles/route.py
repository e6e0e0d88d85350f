"""The way through the tree for one window, worked out once and then taken by every batch.

A route lists the nodes to enter and the points to check, in the order of time. All meshes of a
ladder share it: a coarser mesh's points are cuts higher up in the finest one's tree.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from stefan_sweep.engines.compiled import helper, in_place, inline
from stefan_sweep.engines.particles import tree
from stefan_sweep.engines.particles.band import Band, Bands, join
from stefan_sweep.engines.particles.tree import Node
from stefan_sweep.engines.simd import LANES, index

# What becomes of those who come near the front in a node. The last three check points instead.
WALK, SPLIT, LOWEST, KEEP, SIFT, CHECK, REPORT = range(7)
# A height that single precision holds with room to spare.
FAR = 1e30
ABOVE_ALL = 1e305
# Rounding must never leave out a particle that an exact test would take. So a ceiling is raised by
# a share of its size, for the three roundings of a height to single precision, and by a share of
# the unit, for those of the test itself. A tier's drop is lessened likewise.
_SINGLE_ROUNDINGS, _TEST_ROUNDINGS = 3e-7, 1e-4
# A larger unit only lets more in. None is so small that a height in it could overflow.
_LEAST_UNIT = 1e-20
# A particle's tier is the finest rung in which it lives. The coarsest rungs share one.
LAST_TIER, LOST_TIER = LANES - 2, LANES - 1

# A leg reads the batch's rows at `depth`: child `cut` of that node, or for a check that cut.
# A SIFT picks those of its `rungs` below its `ceilings`, at one cut or, if it `is_last`, at four.
# A CHECK then has the `rung`, and the `place` in the Bands with its `floor` and `ceiling`.
# A node is tested on a sketch of its ends, `zoom` times their size. If it `follows` the last node
# at its depth, the left end is there already. With the sketch multiplied by `scale`, the ceiling
# runs from line[0] to line[1], and each tier's lies `drops` lower. If only its cuts are tested, it
# `is_last`, and the path at cut k + 1 has the share shares[k] of the right end, and the deviation
# spreads[k]. So many normals are `drawn` in it.
LEG = np.dtype(
    [
        *((name, np.int32) for name in ("kind", "depth", "cut", "rung", "rungs", "place", "drawn")),
        *((name, float) for name in ("floor", "ceiling", "zoom", "scale", "duration", "rise")),
        ("line", float, 2),
        ("key", np.int64),
        *((name, np.int32) for name in ("is_last", "follows")),
        ("drops", np.float32, LANES),
        *((name, np.float32, 4) for name in ("shares", "spreads")),
        *((name, float, 4) for name in ("weights", "deviations", "ceilings")),
    ],
    align=True,
)


class Mesh(NamedTuple):
    """The finest rung's clock and rises, as in Steps. Rung r takes 2^shifts[r] of its steps as one.

    With `between_steps`, which has no coarser rungs, a step's lowest point is tested.
    """

    times: Any
    rises: Any
    shifts: Any
    between_steps: bool


@inline
def _places(mesh: Mesh, bands: Bands, rung: int, node: Node) -> tuple[int, int, int]:
    """The steps of the rung's band that end in the node, and what makes a step a place."""
    shift, start, first = mesh.shifts[rung], bands.starts[rung], bands.firsts[rung]
    end = start + bands.firsts[rung + 1] - first
    return max(node.start >> shift, start), min(node.end >> shift, end), first - start


@helper
def _set_ceilings(mesh: Mesh, bands: Bands, rungs: int, node: Node, leg: Any, tops: Any) -> None:
    """The lowest parallel lines above the bands. They are as steep as the finest, if it rises."""
    times, slope, is_finest = mesh.times, 0.0, True
    for tier in range(LANES):
        tops[tier] = -math.inf
    for rung in range(len(mesh.shifts)):
        if not rungs >> rung & 1:
            continue
        first, end, offset = _places(mesh, bands, rung, node)
        shift, highest = mesh.shifts[rung], -math.inf
        if is_finest and not mesh.between_steps and (end - first) << shift == node.end - node.start:
            rise = bands.ceiling[end - 1 + offset] - bands.ceiling[first + offset]
            slope = rise / (times[node.end] - times[(first + 1) << shift]) if rise > 0 else 0.0
            slope = slope if slope < math.inf else 0.0
        for step in range(first, end):
            ahead = times[node.end] - times[(step + 1) << shift]
            rise = max(mesh.rises[step], 0) if mesh.between_steps else slope * ahead
            highest = max(highest, bands.ceiling[step + offset] + rise)
        for tier in range(min(rung, LAST_TIER) + 1):
            tops[tier] = max(tops[tier], highest)
        is_finest = False
    leg.duration = times[node.end] - times[node.start]
    tilt, spread = slope * leg.duration, math.sqrt(leg.duration) + 1e-150  # a step may be empty
    top = min(tops[0], ABOVE_ALL)
    if leg.depth < 0:
        leg.zoom = 1 / (abs(top) + spread)
    unit = spread + _LEAST_UNIT * (abs(top) + tilt + 1 / leg.zoom)
    leg.ceiling = top + _SINGLE_ROUNDINGS * (abs(top) + tilt) + _TEST_ROUNDINGS * unit
    leg.scale = 1 / (leg.zoom * unit)
    leg.line[0], leg.line[1] = (leg.ceiling - tilt) / unit, leg.ceiling / unit
    for tier in range(LANES):
        drop = min((tops[0] - tops[tier]) / unit * (1 - 3 * _SINGLE_ROUNDINGS), FAR)
        leg.drops[tier] = drop if tops[tier] > -math.inf else math.inf


@helper
def _set_draws(mesh: Mesh, node: Node, leg: Any) -> None:
    """How the normals make the path at the cuts. A bridge draws the middle, then either side."""
    times, cuts = mesh.times, tree.cuts(node, len(mesh.times) - 1)
    leg.key, leg.rise = node.key, mesh.rises[node.start]
    if leg.kind == WALK:
        leg.drawn = 4 if cuts[2] < node.end else 2
        for k in range(4):
            leg.deviations[k] = math.sqrt(times[cuts[k + 1]] - times[cuts[k]])
        return
    steps = node.end - node.start
    leg.drawn = 3 if steps > 2 else 2 * (steps > 1 or leg.kind == LOWEST)
    for k in range(3):
        start, cut, end = cuts[2 * (k == 2)], cuts[k + 1], cuts[2 + 2 * (k > 0)]
        weight = share = 0.0
        if times[cut] > times[start]:
            weight = (times[cut] - times[start]) / (times[end] - times[start])
            share = (times[cut] - times[node.start]) / leg.duration
        leg.weights[k], leg.deviations[k] = weight, math.sqrt(weight * (times[end] - times[cut]))
        leg.shares[k], leg.spreads[k] = share, math.sqrt(share * (1 - share))


@helper
def _add_checks(
    mesh: Mesh, bands: Bands, rungs: int, node: Node, depth: int, cut: int, legs: Any, count: int
) -> int:
    """Check the node's end, which is that cut at that depth. Cut 0 stands for all its own cuts."""
    sieve = legs[count]
    sieve.kind, sieve.depth, sieve.cut, sieve.rungs, sieve.is_last = (
        SIFT,
        depth,
        cut or 1,
        rungs,
        not cut,
    )
    ends = tree.cuts(node, len(mesh.times) - 1)
    for k in range(1 if cut else 4):
        sieve.ceilings[k] = -math.inf
        child = node if cut else Node(ends[k], ends[k + 1], node.key)
        for rung in range(len(mesh.shifts)):
            step, end, offset = _places(mesh, bands, rung, child)
            if rungs >> rung & 1 and step < end:
                count += 1
                leg, place = legs[count], step + offset
                leg.kind, leg.depth, leg.cut = CHECK, depth + 1, sieve.cut + k
                leg.rung, leg.place = rung, place
                leg.floor, leg.ceiling = bands.floor[place], bands.ceiling[place]
                sieve.ceilings[k] = max(sieve.ceilings[k], leg.ceiling)
    legs[count + 1].kind, legs[count + 1].depth = REPORT, depth + 1
    return count + 2


@inline
def _push(stack: Any, at: int, node: Node, depth: int, cut: int, rungs: int) -> int:
    """A node to visit for these rungs. If they are negated, its end is to be checked for them."""
    stack[at, 0], stack[at, 1], stack[at, 2] = node
    stack[at, 3], stack[at, 4], stack[at, 5] = depth, cut, rungs
    return at + 1


@inline
def _follows(legs: Any, k: int) -> bool:
    """Whether the sibling just before this node is on the route."""
    before = k - 1
    while before > 0 and (legs[before].depth > legs[k].depth or legs[before].kind == SIFT):
        before -= 1
    return before > 0 and (legs[before].depth, legs[before].cut + 1) == (legs[k].depth, legs[k].cut)


@in_place
def _plan(
    mesh: Mesh, top: Node, bands: Bands, keep_depth: int, legs: Any, stack: Any, tops: Any
) -> int:
    count, n = index(0), len(mesh.times) - 1
    waiting = _push(stack, count, top, count - 1, count, (1 << len(mesh.shifts)) - 1)
    while waiting:
        waiting -= 1
        node = Node(stack[waiting, 0], stack[waiting, 1], stack[waiting, 2])
        depth, cut, rungs = stack[waiting, 3], stack[waiting, 4], stack[waiting, 5]
        if rungs < 0:
            count = _add_checks(mesh, bands, -rungs, node, depth, cut, legs, count)
            continue
        inside = at_end = index(0)
        for rung in range(len(mesh.shifts)):
            first, end, _ = _places(mesh, bands, rung, node)
            if rungs >> rung & 1 and first < end:
                is_inside = (first + 1) << mesh.shifts[rung] < node.end or mesh.between_steps
                if is_inside or keep_depth or depth < 0:
                    inside |= 1 << rung
                else:
                    at_end |= 1 << rung
        if at_end:
            waiting = _push(stack, waiting, node, depth, cut + 1, -at_end)
        if not inside:
            continue
        leg, steps = legs[count], node.end - node.start
        count += 1
        leg.kind = WALK if tree.is_group(node) else SPLIT if steps > 1 else LOWEST
        if keep_depth and depth + 1 == keep_depth:
            leg.kind = KEEP
        leg.depth, leg.cut, leg.rungs, leg.zoom = depth, cut, inside, legs[0].zoom
        leg.follows = _follows(legs, count - 1)
        leg.is_last = steps <= 4 and not (mesh.between_steps or keep_depth)
        _set_ceilings(mesh, bands, inside, node, leg, tops)
        _set_draws(mesh, node, leg)
        if leg.kind == LOWEST:
            waiting = _push(stack, waiting, node, depth + 1, index(4), -inside)
        elif leg.kind == SPLIT and leg.is_last:
            waiting = _push(stack, waiting, node, depth + 1, index(0), -inside)
        elif leg.kind != KEEP:
            cuts = tree.cuts(node, n)
            for k in range(3, -1, -1):
                child = Node(cuts[k], cuts[k + 1], tree.child_key(node, k))
                waiting = _push(stack, waiting, child, depth + 1, k, inside)
    return count


def route(mesh: Mesh, top: Node, bands: Bands, keep_depth: int = 0) -> Any:
    """The legs from `top` through the bands.

    If `keep_depth` is not 0, it checks nothing, and ends with the nodes so far below the top.
    """
    places = 0 if keep_depth else len(bands.floor)
    # Each place has a check, its step, and a node above. A band's two ends cut further nodes.
    legs = np.empty(5 * places + 3 * tree.DEEPEST * len(mesh.shifts), LEG)
    stack, tops = np.empty((5 * tree.DEEPEST + 5, 6), np.int64), np.empty(LANES)
    return legs[: _plan(mesh, top, bands, keep_depth, legs, stack, tops)]


def to_keep(mesh: Mesh, top: Node, step: int, ceiling: float, depth: int) -> Any:
    """The route that keeps, so far below the top, those near the ceiling in a finest step."""
    flat, finest = np.array([ceiling]), mesh._replace(shifts=mesh.shifts[:1])
    return route(finest, top, join([Band(step, flat, flat)]), depth)


def walks(mesh: Mesh) -> Any:
    """For each group, the leg that takes everyone through it."""
    groups = tree.groups(len(mesh.times) - 1)
    legs = np.array([to_keep(mesh, group, group.start, 0.0, 1)[0] for group in groups])
    legs["rungs"] = 2 ** len(mesh.shifts) - 1
    return legs
