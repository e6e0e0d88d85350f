"""A chunk of the particles, and what the run asks of it."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stefan_sweep.engines import simd
from stefan_sweep.engines.particles import awake, notes, risk, route, survey, tree
from stefan_sweep.engines.particles.band import Band, Bands, Window, join
from stefan_sweep.engines.particles.batch import SLACK, Listed, Spans, own_batch
from stefan_sweep.engines.particles.lists import NearLists
from stefan_sweep.engines.particles.notes import DOUBTS, Tally
from stefan_sweep.engines.particles.randomness import Stream
from stefan_sweep.engines.particles.starts import start_table
from stefan_sweep.engines.particles.steps import Ladder
from stefan_sweep.engines.particles.survey import Outputs
from stefan_sweep.engines.particles.tree import Node
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.schemes import SCHEMES

_ABOVE_ALL = 1e305
_NO_COUNTS, _NO_PIECES = np.zeros(0, np.int64), np.zeros((0, 4, 2), np.int64)
_NOWHERE = Spans(np.zeros(0, np.uint32), np.zeros(0), np.zeros(0))


def _room(size: int, dtype: type) -> Any:
    # Memory that is never touched is never taken, so a list may be sized for the worst case.
    return simd.aligned(size + SLACK, dtype)


def _new_points(size: int) -> Spans:
    """Spans whose two ends are one. What is written last, the right end, stays."""
    points = _room(size, float)
    return Spans(_room(size, np.uint32), points, points)


class Chunk:
    """The particles from index `first` on. Each has in `alive` a bit for every rung.

    They sleep until the front comes within reach of where they start. The awake are followed from
    group to group: a survey of all of them also writes where they go `onward`.
    """

    def __init__(self, ladder: Ladder, first: int, size: int) -> None:
        simulation, steps = ladder.finest, ladder.rungs[0]
        assert simulation.particles and simulation.seed is not None
        self.ladder, self.problem, self.particles = ladder, simulation.problem, simulation.particles
        self.stream, self.table = Stream(simulation.seed, first), start_table(self.problem.density)
        bridge = SCHEMES[simulation.scheme].bridge
        self.mesh = route.Mesh(steps.clock, steps.rises, np.array(ladder.shifts), bridge)
        self.ledger = risk.new_ledger(size, self.particles)
        self.alive = np.zeros(size, np.uint8)
        self.group, self.walks = 0, np.zeros(len(ladder.groups), route.LEG)
        self.awake, self.awake_size = _new_points(size), 0
        self.onward, self.onward_size = _new_points(size), -1
        self.awake_words, self.awake_below = 0, -math.inf
        self.store = Spans(_room(size, np.uint32), _room(size, float), _room(size, float))
        self.near = NearLists(ladder)
        self.notes = notes.new_notes(size * len(ladder.rungs), size + 100)
        self.noted_rungs, self.noted_from = np.zeros(0, np.uint8), 0
        self.fronts = np.full(ladder.n + 1, -np.inf)

    def begin(self) -> int:
        """The number that the jump at time zero takes."""
        return self._wake(self.problem.initial_front)

    def advance(self, fronts: Floats, window: Window) -> Tally:
        """Learn the true fronts of the last window, and survey the next one."""
        self.settle(fronts)
        top, source = self.near.source(self._group_holding(window.start), window, self._keep)
        bands = join(window.bands)
        while True:
            certain = np.zeros(len(bands.floor), np.int64)
            self._survey(top, source, bands, certain)
            if (doubts := int(self.notes.sizes[DOUBTS])) <= len(self.notes.doubt_low) - SLACK:
                break
            self.notes = notes.new_notes(len(self.notes.certain_id), 2 * doubts)
        bits = [1 << rung for rung in range(len(window.bands))]
        self.noted_rungs = np.array(bits, np.uint8).repeat(bands.firsts[1:] - bands.firsts[:-1])
        self.noted_from = window.start
        found = self.notes.doubt_suspect, self.notes.doubt_place, self.notes.doubt_low
        return Tally(certain, *(row[:doubts] for row in found))

    def settle(self, fronts: Floats) -> None:
        notes.remove_lost(self.notes, fronts, self.noted_rungs, self.alive)
        self.notes.sizes[:] = 0
        if len(self.ladder.rungs) == 1 and not self.mesh.between_steps:
            self.fronts[self.noted_from + 1 :][: len(fronts)] = fronts

    def histogram(self, fronts: Floats, point: int, edges: Floats) -> NDArray[np.int64]:
        """The survivors' positions at a mesh index, counted in bins."""
        self.settle(fronts)
        positions = np.maximum(self.positions(point), edges[0])
        return np.histogram(positions, len(edges) - 1, (edges[0], edges[-1]))[0]

    def positions(self, point: int) -> Floats:
        """X + Λ of every survivor at a mesh index, which must not lie in an earlier group."""
        step = max(point - 1, 0)
        self._group_holding(step)
        count = self._keep_step(step, _ABOVE_ALL)
        return (self.store.right if point else self.store.left)[:count]

    def _keep_step(self, step: int, ceiling: float) -> int:
        """Fill the store with those near the ceiling in this step of a lone run."""
        self.near.divisions.clear()
        group, *below = tree.lineage(self.ladder.groups[self.group], step, self.ladder.n)
        band = Band(step, np.array([ceiling]), np.array([ceiling]))
        kept = self._keep(group, None, join([band]), len(below), 0)
        assert kept
        return kept[1]

    def _group_holding(self, step: int) -> Node:
        while step >= (group := self.ladder.groups[self.group]).end:
            if self.onward_size < 0:
                self._keep_step(group.start, -_ABOVE_ALL)
            self.awake, self.onward = self.onward, self.awake
            self.group, self.awake_size, self.onward_size = self.group + 1, self.onward_size, -1
        return group

    def _keep(
        self, top: Node, source: Listed | None, bands: Bands, depth: int, first: int
    ) -> tuple[Sequence[Listed], int] | None:
        pieces = survey.new_pieces(len(self.alive))
        if not self._survey(top, source, bands, _NO_COUNTS, (depth, first, pieces)):
            return None
        lists = [Listed(self.store, np.ascontiguousarray(pieces[:, k])) for k in range(4)]
        return lists, max(int(pieces.max()), first)

    def _survey(
        self, top: Node, source: Listed | None, bands: Bands, certain: Any,
        keep: tuple[int, int, Any] = (0, 0, _NO_PIECES),
    ) -> bool:  # fmt: skip
        """`keep` has the depth below `top`, the place in the store, and room for the pieces."""
        legs, onward = route.route(self.mesh, top, bands, keep[0]), _NOWHERE
        if source is None:
            self._wake(legs[0]["ceiling"])
            self.walks[self.group] = legs[0]
            source = Listed(self.awake, np.array([[0, self.awake_size]]))
        if tree.is_group(top) and self.onward_size < 0 and top.end < self.ladder.n:
            onward = self.onward
        elif tree.is_group(top):
            reach = risk.sleeping_reach(self.particles, legs[0]["duration"])
            source = Listed(*source[:2], int(legs[0]["rungs"]), highest=legs[0]["ceiling"] + reach)
        else:
            source = Listed(*source[:2], int(legs[0]["rungs"]), self.fronts[top.start])
        out = Outputs(certain, self.notes, self.store, *keep[1:], onward)
        went = survey.survey(
            self.stream,
            source,
            legs,
            survey.batch_size(legs),
            self.ledger,
            self.alive,
            own_batch(),
            out,
        )
        if onward is self.onward:
            self.onward_size = went
        return went >= 0

    def _wake(self, ceiling: float) -> int:
        """Wake all who could reach the ceiling by the end of this group."""
        times, end = self.mesh.times, self.ladder.groups[self.group].end
        needed = ceiling + risk.sleeping_reach(self.particles, times[end])
        if needed <= self.awake_below:
            return 0
        # Each waking looks at every particle, so it goes a good way further than it must.
        progress = ceiling - self.problem.initial_front
        self.awake_below = (
            needed + max(risk.sleeping_reach(self.particles, times[-1]), progress) / 4
        )
        words = self.awake_words, self.table.words_below(self.awake_below)
        if words[1] <= words[0]:
            return 0
        self.awake_size, frozen = awake.wake(
            self.stream, self.table, words, self.problem.initial_front, self.walks[: self.group],
            2 ** len(self.ladder.rungs) - 1, self.alive, self.awake, self.awake_size, own_batch(),
        )  # fmt: skip
        self.awake_words, self.onward_size = words[1], -1
        return frozen
