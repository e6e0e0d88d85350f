"""A chunk of the particles: its state, and the lists that make a window cheap to survey."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stefan_sweep.engines.particles import coarse, spans, survey, tree
from stefan_sweep.engines.particles.randomness import Stream
from stefan_sweep.engines.particles.spans import Paths, new_spans, own_batch
from stefan_sweep.engines.particles.starts import start_table
from stefan_sweep.engines.particles.steps import Steps
from stefan_sweep.engines.particles.survey import DOUBTS, SUSPECTS, Band
from stefan_sweep.engines.particles.tree import Node
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.schemes import SCHEMES
from stefan_sweep.model.simulation import Simulation

# The chance that skipping misjudges any particle of a run is at most this.
RISK = 9e-7
# The near list covers about this many windows, so that they share the cost of making it.
_WINDOWS_PER_LIST = 4
# But it looks no further ahead than the loss of this share of the particles.
_MOST_AHEAD = 0.15


class Tally(NamedTuple):
    """A chunk's part of the sum: its certain losses in each step, and its doubts."""

    certain: NDArray[np.int64]
    suspects: int
    doubt_suspect: NDArray[np.uint32]
    doubt_step: NDArray[np.uint32]
    doubt_low: Floats


def caution(particles: int, steps: int) -> float:
    """Each of a path's nodes, under 2n, and each block's sleep misleads with chance e^−caution."""
    return math.log(particles * (2 * steps + tree.MOST_BLOCKS) / RISK)


