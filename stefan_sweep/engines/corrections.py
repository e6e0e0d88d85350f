"""Which cells an earlier release got wrong.

Only they get a later version of the numerics, and with it a new id. So a right cell is never
simulated again, and a wrong one never passes as current. Each fault was that of particular
engines, which is why this file names them. CHANGELOG.md lists the faults for users.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from stefan_sweep.engines import CRITICAL, ENGINES, LIMIT, PARTICLES
from stefan_sweep.engines.scales import outruns_diffusion, scales_of
from stefan_sweep.model.initial_jump import FAINT, ROUNDING, UNDRAWN
from stefan_sweep.model.problem import Problem
from stefan_sweep.model.simulation import Simulation

_PROBES = 2.0 ** np.arange(math.log2(UNDRAWN), math.log2(FAINT) + 1)


@lru_cache(maxsize=4096)
def _misjudged_start(problem: Problem) -> float:
    """How far off release 1.0.0 had Λ_0. It let a probe at 2^−59·α decide whether that is 0."""
    density, alpha = problem.density, problem.alpha
    short = density.unrefined.deficit(alpha * _PROBES, alpha) > ROUNDING * _PROBES
    if alpha * density.at_zero < 1 - ROUNDING:
        return 0.0 if short[0] else alpha
    if short[0] or (short.any() and problem.initial_front > alpha * _PROBES[short.argmax()]):
        return problem.initial_front
    return 0.0


def _had_wrong_start(simulation: Simulation) -> bool:
    """Whether a wrong jump at time zero showed. A scheme's first step may round a tiny one away."""
    wrong_by = _misjudged_start(simulation.problem)
    if not wrong_by or simulation.engine == LIMIT:
        return bool(wrong_by)
    problem = simulation.problem
    return wrong_by > min(1e-16 * math.sqrt(problem.horizon), UNDRAWN * problem.alpha)


def _had_rounded_law(simulation: Simulation) -> bool:
    """Whether it mattered that some of SciPy's F are off by up to 1e-12 near 0.

    Particles resolve only 1e-8 of F, so they were never affected.
    """
    problem = simulation.problem
    if simulation.engine == PARTICLES or problem.density.unrefined == problem.density:
        return False
    return min(scales_of(problem)) < 1e-7


def _had_coarse_limit(simulation: Simulation) -> bool:
    """Whether a limit has features too small for tolerances that are fixed shares of α."""
    return simulation.engine == LIMIT and not scales_of(simulation.problem).are_ordinary


def _had_coarse_starts(simulation: Simulation) -> bool:
    """Whether particles start where their table resolved nothing: below 1e-40 or above 2^299."""
    if simulation.engine != PARTICLES:
        return False
    problem, n, times = simulation.problem, simulation.n or 1, simulation.times
    first_step = times[1] if times else problem.horizon * (1 / n) ** simulation.grading
    if min(math.sqrt(first_step), problem.alpha) < 1e-25:
        return bool(problem.density.cdf(1e-25) > 1e-10)
    return _is_vast(problem)


def _had_short_restart(simulation: Simulation) -> bool:
    """Whether a restart has survivors beyond 1e100, which were dropped."""
    return bool(simulation.restart) and _is_vast(simulation.problem)


def _is_vast(problem: Problem) -> bool:
    """Whether the front can reach mass that lies beyond 2^299."""
    reach = max(math.sqrt(problem.horizon), problem.alpha)
    return reach > 1e80 and bool(problem.density.cdf(2.0**299) < 1 - 1e-10)


def _was_wrong_in_1_0(simulation: Simulation) -> bool:
    """Whether release 1.0.0 got it wrong. That had only the paper's equation, and no search."""
    faults = (
        _had_wrong_start,
        _had_rounded_law,
        _had_coarse_limit,
        _had_coarse_starts,
        _had_short_restart,
    )
    is_new = simulation.problem.extensions or simulation.engine == CRITICAL
    return not is_new and any(fault(simulation) for fault in faults)


def _had_coarse_small_loss(simulation: Simulation) -> bool:
    """Whether a limit's loss is small, and its front moves by itself or retreats.

    Release 1.1.0 judged the size of the loss from a front at rest, and forgot it at a shock's turn.
    """
    problem = simulation.problem
    moves = problem.front.has_external_shift or problem.front.alpha < 0
    return simulation.engine in (LIMIT, CRITICAL) and moves and scales_of(problem).loss < 1


def _had_widened_gaussian(simulation: Simulation) -> bool:
    """Whether a limit's front can go 1e6 times as far as a particle diffuses, with no cascade.

    Release 1.1.0 took the diffusion to be at least 1e-7 of the front's way.
    """
    if simulation.engine not in (LIMIT, CRITICAL):
        return False
    front = simulation.problem.front
    t = front.knots[1:]
    way = front.certain_shift(t) + (max(front.alpha, 0) if front.delay else 0)
    return bool((way > 1e6 * np.sqrt(front.variance * t)).any())


def _had_blind_mesh(simulation: Simulation) -> bool:
    """Whether an adaptive mesh meets a drift or shock that release 1.1.0 crossed too fast."""
    if not simulation.tolerance:
        return False
    front = simulation.problem.front
    speeds = np.diff(front.certain_shift(front.knots)) / np.diff(front.knots)
    return outruns_diffusion(front, np.abs(speeds).max(), simulation.tolerance)


# The version that each correction brought, and whether it changes a simulation's numbers.
CORRECTIONS: list[tuple[int, Callable[[Simulation], bool]]] = [
    (2, _was_wrong_in_1_0),
    (3, _had_coarse_small_loss),
    (3, _had_widened_gaussian),
    (3, _had_blind_mesh),
]


def numerics(simulation: Simulation) -> int:
    """The version of a simulation's numbers, which is part of its cell's id."""
    released = [] if simulation.problem.is_network or simulation.search else CORRECTIONS
    versions = [version for version, changes in released if changes(simulation)]
    return max([ENGINES[simulation.engine].numerics, *versions])


def restart_numerics(simulation: Simulation) -> int:
    """The version of the numbers of the limit from which a simulation restarts."""
    return numerics(
        Simulation(LIMIT, problem=replace(simulation.problem, horizon=simulation.restart))
    )


def is_corrected(simulation: Simulation, since: int) -> bool:
    """Whether its numbers differ from those of a release whose latest version was `since`."""
    restart = restart_numerics(simulation) if simulation.restart else 1
    return max(numerics(simulation), restart) > since
