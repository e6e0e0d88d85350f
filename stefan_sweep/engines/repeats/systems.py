"""A simulation's repeats on its mesh, by whichever module its engine names."""

import importlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from stefan_sweep.engines import ENGINES
from stefan_sweep.engines.compiled import Int64s
from stefan_sweep.engines.streams import CommonNoise
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.simulation import Simulation

# A batch's curves have about so many values, which stay in the processor's cache.
# Many groups together have at most the second number.
_BATCH_VALUES, _MOST_VALUES = 2**15, 2**21


class Systems:
    """Computes repeats by their numbers. A path or a shift has the shape (repeat, time).

    `curves(numbers, noise)` gives the losses on these paths of W, with a first axis for the groups
    and their total. For a single front, `losses(numbers, shifts)` gives them under these external
    shifts, without that axis. The engine adds any warning to `diagnostics`. The finer mesh of a
    pair `is_refined`, and has the coarser's paths.
    """

    def __init__(
        self, simulation: Simulation, diagnostics: dict[str, Any], is_refined: bool = False
    ) -> None:
        self.simulation, self.t = simulation, simulation.mesh_times()
        self._noise = CommonNoise(self.t)
        if simulation.problem.is_network:
            of_network = importlib.import_module(f"{__package__}.of_network")
            self.curves = of_network.repeater(simulation, diagnostics, is_refined)
            return
        self._certain_shift, weights = simulation.forcing(common_noise=np.zeros(len(self.t)))
        module = importlib.import_module(f"{__package__}.{ENGINES[simulation.engine].repeats_by}")
        self.losses = module.repeater(simulation, weights, diagnostics, is_refined)
        self.curves = lambda numbers, noise: self.losses(numbers, self.shifts(noise))[None]

    def batches(self, count: int) -> Iterator[slice]:
        """Divide so many repeats into batches."""
        size = max(
            min(_BATCH_VALUES, _MOST_VALUES // self.simulation.problem.curves) // len(self.t), 1
        )
        return (slice(first, first + size) for first in range(0, count, size))

    def common_noise(self, numbers: Int64s) -> Floats:
        """W, which is zero if the problem has no use for it."""
        assert self.simulation.seed is not None
        if not self.simulation.problem.has_common_noise:
            return np.zeros((len(numbers), len(self.t)))
        return self._noise.draw(self.simulation.seed, numbers)

    def shifts(self, common_noise: Floats) -> Floats:
        """The external shifts that go with these paths of W."""
        problem = self.simulation.problem
        shifts = common_noise * -(problem.volatility * problem.correlation)
        shifts += self._certain_shift
        return shifts

    def run(self, numbers: Int64s) -> Floats:
        """The `curves` of the repeats with these numbers."""
        return self.curves(numbers, self.common_noise(numbers))
