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
from stefan_sweep.engines.particles.lists import NearLists, Source
from stefan_sweep.engines.particles.notes import DOUBTS, Tally
from stefan_sweep.engines.particles.randomness import Stream
from stefan_sweep.engines.particles.starts import start_table
from stefan_sweep.engines.particles.steps import Ladder
from stefan_sweep.engines.particles.survey import Outputs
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
        self.noted_rungs = np.zeros(0, np.uint8)

    def begin(self) -> int:
        """The number that the jump at time zero takes."""
        return self._wake(self.problem.initial_front)

    def advance(self, fronts: Floats, window: Window) -> Tally:
        """Learn the true fronts of the last window, and survey the next one."""
        self.settle(fronts)
        self._move_to(window.start)
        source, bands = self.near.source(window, self._keep), join(window.bands)
        while True:
            certain = np.zeros(len(bands.floor), np.int64)
            self._survey(source, bands, certain)
            if (doubts := int(self.notes.sizes[DOUBTS])) <= len(self.notes.doubt_low) - SLACK:
                break
            self.notes = notes.new_notes(len(self.notes.certain_id), 2 * doubts)
        bits = [1 << rung for rung in range(len(window.bands))]
        self.noted_rungs = np.array(bits, np.uint8).repeat(bands.firsts[1:] - bands.firsts[:-1])
        found = self.notes.doubt_suspect, self.notes.doubt_place, self.notes.doubt_low
        return Tally(certain, *(row[:doubts] for row in found))

    def settle(self, fronts: Floats) -> None:
        notes.remove_lost(self.notes, fronts, self.noted_rungs, self.alive)
        self.notes.sizes[:] = 0

    def histogram(self, fronts: Floats, point: int, edges: Floats) -> NDArray[np.int64]:
        """The survivors' positions at a mesh index, counted in bins."""
        self.settle(fronts)
        positions = np.maximum(self.positions(point), edges[0])
        return np.histogram(positions, len(edges) - 1, (edges[0], edges[-1]))[0]

    def positions(self, point: int) -> Floats:
        """X + Λ of every survivor at a mesh index, which must not lie in an earlier group."""
        step = max(point - 1, 0)
        self._move_to(step)
        count = self._keep_step(step, _ABOVE_ALL)
        return (self.store.right if point else self.store.left)[:count]

    def _keep_step(self, step: int, ceiling: float) -> int:
        """Fill the store with those near the ceiling in this step of a lone run."""
        self.near.divisions.clear()
        group, *below = tree.lineage(self.ladder.groups[self.group], step, self.ladder.n)
        band = Band(step, np.array([ceiling]), np.array([ceiling]))
        kept = self._keep(Source(group, None), join([band]), len(below), 0)
        assert kept
        return kept[1]

    def _move_to(self, step: int) -> None:
        while step >= (group := self.ladder.groups[self.group]).end:
            if self.onward_size < 0:
                self._keep_step(group.start, -_ABOVE_ALL)
            self.awake, self.onward = self.onward, self.awake
            self.group, self.awake_size, self.onward_size = self.group + 1, self.onward_size, -1

    def _keep(
        self, source: Source, bands: Bands, depth: int, first: int
    ) -> tuple[Sequence[Any], int] | None:
        size = len(self.alive) if source.pieces is None else np.diff(source.pieces).sum()
        pieces = survey.new_pieces(size)
        if not self._survey(source, bands, _NO_COUNTS, (depth, first, pieces)):
            return None
        return [pieces[:, k].copy() for k in range(4)], max(int(pieces.max()), first)

    def _survey(
        self, source: Source, bands: Bands, certain: Any,
        keep: tuple[int, int, Any] = (0, 0, _NO_PIECES),
    ) -> bool:  # fmt: skip
        """`keep` has the depth below the source, the place in the store, and room for pieces."""
        legs, onward = route.route(self.mesh, source.node, bands, keep[0]), _NOWHERE
        top = legs[0]
        if source.pieces is not None:
            listed = Listed(self.store, source.pieces, int(top["rungs"]), source.passed)
        else:
            self._wake(top["ceiling"])
            self.walks[self.group], everyone = top, np.array([[0, self.awake_size]])
            if self.onward_size < 0 and source.node.end < self.ladder.n:
                listed, onward = Listed(self.awake, everyone), self.onward
            else:
                highest = top["ceiling"] + risk.sleeping_reach(self.particles, top["duration"])
                listed = Listed(self.awake, everyone, int(top["rungs"]), source.passed, highest)
        out = Outputs(certain, self.notes, self.store, *keep[1:], onward)
        went = survey.survey(self.stream, listed, legs, self.ledger, self.alive, own_batch(), out)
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
