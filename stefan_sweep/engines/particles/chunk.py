"""A chunk of the particles: what it keeps between windows of steps, and what the driver asks of it.

A *chunk* is a range of a run's particles, and the *driver* sums the losses of all chunks. For each
window it gives a *band* for the front: a floor and a ceiling at each *entry*, which is one step of
one mesh. A chunk scans the window by a *plan*, the instructions for the kernel. It answers with a
*tally* of those who fell below the band and of the points inside it, and keeps a *log* of who they
were until the next request brings the true fronts.

A path is drawn from a Brownian tree, whose nodes are ranges of steps below a few *roots*. Two
things spare a window from drawing every path from the top:

- A particle is *inactive*, and has no path, until the front comes within reach of its start.
  The active ones are listed with their paths over the present root.
- A *near list* holds those who may come near the front in a node below that root, with their
  normals there. Each is made from the one above, and serves all windows within its node for as
  long as the front stays below its ceilings. These come from the driver's *long forecast*, a
  generous guess at the front beyond the window. The near lists lie end to end in the *store*.
"""

import math
import operator
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from stefan_sweep.engines.buffer_pool import Buffers
from stefan_sweep.engines.compiled import Int64s
from stefan_sweep.engines.particles import losses, tree
from stefan_sweep.engines.particles.batch import PADDING, new_paths, own_batch
from stefan_sweep.engines.particles.plan import HUGE_DOUBLE, ROOT, Plan, make_plan, plan_to_store
from stefan_sweep.engines.particles.scan import Outputs, Particles, Source, Starts, activate, scan
from stefan_sweep.engines.particles.window import Band, NestedRuns, Tally, Window, join
from stefan_sweep.engines.randomness import WORDS, Stream, start_table
from stefan_sweep.engines.simd import LANES
from stefan_sweep.model.densities import Floats

_NO_COUNTS = np.zeros(0, np.int64)
# The near lists together may hold this share of the particles.
_MOST_LISTED = 0.4
# A near list reaches this much above the long forecast, in deviations of a path over its node.
_MARGIN = 0.2
# Fewer inactive particles than this share are not worth another pass over all of them.
_FEWEST_INACTIVE = 0.03
# A single window activates about so many at a time, which stay in cache until they are scanned.
_ACTIVE_IN_CACHE = 2**15


class _NearList(NamedTuple):
    """All who may fall below these ceilings, one for each mesh, in a node so deep below its root.

    `stored` is their range in the chunk's store.
    """

    depth: int
    node: tree.Node
    stored: range
    ceilings: tuple[float, ...]

    def serves(self, window: Window) -> bool:
        holds = self.node.start <= window.start and window.end <= self.node.end
        return holds and all(map(operator.le, window.highest, self.ceilings))


