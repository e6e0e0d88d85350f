"""First passages by PyDDM, a Fokker-Planck solver that shares nothing with our engines."""

from collections.abc import Callable

import numpy as np
import pyddm

from stefan_sweep import Problem
from stefan_sweep.model.densities import Floats


def first_passages(
    problem: Problem,
    front: Callable[[Floats], Floats],
    width: float,
    dx: float,
    dt: float,
    method: str = "implicit",
) -> tuple[Floats, Floats]:
    """The times and the share lost by then, along a given front. The far bound is `width` away."""
    steps = round(problem.horizon / dt)
    dt = problem.horizon / steps
    speeds = np.diff(front(np.minimum(np.arange(steps + 2), steps) * dt)) / dt
    nodes = round(width / dx) + 1
    # Each inner node takes the mass around it. Those on the bounds would lose theirs unseen.
    below = problem.density.cdf((np.arange(1, nodes - 2) + 0.5) * dx)
    start = np.diff(np.concatenate([[0, 0], below, [1, 1]]))

    class Advancing(pyddm.Drift):
        name, required_parameters = "front", []

        def get_drift(self, t: float, **others: object) -> float:
            return -speeds[round(t / dt)]

    class Start(pyddm.InitialCondition):
        name, required_parameters = "start", []

        def get_IC(self, *grid: object, **others: object) -> Floats:
            return start

    model = pyddm.Model(
        Advancing(),
        pyddm.NoiseConstant(noise=problem.volatility),
        pyddm.BoundConstant(B=width / 2),
        Start(),
        dx=dx,
        dt=dt,
        T_dur=problem.horizon,
    )
    solution = model.solve_numerical_cn() if method == "cn" else model.solve_numerical_implicit()
    return solution.t_domain, solution.cdf("error")