class Chunk:
    """The particles from index `first` on.

    They sleep until the front comes within reach of where they start. The awake are followed
    from block to block. The near list has those close to the front over one smaller node.
    """

    def __init__(self, simulation: Simulation, steps: Steps, first: int, size: int) -> None:
        assert simulation.particles and simulation.seed is not None
        times = steps.clock
        self.n = len(times) - 1
        self.problem, self.known = simulation.problem, steps.known
        self.paths = Paths(
            Stream(simulation.seed, first),
            times,
            steps.rises,
            caution(simulation.particles, self.n),
            SCHEMES[simulation.scheme].bridge,
        )
        self.table = start_table(self.problem.density)
        self.blocks = tree.blocks(self.n)
        self.deviations = np.sqrt([times[node.end] - times[node.start] for node in self.blocks])
        self.block = 0
        self.alive = np.zeros(size, np.uint8)
        self.awake, self.awake_size = coarse.new_awake(size), 0
        self.awake_words, self.awake_below = 0, -math.inf
        self.near, self.near_size = new_spans(size), 0
        self.near_node, self.near_ceiling = self.blocks[0], -math.inf
        self.notes = survey.new_notes(size, size // 4 + 100)

    def begin(self) -> int:
        """The number that the jump at time zero takes."""
        return self._wake(self.problem.initial_front)

    def advance(self, fronts: Floats, band: Band) -> Tally:
        """Learn the true fronts of the last window, and survey the next one."""
        self.settle(fronts)
        while band.start >= self.blocks[self.block].end:
            self._next_block()
        highest = self._with_rises(band.ceiling, band.start)
        self._wake(ceiling := highest.max())
        source = *self._source(band, ceiling), band, highest
        while True:
            survey.survey(self.paths, *source, self.alive, own_batch(), self.notes)
            doubts = int(self.notes.sizes[DOUBTS])
            if doubts < len(self.notes.doubt_low):
                break
            self.notes = survey.new_notes(len(self.alive), 2 * doubts)
        notes, certain = self.notes, np.zeros(len(band.floor), np.int64)
        survey.count_certain(notes, certain)
        found = notes.doubt_suspect[:doubts], notes.doubt_step[:doubts], notes.doubt_low[:doubts]
        return Tally(certain, int(notes.sizes[SUSPECTS]), *found)

    def settle(self, fronts: Floats) -> None:
        survey.remove_lost(self.notes, fronts, self.alive)
        self.notes.sizes[:] = 0

    def histogram(self, fronts: Floats, point: int, edges: Floats) -> NDArray[np.int64]:
        """The survivors' positions at a mesh index, counted in bins."""
        self.settle(fronts)
        positions = np.maximum(self.positions(point), edges[0])
        return np.histogram(positions, len(edges) - 1, (edges[0], edges[-1]))[0]

    def positions(self, point: int) -> Floats:
        """X + Λ of every survivor at a mesh index, which must not lie in an earlier block."""
        step = max(point - 1, 0)
        self._wake(math.inf)
        # The plain scheme looks one step ahead, which may be the first of the next block.
        while step >= self.blocks[self.block].end:
            self._next_block()
        # A ceiling above everyone leaves no one out.
        self._narrow(tree.lineage(self.blocks[self.block], step, self.n)[-1], 1e305)
        self.near_ceiling = -math.inf
        return (self.near.right if point else self.near.left)[: self.near_size]

    def _with_rises(self, fronts: Floats, start: int) -> Floats:
        """The highest that the front gets in each of the steps from `start` on."""
        if not self.paths.between_steps:
            return fronts
        return fronts + np.maximum(self.paths.rises[start : start + len(fronts)], 0)

    def _wake(self, ceiling: float) -> int:
        """Wake all who could reach the ceiling by the end of this block."""
        variance = 2 * self.paths.caution
        needed = ceiling + math.sqrt(variance * self.paths.times[self.blocks[self.block].end])
        if needed <= self.awake_below:
            return 0
        # Each waking looks at every particle, so it goes a good way further than it must.
        progress = ceiling - self.problem.initial_front
        self.awake_below = needed + max(math.sqrt(variance * self.paths.times[-1]), progress) / 4
        words = self.awake_words, self.table.words_below(self.awake_below)
        if words[1] <= words[0]:
            return 0
        self.awake_size, frozen = coarse.wake(
            self.paths.stream, self.table, words, self.problem.initial_front, self.deviations,
            self.block, self.alive, self.awake, self.awake_size, own_batch(),
        )  # fmt: skip
        self.awake_words, self.near_ceiling = words[1], -math.inf
        return frozen

    def _next_block(self) -> None:
        self.block += 1
        self.awake_size = coarse.next_block(
            self.paths.stream, self.deviations, self.block, self.alive, self.awake,
            self.awake_size, own_batch().draws,
        )  # fmt: skip

    def _source(self, band: Band, ceiling: float) -> tuple[spans.Spans, int, Node]:
        """The shortest list that holds all who matter in the band."""
        block, steps = self.blocks[self.block], len(band.ceiling)
        end = band.start + steps
        if ceiling > self.near_ceiling or end > self.near_node.end:
            roomy = [
                node
                for node in tree.lineage(block, band.start, self.n)
                if node.end >= end and node.end - node.start >= max(_WINDOWS_PER_LIST * steps, 16)
            ]
            if not roomy or end == block.end:
                return self.awake.spans, self.awake_size, block
            node, times = roomy[-1], self.paths.times
            push, first = band.ceiling[-1] - self.known[end - 1], self.known[band.start]
            speed = max(push - (band.floor[0] - first), 0) / max(steps - 1, 1)
            margin = math.sqrt(times[node.end] - times[node.start]) / 2
            # In a jump, a list that looked to the node's end would hold nearly everyone.
            push += min(speed * (node.end - end), abs(self.problem.alpha) * _MOST_AHEAD)
            later = self._with_rises(self.known[end : node.end], end).max(initial=-math.inf)
            self._narrow(node, max(ceiling, push + later) + margin)
        return self.near, self.near_size, self.near_node

    def _narrow(self, node: Node, ceiling: float) -> None:
        self.near_node, self.near_ceiling = node, ceiling
        self.near_size = spans.narrow(
            self.paths, self.awake.spans, self.awake_size, self.blocks[self.block], node, ceiling,
            self.alive, own_batch(), self.near,
        )  # fmt: skip
