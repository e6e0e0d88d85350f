"""Repeats whose noise is given a drift towards large losses, and the weights that undo it.

The *driver* is the motion of the particles' centre: ρW, plus the mean of their own motions. Its
steps over the PERIODS, each over its deviation, are independent standard normals. A *tilt* adds a
number to each of them. All particles then move alike, so engines take it as an external shift.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from stefan_sweep.engines import pairs
from stefan_sweep.engines.compiled import Int64s
from stefan_sweep.engines.repeats import direct
from stefan_sweep.engines.repeats.systems import Systems
from stefan_sweep.engines.rungs import PERIODS
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.simulation import Simulation


class TiltedBatch(NamedTuple):
    """Some repeats, each with its driver's steps after the tilt, and its loss on each mesh.

    `places` count the block's repeats from 0. `losses` has the shape (mesh, repeat, PERIODS + 1).
    """

    places: Int64s
    steps: Floats
    losses: Floats


class TiltedSystems:
    """The repeats of one block of a rung, on its one or two `meshes`.

    Each block has a seed of its own, so that rungs are independent, and no number grows too large.
    """

    def __init__(self, simulation: Simulation, diagnostics: dict[str, Any]) -> None:
        repeats, problem = simulation.repeats, simulation.problem
        assert repeats.rung
        place = [simulation.n or 0, repeats.rung.is_correction, bool(repeats.rung.tilts)]
        sequence = np.random.SeedSequence(simulation.seed, spawn_key=[*place, repeats.numbers[0]])
        seeded = replace(simulation, seed=int(sequence.generate_state(1, np.uint64)[0]) // 2)
        self.coarse, *_ = runs = pairs.pair(seeded)[: 1 + repeats.rung.is_correction]
        self.meshes = [Systems(each, diagnostics, k == 1) for k, each in enumerate(runs)]
        own = math.sqrt(problem.front.variance / (simulation.particles or math.inf))
        common = problem.volatility * problem.correlation
        self._root_period, volatility = (problem.horizon / PERIODS) ** 0.5, math.hypot(common, own)
        self._common_share, self._own_share = common / volatility, own / volatility
        self._step_deviation = volatility * self._root_period

    def steps(self, numbers: Int64s, common_noise: Floats) -> Floats:
        """The driver's steps before any tilt, of shape (repeat, period). W may be on any mesh."""
        steps = np.diff(at_periods(common_noise)) * (self._common_share / self._root_period)
        if self._own_share:
            steps += self._own_share * direct.own_noise(self.coarse, numbers, PERIODS)
        return steps

    def shifts(self, tilts: Floats, mesh: Systems) -> Floats:
        """What each of the tilts adds to the external shift, of shape (tilt, time)."""
        steps = (len(mesh.t) - 1) // PERIODS
        moves = tilts.repeat(steps, axis=1) * (-self._step_deviation / steps)
        return np.pad(moves.cumsum(axis=1), ((0, 0), (1, 0)))

    def batches(self, places: Int64s, tilts: Floats) -> Iterator[TiltedBatch]:
        """Run the repeats at these places. That at the place k has the tilt k, in a cycle."""
        added = [self.shifts(tilts, mesh) for mesh in self.meshes]
        for batch in self.meshes[-1].batches(len(places)):
            numbers, turns, losses = places[batch] + 1, places[batch] % len(tilts), []
            for mesh, by_tilt in zip(self.meshes, added, strict=True):
                noise = mesh.common_noise(numbers)
                losses.append(at_periods(mesh.losses(numbers, mesh.shifts(noise) + by_tilt[turns])))
            steps = self.steps(numbers, noise) + tilts[turns]
            yield TiltedBatch(places[batch], steps, np.minimum(losses, self.largest_loss))

    @property
    def largest_loss(self) -> float:
        """With N = ∞ and a bounded push, some who outlast time zero survive, but for rounding."""
        problem = self.coarse.problem
        is_total = self.coarse.particles or problem.density.cdf(problem.initial_front) >= 1
        return 1.0 if is_total or not problem.front.law.is_bounded else 1 - 1e-15


def at_periods(curves: Floats) -> Floats:
    """Curves over a rung's mesh, at just the ends of the periods."""
    return curves[:, :: (curves.shape[1] - 1) // PERIODS]


def weights(steps: Floats, tilts: Floats) -> Floats:
    """The likelihood of each row of steps with no tilt, over that under an even mix of these."""
    distinct, counts = np.unique(tilts, axis=0, return_counts=True)
    exponents = np.einsum("rp,kp->rk", steps, distinct) - (distinct**2).sum(axis=1) / 2
    return len(tilts) / np.einsum("rk,k->r", np.exp(exponents), counts.astype(float))
