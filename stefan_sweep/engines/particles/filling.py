"""Filling a batch from a list, with those who may matter in the window."""

import math
from typing import Any, NamedTuple

import numpy as np

from stefan_sweep.engines import simd
from stefan_sweep.engines.compiled import helper
from stefan_sweep.engines.particles import risk, route
from stefan_sweep.engines.particles.batch import (
    LIVES,
    ROW,
    SLOT,
    Batch,
    close,
    points_row,
    with_tier,
)
from stefan_sweep.engines.particles.drawing import Drawn, make_cuts
from stefan_sweep.engines.simd import LANES

# So many of a list are looked at in one go. They stay in the first-level cache.
PORTION = 512


class Listed(NamedTuple):
    """drawn[first:end]. Whoever lies below `passed` at the cut `passed_cut` is lost."""

    drawn: Drawn
    first: int
    end: int
    passed_cut: int = 0
    passed: float = -math.inf


@helper
def set_limits(legs: Any, size: int, ledger: Any, limits: Any) -> None:
    """For each cut of the top node, the height above which it brings no one into a child."""
    children, goes_on = 0, False
    for k in range(1, len(legs)):
        children += legs[k].depth == 0 and legs[k].kind != route.SIFT
        goes_on |= legs[k].kind == route.WALK
    caution = risk.charge(ledger, size * children)
    for cut in range(5):
        limits[cut] = math.inf if goes_on else -math.inf
    for k in range(1, len(legs)):
        leg = legs[k]
        if leg.depth == 0 and leg.kind == route.SIFT:
            for j in range(4 if leg.is_last else 1):
                limits[leg.cut + j] = max(limits[leg.cut + j], leg.ceilings[j])
        elif leg.depth == 0:
            for cut in range(leg.cut, leg.cut + 2):
                limits[cut] = max(limits[cut], leg.ceiling + math.sqrt(caution * leg.duration / 2))


@helper
def fill(source: Listed, first: int, leg: Any, moves_on: bool, alive: Any, batch: Batch) -> None:
    """Add at depth 0 those of a portion who live in the leg's rungs and lie below a limit.

    If the list `moves_on` to the next group, it adds all the living, at their right ends.
    With no `alive`, all count as living.
    """
    size, rows = min(PORTION, source.end - first), points_row(1, 0)
    picks, points, ids, limits = batch.picks, batch.points, batch.ids, batch.limits
    low, high = (4, 4) if moves_on else (0, 4)
    while not moves_on and limits[low] == -math.inf:
        low += 1
    while not moves_on and limits[high] == -math.inf:
        high -= 1
    make_cuts(leg, source.drawn, first, first, size, max(high, source.passed_cut), points, rows)
    near, passed_row = simd.index(0), rows + source.passed_cut * ROW
    for i in range(0, size, LANES):
        chosen = 0xFF * moves_on
        for cut in range(low, 0 if moves_on else high + 1):
            chosen |= simd.bits(simd.load(points, rows + cut * ROW + i, LANES) < limits[cut])
        is_lost = simd.bits(simd.load(points, passed_row + i, LANES) < source.passed)
        near = simd.pick(picks, near, i, chosen & ~is_lost)
    while near and picks[near - 1] >= size:
        near -= 1
    zeros, at = simd.fill(simd.load(picks, 0, LANES), 0), batch.counts[0]
    simd.store(picks, near, zeros)
    for j in range(0, near, LANES):
        simd.store(ids, ROW + j, simd.take(source.drawn.ids, first, picks, j))
    count, rungs = simd.index(0), leg.rungs
    for j in range(0, near, LANES):
        lives = simd.fill(zeros, rungs)
        if len(alive):
            lives = simd.convert(simd.take(alive, 0, ids, ROW + j), np.uint32)
        chosen = ~simd.bits(lives & rungs < 1) & (1 << min(near - j, LANES)) - 1
        simd.pack(ids, at + count, simd.load(ids, ROW + j, LANES), chosen)
        simd.pack(batch.states, at + count, lives, chosen)
        count = simd.pack(picks, ROW + count, simd.load(picks, j, LANES), chosen) - ROW
    for j in range(0, count, LANES):
        states = with_tier(simd.load(batch.states, at + j, LANES) << LIVES)
        simd.store(batch.states, at + j, states | (simd.lanes() + (at + j)) << SLOT)
    for cut in range(low, high + 1):
        for j in range(0, count, LANES):
            found = simd.take(points, rows + cut * ROW, picks, ROW + j)
            simd.store(points, (0 if moves_on else cut) * ROW + at + j, found)
    close(0, at + count, batch)
