"""The times at which the scheme moves the front."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from stefan_sweep.model.densities import Floats


@dataclass(frozen=True)
class GradedMesh:
    """t_m = T·(m/n)^grading."""

    n: int
    grading: float = 1.0

    def times(self, start: float, horizon: float) -> Floats:
        # Dividing first gives meshes n and 2n the very same numbers at the times they share.
        times = start + (horizon - start) * np.float_power(
            np.arange(self.n + 1) / self.n, self.grading
        )
        times[-1] = horizon
        return times


@dataclass(frozen=True)
class GivenMesh:
    """The user's own times, rising from the start to the horizon."""

    points: tuple[float, ...]

    @property
    def n(self) -> int:
        return len(self.points) - 1

    def times(self, start: float, horizon: float) -> Floats:
        return np.array(self.points)


@dataclass(frozen=True)
class AdaptiveMesh:
    """Steps that the engine chooses as it goes, to meet a tolerance."""

    tolerance: float


Mesh: TypeAlias = GradedMesh | GivenMesh | AdaptiveMesh
