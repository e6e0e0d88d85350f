"""A chunk of the particles, and what the run asks of it."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stefan_sweep.engines.particles import awake, leap, notes, risk, route, survey, tree
from stefan_sweep.engines.particles.band import Band, Window, join
from stefan_sweep.engines.particles.batch import SLACK, own_batch
from stefan_sweep.engines.particles.drawing import new_drawn
from stefan_sweep.engines.particles.filling import Listed
from stefan_sweep.engines.particles.lists import NearLists, Source
from stefan_sweep.engines.particles.notes import CERTAIN, DOUBTS, Tally
from stefan_sweep.engines.particles.randomness import Stream
from stefan_sweep.engines.particles.starts import WORDS, start_table
from stefan_sweep.engines.particles.steps import Ladder
from stefan_sweep.engines.particles.survey import Outputs
from stefan_sweep.engines.simd import LANES
from stefan_sweep.engines.spare import Loan
from stefan_sweep.model.densities import Floats

_NO_COUNTS = np.zeros(0, np.int64)
# The near lists together have room for this share of the particles.
_MOST_LISTED = 0.4
# Fewer sleepers than this share are not worth another look at everyone.
_FEWEST_ASLEEP = 0.03


class Chunk:
    """The particles from index `first` on. Each has in `alive` a bit for every rung.

    They sleep until the front comes within reach of where they start. The awake are followed from
    group to group, and the `store` has the lists of those near the front.
    """

    def __init__(self, ladder: Ladder, first: int, size: int, loan: Loan) -> None:
        simulation = ladder.finest
        assert simulation.particles and simulation.seed is not None
        self.ladder, self.problem, self.particles = ladder, simulation.problem, simulation.particles
        self.stream, self.table = Stream(simulation.seed, first), start_table(self.problem.density)
        self.ledger = risk.new_ledger(size, self.particles)
        self.alive = np.zeros(size, np.uint8)
        self.group, self.mesh, self.walks = 0, ladder.mesh, ladder.walks
        # The list begins a vector earlier in each group.
        lead = LANES * len(ladder.groups)
        self.awake, self.awake_group = Listed(loan.take(new_drawn, lead + size), lead, lead), 0
        self.awake_words, self.awake_below = 0, -math.inf
        self.store = loan.take(new_drawn, size)
        self.near = NearLists(ladder)
        self.notes = loan.take(notes.new_notes, size * len(ladder.rungs), 2 * size + 100)
        self.notes.sizes[:] = 0
        self.noted_rungs = np.zeros(0, np.uint8)

    def begin(self) -> int:
        """The number that the jump at time zero takes."""
        return self._wake(self.problem.initial_front)

    def advance(self, fronts: Floats, window: Window) -> Tally:
        """Learn the true fronts of the last window, and survey the next one."""
        self.settle(fronts)
        self._move_to(window.start)
        source = self.near.source(window, self._keep)
        legs = window.once(
            source.node, lambda: route.route(self.mesh, source.node, join(window.bands))
        )
        self.noted_rungs = window.once("rungs", window.rung_bits)
        return self._tally(len(self.noted_rungs), partial(self._survey, source, legs))

    def leap(self, band: Band) -> Tally:
        """Survey the whole run. It leaves the chunk as it was, with everyone asleep."""
        legs = leap.route_to_the_end(self.ladder, band)
        tally = self._tally(len(band.floor), partial(self._survey_in_parts, legs))
        self.notes.sizes[:] = 0
        return tally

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
        kept = self._keep_step(step, route.ABOVE_ALL)
        return (self.store.right if point else self.store.left)[:kept]

    def _tally(self, places: int, count_into: Callable[[Any], object]) -> Tally:
        while True:
            count_into(certain := np.zeros(places, np.int64))
            if (doubts := int(self.notes.sizes[DOUBTS])) <= len(self.notes.doubt_low) - SLACK:
                break
            self.notes = notes.new_notes(len(self.notes.certain_id), 2 * doubts)
        found = self.notes.doubt_suspect, self.notes.doubt_place, self.notes.doubt_low
        return Tally(certain, *(row[:doubts] for row in found))

    def _survey_in_parts(self, legs: Any, certain: Any) -> None:
        words, batch = leap.words_in_reach(self.ladder, legs), own_batch()
        out = Outputs(certain, self.notes, self.store, 0, 0)
        for part in leap.parts(len(self.alive), words):
            stream = self.stream._replace(first=self.stream.first + part.start)
            alive, drawn = self.alive[: len(part)], self.awake.drawn
            end, _ = awake.wake(
                stream, self.table, (0, words), 0.0, self.walks[:1], alive, drawn, 0, batch
            )
            listed = Listed(drawn, 0, end)
            survey.survey(stream, listed, self.walks[:0], legs, self.ledger, alive[:0], batch, out)
            self.notes.sizes[CERTAIN] = 0  # they are counted, and no one will ask who they were

    def _keep_step(self, step: int, ceiling: float) -> int:
        """Fill the store with those near the ceiling in this step of the finest mesh."""
        self.near.lists.clear()
        group, *below = tree.lineage(self.ladder.groups[self.group], step, self.ladder.n)
        legs = route.to_keep(self.mesh, group, step, ceiling, len(below))
        return self._survey(Source(group), legs, _NO_COUNTS, range(len(self.alive)))

    def _move_to(self, step: int) -> None:
        while step >= (group := self.ladder.groups[self.group]).end:
            if self.awake_group < self.group:
                self._keep_step(group.start, -route.ABOVE_ALL)
            self.group += 1

    def _keep(self, source: Source, legs: Any, first: int) -> range | None:
        room = range(first, int(_MOST_LISTED * len(self.alive)))
        end = self._survey(source, legs, _NO_COUNTS, room)
        return range(first, end) if end >= 0 else None

    def _survey(self, source: Source, legs: Any, certain: Any, room: range = range(0)) -> int:
        """A route that keeps does so in that room of the store. Returns where they end, or −1."""
        walks = self.walks[:0]
        if source.stored is not None:
            listed = Listed(self.store, source.stored.start, source.stored.stop, *source[2:])
        else:
            self._wake(legs[0]["ceiling"])
            walks = self.walks[self.awake_group : self.group]
            listed = self.awake if len(walks) else Listed(*self.awake[:3], *source[2:])
        # To carry a few of the dead into a smaller list is quicker than to look everyone up.
        is_carried = not len(certain) and source.stored is not None and len(self.ladder.rungs) == 1
        alive = self.alive[:0] if is_carried else self.alive
        out = Outputs(certain, self.notes, self.store, room.start, room.stop)
        end, kept = survey.survey(
            self.stream, listed, walks, legs, self.ledger, alive, own_batch(), out
        )
        if len(walks):
            self.awake, self.awake_group = (
                Listed(listed.drawn, listed.first - LANES, end),
                self.group,
            )
        return kept

    def _wake(self, ceiling: float) -> int:
        """Wake all who could reach the ceiling by the end of this group."""
        times, end = self.mesh.times, self.ladder.groups[self.group].end
        needed = ceiling + risk.sleeping_reach(self.particles, times[end])
        if needed <= self.awake_below:
            return 0
        # Each waking looks at every particle, so it goes a good way further than it must.
        progress = ceiling - self.problem.initial_front
        self.awake_below = (
            needed + max(risk.sleeping_reach(self.particles, times[-1]), progress / 2) / 4
        )
        below = self.table.words_below(self.awake_below)
        words = self.awake_words, below if below < (1 - _FEWEST_ASLEEP) * WORDS else WORDS
        if words[1] <= words[0]:
            return 0
        end, frozen = awake.wake(
            self.stream, self.table, words, self.problem.initial_front,
            self.walks[: self.awake_group + 1], self.alive, self.awake.drawn, self.awake.end,
            own_batch(),
        )  # fmt: skip
        self.awake, self.awake_words = self.awake._replace(end=end), words[1]
        return frozen
