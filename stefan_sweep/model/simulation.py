"""One simulation: all that decides its numbers, and the numbers."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stefan_sweep.model.densities import Floats
from stefan_sweep.model.meshes import GivenMesh, GradedMesh, Mesh
from stefan_sweep.model.problem import Problem


@dataclass(frozen=True)
class FieldRequest:
    """Where to record u(t, x), the density of X_0- + B_t among the survivors.

    Each time stands for the last mesh time t_m not after it. The survivors are those not
    counted in L_m, so their mass is 1 − L_m. u is the mean over each of `bins` equal bins of
    [0, x_max]. The first bin also takes the survivors left of 0, whom the next step counts.
    """

    times: tuple[float, ...]
    x_max: float
    bins: int

    @property
    def edges(self) -> Floats:
        return np.linspace(0, self.x_max, self.bins + 1)

    @property
    def centres(self) -> Floats:
        return (self.edges[1:] + self.edges[:-1]) / 2

    def steps(self, mesh_times: Floats) -> NDArray[np.intp]:
        # A typed time may fall a rounding error short of the mesh time that it means.
        return np.searchsorted(mesh_times, np.array(self.times) * (1 + 1e-12), "right") - 1


@dataclass(frozen=True)
class Simulation:
    """What an engine is asked for. The limit has no mesh; noise-free engines have no seed.

    With `restart`, the run takes over from the physical solution just before any jump at that
    time, and its mesh and its curve cover [restart, horizon].
    """

    problem: Problem
    engine: str
    mesh: Mesh | None = None
    scheme: str = "plain"
    particles: int | None = None
    seed: int | None = None
    restart: float | None = None
    field: FieldRequest | None = None

    def times(self) -> Floats:
        """The times of a mesh that is fixed in advance."""
        assert isinstance(self.mesh, GradedMesh | GivenMesh)
        return self.mesh.times(self.restart or 0.0, self.problem.horizon)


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