class Chunk:
    """The `size` particles from index `first` on, on all meshes of some nested runs."""

    def __init__(self, runs: NestedRuns, first: int, size: int, buffers: Buffers) -> None:
        problem, seed = runs.finest.problem, runs.finest.seed
        assert seed is not None
        self.runs, self.size, budget = runs, size, tree.new_budget(size, runs.particles)
        self.particles = Particles(Stream(seed, first), budget, np.zeros(size, np.uint8))
        # A start rises with the particle's random 32-bit word. The active have the words below
        # `starts.end_word`, and include all who start below `active_below`.
        self.starts = Starts(start_table(problem.density), 0, 0, problem.initial_front)
        self.active_below = -math.inf
        # The active list holds paths over `root_of_active`, which may be one behind `root`. Its
        # next scan moves it on, and rewrites it LANES slots earlier. `lead` is the room for that.
        lead = LANES * len(runs.roots)
        self.active = Source(buffers.take(new_paths, lead + size), lead, lead)
        self.root = self.root_of_active = 0
        self.store = buffers.take(new_paths, size)
        self.near_lists: list[_NearList] = []
        # At each depth, the last node whose near list did not fit in the store.
        self.too_full: dict[int, tree.Node] = {}
        points = size * (runs.total_steps if runs.is_small else 2) + 100
        self.log = buffers.take(losses.new_log, size * len(runs.steps), points)
        self.log.sizes[:] = 0
        self.mesh_bits = np.zeros(0, np.uint8)

    def begin(self) -> int:
        """Count the particles that the jump at time zero takes."""
        return self._activate(self.starts.initial_front)

    def scan_window(self, fronts: Floats, window: Window) -> Tally:
        """Learn the true `fronts` in the last window's bands, and scan the next window."""
        self._remove_lost(fronts)
        self._move_to(window.start)
        self._update_near_lists(window)
        top = window.nodes[self._depth]
        plan = window.cached(top, lambda: make_plan(self.runs.meshes, [top], join(window.bands)))
        self.mesh_bits = window.cached("mesh bits", window.mesh_bits)
        return self._tally(len(self.mesh_bits), partial(self._scan, plan, window))[1]

    def scan_single_window(self, bands: Sequence[Band]) -> tuple[int, Tally]:
        """Scan the whole run at once. Returns the number lost at time zero, and the tally.

        No particle is needed again, so each goes from its start to its end while it is in cache.
        All are left inactive, so that the run can still begin anew in shorter windows.
        """
        plan = make_plan(self.runs.meshes, self.runs.roots, joined := join(bands))
        found = self._tally(len(joined.floor), partial(self._scan_from_starts, plan))
        self.log.sizes[:] = 0
        return found

    def histogram(self, fronts: Floats, index: int, edges: Floats) -> Int64s:
        """Learn the true `fronts`, and count the survivors' paths at a mesh index in equal bins.

        `edges` has the shape (bins + 1,). The first bin also takes all who lie below it.
        """
        self._remove_lost(fronts)
        positions = np.maximum(self.positions(index), edges[0])
        return np.histogram(positions, len(edges) - 1, (edges[0], edges[-1]))[0]

    def positions(self, index: int) -> Floats:
        """Draw every survivor's path at a mesh index, which must not lie in an earlier root."""
        step = max(index - 1, 0)
        self._move_to(step)
        count = self._store_step(step, HUGE_DOUBLE)
        return (self.store.right if index else self.store.left)[:count]

    def _remove_lost(self, fronts: Floats) -> None:
        losses.remove_lost(self.log, fronts, self.mesh_bits, self.particles.alive)
        self.log.sizes[:] = 0

    def _tally(self, entries: int, count_into: Callable[[Int64s], int]) -> tuple[int, Tally]:
        """Call a scan, with a larger log if it overflows. Returns its result, and the tally."""
        while True:
            result, log = count_into(certain := np.zeros(entries, np.int64)), self.log
            if (size := int(log.sizes[losses.POINTS])) <= len(log.positions) - PADDING:
                points = log.owners[:size], log.entries[:size], log.positions[:size]
                return result, Tally(certain, *points)
            self.log = losses.new_log(len(log.certain_ids), 2 * size)

    def _scan_from_starts(self, plan: Plan, certain: Int64s) -> int:
        """Activate and scan the particles part by part. Returns the number lost at time zero."""
        (stream, budget, alive), paths, batch = self.particles, self.active.paths, own_batch()
        highest = max(plan["ceiling"][plan["kind"] == ROOT].max(), self.starts.initial_front)
        words = self.starts.table.words_below(highest + self._largest_fall(self.runs.n))
        starts, part = self.starts._replace(end_word=words), _ACTIVE_IN_CACHE * WORDS // words
        out, lost = Outputs(certain, self.log, self.store, 0, 0), 0
        for first in range(0, self.size, part):
            own = Stream(stream.seed, stream.first + first)
            particles = Particles(own, budget, alive[: min(part, self.size - first)])
            found = activate(particles, starts, plan[:1], Source(paths, 0, 0), batch)
            listed = Source(paths, 0, found.end)
            scan(Particles(own, budget, alive[:0]), listed, plan[:0], plan, batch, out)
            self.log.sizes[losses.CERTAIN] = 0  # they are counted, and no one asks who they were
            lost += found.lost_at_start
        return lost

    def _scan(
        self, plan: Plan, window: Window | None, certain: Int64s, space: range = range(0)
    ) -> int:
        """Take the deepest near list, or else all the active, through a plan.

        A plan that stores uses that `space` of the store. Returns where the stored end, or −1.
        """
        particles, root_before = self.particles, plan[:0]
        if self.near_lists:
            stored = self.near_lists[-1].stored
            source = Source(self.store, stored.start, stored.stop)
            if not len(certain) and len(self.runs.steps) == 1:
                # With an empty `alive` the scan looks nobody up. It is quicker to carry a few of
                # the lost into the smaller list.
                particles = particles._replace(alive=particles.alive[:0])
        else:
            self._activate(plan[0]["ceiling"])
            source, root_before = (
                self.active,
                self.runs.root_visits[self.root_of_active : self.root],
            )
        if window and not len(root_before):
            # Whoever lay below the known front at this child's start is lost already. Its key
            # modulo 4 says which of the four children it is.
            child = self._depth + 1
            source = Source(*source[:3], window.nodes[child].key % 4, window.past_fronts[child])
        out = Outputs(certain, self.log, self.store, space.start, space.stop)
        found = scan(particles, source, root_before, plan, own_batch(), out)
        if len(root_before):
            self.active = Source(source.paths, source.first - LANES, found.source_end)
            self.root_of_active = self.root
        return found.stored_end

    def _store_step(self, step: int, ceiling: float) -> int:
        """Fill the store with those near a ceiling in one finest step. Returns their number."""
        self.near_lists.clear()
        root, *below = tree.nodes_holding(step, self.runs.n)
        plan = plan_to_store(self.runs.meshes, root, step, ceiling, len(below))
        return self._scan(plan, None, _NO_COUNTS, range(self.size))

    def _move_to(self, step: int) -> None:
        """Make the root of this step the present one. The active may lag by one root, not two."""
        while step >= (root := self.runs.roots[self.root]).end:
            if self.root_of_active < self.root:
                self._store_step(root.start, -HUGE_DOUBLE)
            self.root += 1

    def _largest_fall(self, index: int) -> float:
        return tree.largest_fall(self.runs.particles, self.runs.meshes.variances[index])

    def _activate(self, ceiling: float) -> int:
        """Activate all who could reach a ceiling by the end of the present root.

        Returns how many of them the jump at time zero takes.
        """
        needed = ceiling + self._largest_fall(self.runs.roots[self.root].end)
        if needed <= self.active_below:
            return 0
        # Each activation passes over every particle, so it goes a good way further than it must.
        progress = ceiling - self.starts.initial_front
        self.active_below = needed + max(self._largest_fall(self.runs.n), progress / 2) / 4
        words = self.starts.table.words_below(self.active_below)
        words = words if words < (1 - _FEWEST_INACTIVE) * WORDS else WORDS
        if words <= self.starts.end_word:
            return 0
        self.starts = self.starts._replace(first_word=self.starts.end_word, end_word=words)
        visits = self.runs.root_visits[: self.root_of_active + 1]
        found = activate(self.particles, self.starts, visits, self.active, own_batch())
        self.active = self.active._replace(end=found.end)
        return found.lost_at_start

    @property
    def _depth(self) -> int:
        """The depth of the deepest near list below the root, or 0 if there is none."""
        return self.near_lists[-1].depth if self.near_lists else 0

    def _update_near_lists(self, window: Window) -> None:
        """Drop the near lists that do not serve a window, and add those that will outlast it."""
        lists = self.near_lists
        while lists and not lists[-1].serves(window):
            lists.pop()
        foreseen = min(forecast.until for forecast in window.long_forecasts if forecast)
        for depth in range(self._depth + 1, len(window.nodes) - 1):
            node, above = window.nodes[depth], lists[-1] if lists else None
            if min(node.end, foreseen) <= window.end or self.too_full.get(depth) == node:
                continue
            key = depth, self._depth, above and above.ceilings
            ceilings, plan = window.cached(key, partial(self._plan_list, window, depth, above))
            space = range(above.stored.stop if above else 0, int(_MOST_LISTED * self.size))
            if (end := self._scan(plan, window, _NO_COUNTS, space)) < 0:
                self.too_full[depth] = node
            else:
                lists.append(_NearList(depth, node, range(space.start, end), ceilings))

    def _plan_list(
        self, window: Window, depth: int, above: _NearList | None
    ) -> tuple[tuple[float, ...], Plan]:
        """Choose the ceilings of a new near list, and plan to make it from the one `above`."""
        runs, node, ceilings, bands = self.runs, window.nodes[depth], [], []
        variance = runs.meshes.variances[node.end] - runs.meshes.variances[node.start]
        for mesh, (start, _, _) in enumerate(window.bands):
            end, ceiling = node.end >> runs.doublings[mesh], -math.inf
            if start < end and (forecast := window.long_forecasts[mesh]):
                push = np.interp(end - 1, forecast.steps, forecast.pushes)
                front = runs.steps[mesh].external_shift[start:end].max() + push
                ceiling = max(front, window.highest[mesh]) + _MARGIN * math.sqrt(variance)
            ceilings.append(min(ceiling, above.ceilings[mesh]) if above else ceiling)
            flat = np.full(end - start if ceilings[-1] > -math.inf else 0, ceilings[-1])
            bands.append(Band(start, flat, flat))
        top = window.nodes[self._depth]
        return tuple(ceilings), make_plan(runs.meshes, [top], join(bands), depth - self._depth)
