"""The scheme as a researcher would write it. Each makes the first `steps` of n steps.

They return the losses. Only NumPy's takes the wider model.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np

from stefan_sweep import Problem
from stefan_sweep.model.densities import Floats


def with_numpy(x: Floats, problem: Problem, n: int, steps: int, seed: int) -> Floats:
    """Steps the survivors only, in place, with NumPy's fastest generator.

    The model moves the front and not the particles, which costs nothing for each of them.
    """
    random = np.random.Generator(np.random.SFC64(seed))
    particles, buffer, losses = len(x), np.empty(len(x)), np.zeros(steps + 1)
    dt, delayed_loss = problem.horizon / n, 0.0
    shift = problem.front.external_shift(dt * np.arange(1, steps + 1))
    kept = math.exp(-dt / problem.delay) if problem.delay else 0
    for step in range(steps):
        moves = random.standard_normal(out=buffer[: len(x)])
        moves *= math.sqrt(problem.front.variance * dt)
        x += moves
        delayed_loss = kept * delayed_loss + (1 - kept) * losses[step]
        x = x[x >= problem.front.push(delayed_loss) + shift[step]]
        losses[step + 1] = 1 - len(x) / particles
    return losses


@numba.njit(fastmath=True)
def _loop(x: Floats, alpha: float, deviation: float, losses: Floats, random: Any) -> None:
    alive = len(x)
    for step in range(len(losses) - 1):
        front, kept = alpha * losses[step], 0
        for i in range(alive):
            position = x[i] + deviation * random.standard_normal()
            x[kept] = position
            kept += position >= front
        alive = kept
        losses[step + 1] = 1 - alive / len(x)


def with_numba(x: Floats, problem: Problem, n: int, steps: int, seed: int) -> Floats:
    """One pass a step, which draws by the ziggurat and closes the gaps without a branch."""
    losses = np.zeros(steps + 1)
    random = np.random.Generator(np.random.SFC64(seed))
    _loop(x, problem.alpha, math.sqrt(problem.horizon / n), losses, random)
    return losses


@cache
def _scan() -> Callable[..., Any]:
    import jax

    jax.config.update("jax_enable_x64", True)

    def scan(x: Any, alpha: float, deviation: float, keys: Any) -> Any:
        def step(state: Any, key: Any) -> Any:
            x, loss = state
            # Single-precision normals, as ours are. NaN marks the lost, since shapes are fixed.
            x = x + deviation * jax.random.normal(key, x.shape, "float32")
            x = jax.numpy.where(x >= alpha * loss, x, jax.numpy.nan)
            loss = jax.numpy.isnan(x).sum() / len(x)
            return (x, loss), loss

        return jax.lax.scan(step, (x, 0.0), keys)[1]

    return jax.jit(scan)


def with_jax(x: Floats, problem: Problem, n: int, steps: int, seed: int) -> Floats:
    """`jit` and `scan`. It steps every particle, lost or not."""
    import jax

    scan = _scan()
    keys = jax.random.split(jax.random.key(seed), steps)
    return np.append(0, scan(x, problem.alpha, math.sqrt(problem.horizon / n), keys))


PEERS = {"NumPy": with_numpy, "Numba": with_numba, "JAX": with_jax}
STEPS_THE_LOST = {"JAX"}
