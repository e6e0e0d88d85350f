"""The rungs that an estimate has so far, and the blocks that would add to them."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from stefan_sweep.engines import costs, rungs
from stefan_sweep.engines.costs import REFINEMENT
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.simulation import Result, Rung, Simulation
from stefan_sweep.precision.multilevel import Multilevel
from stefan_sweep.precision.request import has_lines


class RungsSoFar:
    """The rungs, with their `counts` of repeats, `sums` and `probes`, and the cost `spent`."""

    def __init__(self, estimate: Simulation, n: int, pilot: Result, spent: float) -> None:
        self.estimate, self.n, self.spent = estimate, n, spent
        self.counts, self.sums = list[int](), list[Floats]()
        self.probes: list[Floats] = []
        # Rounded, they are the same on every processor, and so are the blocks' ids.
        tilts, line = (
            (pilot.arrays[name].round(2) + 0.0).tolist()
            for name in (rungs.PILOT_TILTS, rungs.PILOT_LINE)
        )
        self._rung = Rung(tuple(map(tuple, tilts)), tuple(line) if has_lines(estimate) else ())
        self.fewest_repeats = rungs.fewest_repeats(self._block(0))

    def steps(self, rung: int) -> int:
        """The number of steps of a rung's finer mesh."""
        return self.n * REFINEMENT**rung

    def _block(self, rung: int, numbers: range = range(1, 2)) -> Simulation:
        own = replace(self._rung, is_correction=rung > 0)
        return rungs.block(self.estimate, self.steps(rung), own, numbers)

    def seconds(self, count: int) -> Floats:
        """The nominal time of one repeat, on each of so many rungs."""
        return np.array([costs.nanoseconds_of_repeat(self._block(k)) for k in range(count)]) / 1e9

    def _numbers_up_to(self, wanted: Sequence[float]) -> list[list[range]]:
        """For each rung, the repeats of the further blocks that give it at least so many."""
        found: list[list[range]] = [[] for _ in wanted]
        for rung, (count, done) in enumerate(zip_longest(wanted, self.counts, fillvalue=0)):
            for numbers in rungs.block_numbers(self._block(rung)):
                if numbers[0] > max(count, self.fewest_repeats):
                    break
                found[rung] += [numbers] * (numbers[0] > done)
        return found

    def blocks_up_to(self, wanted: Sequence[float]) -> list[tuple[int, Simulation]]:
        """Those blocks, each with its rung."""
        by_rung = enumerate(self._numbers_up_to(wanted))
        return [(rung, self._block(rung, each)) for rung, own in by_rung for each in own]

    def cost_of(self, wanted: Sequence[float]) -> float:
        """The nominal seconds that those blocks take."""
        counts = [sum(map(len, own)) for own in self._numbers_up_to(wanted)]
        return float((self.seconds(len(counts)) * counts).sum())

    def add(self, rung: int, block: Simulation, result: Result) -> None:
        if rung == len(self.counts):
            self.counts, self.sums = [*self.counts, 0], [*self.sums, np.zeros(())]
            self.probes.append(result.arrays[rungs.PROBE])
        self.counts[rung] += len(block.repeats)
        self.sums[rung] = self.sums[rung] + result.arrays[rungs.SUMS]
        self.spent += 1e-9 * len(block.repeats) * costs.nanoseconds_of_repeat(block)

    def work(self, multilevel: Multilevel) -> dict[str, Floats]:
        """The table by mesh, under the names that it has in a dataset."""
        columns, count = multilevel.columns, len(self.counts)
        found = {
            "mesh": np.array([self.steps(rung) for rung in range(count)]),
            "mesh_repeats": np.array(self.counts, float),
            "mesh_cost": self.seconds(count) * self.counts,
        }
        variances = multilevel.spreads * multilevel.counts / multilevel.counts[:, :1]
        figures = {"mean": columns.mean[-1], "chance": columns.levels}
        for name, own in (figures | {"tranche": columns.tranches[:, -1]}).items():
            if own.size:
                found[f"{name}_correction"] = multilevel.corrections[:, own].T
                found[f"{name}_variance"] = variances[:, own].T
        return found
