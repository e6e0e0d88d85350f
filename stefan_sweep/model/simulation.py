"""One simulation: all that decides its numbers, and the numbers."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from stefan_sweep.inputs.values import NON_NEGATIVE, POSITIVE, choice, real, whole
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.field import FIELD, TIMES, FieldRequest
from stefan_sweep.model.parameters import parameter
from stefan_sweep.model.problem import Problem
from stefan_sweep.model.schemes import SCHEMES

STEPS = whole(1, 10**7)
_SCHEME_HELP = "; ".join(f"{name} {scheme.help}" for name, scheme in SCHEMES.items()) + "."


@dataclass(frozen=True)
class Simulation:
    """What an engine is asked for. The limit has no mesh; noise-free engines have no seed.

    With `restart`, the run takes over from the physical solution just before any jump at that
    time, and its mesh and its curve cover [restart, horizon]. A dataset's axes are in this order.
    """

    problem: Problem
    engine: str
    scheme: str = parameter(choice(SCHEMES), _SCHEME_HELP, "plain", always_stated=True)
    grading: float = parameter(POSITIVE, "The γ of the mesh t_m = T (m/n)^γ.", 1.0, symbol="γ")
    restart: float = parameter(
        NON_NEGATIVE, "Start the scheme from the physical solution at this time.", 0.0
    )
    particles: int | None = parameter(
        whole(1, 10**15), "The number N of particles.", 10**6, symbol="N", always_stated=True
    )
    n: int | None = parameter(STEPS, "The number of time steps.", None)
    tolerance: float | None = parameter(
        real(least=1e-6), "In place of n: the tolerance of an adaptive mesh.", None
    )
    seed: int | None = parameter(
        whole(0, 2**63 - 1), "The seed of the random numbers.", 1, always_stated=True
    )
    times: tuple[float, ...] | None = parameter(
        TIMES, "In place of n: the mesh's own times, from 0 to the horizon.", None, takes_list=True
    )
    field: FieldRequest | None = parameter(
        FIELD, "The times at which to record the temperature field u(t, x).", None, takes_list=True
    )

    @property
    def steps(self) -> int | None:
        """None if the engine chooses them as it goes."""
        return len(self.times) - 1 if self.times else self.n

    def mesh_times(self, origin: float = 0.0) -> Floats:
        """The times of a mesh that is fixed in advance, counted from `origin`."""
        if not self.n:
            return np.array(self.times) - origin
        start, end = self.restart - origin, self.problem.horizon - origin
        # Dividing first gives meshes n and 2n the very same numbers at the times they share.
        times = start + (end - start) * np.float_power(np.arange(self.n + 1) / self.n, self.grading)
        times[-1] = end
        return times


@dataclass(frozen=True, eq=False)
class Result:
    """The loss at the times `t`.

    A scheme's loss is constant on [t_m, t_m+1). The limit is linear between its rows, and has
    two rows with one t at each jump. `temperature` has a row for each time of the FieldRequest.
    `diagnostics` is plain data; its entry "warning", if there is one, is shown to the user.
    """

    t: Floats
    loss: Floats
    temperature: Floats | None = None
    diagnostics: dict[str, Any] = field(default_factory=dict)
