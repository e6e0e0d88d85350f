"""Repeats of a network, on any of its engines. `engines/network/` has the scheme."""

from collections.abc import Callable
from typing import Any

import numpy as np

from stefan_sweep.engines import PARTICLES, network
from stefan_sweep.engines.compiled import Int64s
from stefan_sweep.engines.network import particles, slots
from stefan_sweep.engines.network.coupling import known_steps
from stefan_sweep.engines.network.driver import NetworkDriver
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.simulation import Simulation


def repeater(
    simulation: Simulation, diagnostics: dict[str, Any], is_refined: bool
) -> Callable[[Int64s, Floats], Floats]:
    """Make the function from repeats' numbers and paths of W to their losses.

    The paths have the shape (repeat, time), and the losses (group and total, repeat, time).
    """
    driver, problem = NetworkDriver(simulation), simulation.problem
    coupling, t = driver.coupling, driver.t
    if simulation.engine == PARTICLES:
        chunk = particles.SlotChunk(simulation, range(particles.slot_count(simulation)), is_refined)
        steps, start = (
            known_steps(simulation, t, 1, len(t)),
            np.array([driver.pushes, driver.delayed]),
        )

    def losses(numbers: Int64s, noise: Floats) -> Floats:
        found = np.empty((len(problem.network), *noise.shape))
        if simulation.engine == PARTICLES:
            slots.run_repeats(chunk.slots, numbers, coupling, start, steps, np.diff(noise), found)
            driver.check_ending()
        else:
            for row, number in enumerate(numbers.tolist()):
                if simulation.is_random or not row:  # or else all are the same
                    driver.lead(network.on_grid(simulation, number), noise[row])
                found[:, row] = coupling.caught
        if warning := driver.warning(driver.lagged(found)):
            diagnostics.setdefault("warning", warning)
        return problem.network.with_total(found, simulation.particles) if problem.groups else found

    return losses
