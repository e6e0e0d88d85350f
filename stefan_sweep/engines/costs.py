"""Estimates of what a simulation costs, for planning a sweep. They never change a number.

The constants are fitted to runs on one core among busy ones. docs/performance.md has the machine.
"""

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from stefan_sweep.model.densities import Density, Floats
from stefan_sweep.model.front import Front
from stefan_sweep.model.problem import Problem
from stefan_sweep.model.schemes import SCHEMES
from stefan_sweep.model.simulation import Simulation

_GRID_START, _GRID_STEP = 0.004, 3.1e-5
# Where the front's range is more standard deviations of a step than this, panels are quicker.
_WIDEST_EVEN_GRID = 4000
# A limit chooses its own rows, and has about so many.
_ROWS_OF_LIMIT = 2000
# The finer mesh of a pair has so many steps for each of the coarser one's.
REFINEMENT = 4
# A pilot takes a few stages of so many repeats each.
PILOT_REPEATS, _PILOT_STAGES = 2000, 4
# A network's noise is the spread of so many seeds, with about so many particles each.
NOISE_SEEDS, _NOISE_PARTICLES = 12, 20_000
# The root on a line takes about so many runs.
_RUNS_ON_LINE = 5
# The most points that a group of neurons may have on the grid.
MOST_POINTS = 2e7
_TRIED_LOSSES = np.linspace(0, 1, 101)


class Cost(NamedTuple):
    """The time on one core, and the bytes in memory at the peak."""

    seconds: float
    memory: float


def expected_steps(simulation: Simulation) -> int:
    """About how many rows the loss has, also where the engine chooses them as it goes."""
    if simulation.tolerance:
        return round(min(1.5 / simulation.tolerance + 1, 2e6)) + _knots(simulation)
    return simulation.steps or _ROWS_OF_LIMIT


def of_particles(simulation: Simulation) -> Cost:
    """The time grows with the particles that come near the front. The others cost little."""
    steps, particles = expected_steps(simulation), simulation.particles or 0
    near, within_reach = _shares_near_front(simulation.problem, steps)
    scheme = SCHEMES[simulation.scheme]
    # Every level of the Brownian tree costs alike. The windows grow in number with both N and n.
    each = 3e-9 + 70e-9 * within_reach + 52e-9 * near**0.6 * math.log2(1 + steps / 25)
    each *= 1.35 if scheme.bridge else 1.15 if scheme.implicit else 1
    seconds = 0.012 + 2e-6 * steps + particles * each + 6e-7 * math.sqrt(particles * steps)
    if simulation.problem.correlation:  # the grid forecasts the front, or else windows are short
        seconds += min(of_grid(simulation).seconds, 1e-5 * steps + 4e-7 * particles)
    # The worst case, in which every particle is near the front at once.
    bytes_each = 56 + 13 * bool(simulation.field) + 56 * scheme.implicit
    return Cost(seconds, 2e7 + 200 * steps + bytes_each * particles)


def as_coarser_mesh(simulation: Simulation) -> Cost:
    """What a particle run adds to the cost of a finer one whose paths it shares."""
    memory = 6 * (simulation.particles or 0) + 200 * expected_steps(simulation)
    return Cost(0.55 * of_particles(simulation).seconds, memory)


def of_grid(simulation: Simulation) -> Cost:
    """The time is that of a step times their number, and of a limit if there is a restart."""
    steps, front = expected_steps(simulation), simulation.problem.front
    scheme = SCHEMES[simulation.scheme]
    dearer = 1.4 if scheme.bridge else 3.6 if scheme.implicit else 1
    if front.correlation and not simulation.particles and suits_even_grid(simulation):
        return Cost(0.002 + steps * (3e-6 + 8e-8 * dearer * math.sqrt(steps)), 5e7 + 200 * steps)
    dearer *= 1.4 if front.correlation or front.alpha < 0 else 1
    seconds = _GRID_START + _GRID_STEP * dearer * steps + (0.5 if simulation.restart else 0)
    return Cost(seconds, 5e7 + 200 * steps)


def of_network(simulation: Simulation) -> Cost:
    """Every step costs alike. A particle holds its position, and at most one place in a queue."""
    steps, network = expected_steps(simulation), simulation.problem.network
    held = 16 * (simulation.particles or 0) * (simulation.engine == "particles")
    seconds = 0.01 + 1e-9 * steps * nanoseconds_of_network_step(simulation)
    return Cost(seconds, 5e7 + held + 40 * steps * (len(network) + 2))


def nanoseconds_of_network_step(simulation: Simulation) -> float:
    """The time of one step of all groups. Only a delay makes every step use the whole matrix."""
    network, scheme = simulation.problem.network, SCHEMES[simulation.scheme]
    matrix = 0.3 * len(network) * sum(bool(member.front.delay) for member in network.members)
    if simulation.engine == "particles":
        own = 60 + 25 * len(network) + 0.6 * (simulation.particles or 0)
        return matrix + own * (2 if scheme.bridge else 1.5 if scheme.implicit else 1)
    if not network.has_neuron_keys:
        return matrix + 2e4 + 4e4 * len(network) * (5 if scheme.implicit else 1)
    step, points = simulation.problem.horizon / expected_steps(simulation), 0.0
    for member in network.members:
        spread = math.sqrt(min(member.front.horizon, 1 / max(2 * member.leak, 1e-300)) / step)
        width = np.ptp(range_of_starts(member.density)) / math.sqrt(member.front.variance * step)
        points += 3 * (15 + 12 * spread + width / max(member.leak * member.front.horizon, 1))
    return matrix + 50 * min(points, MOST_POINTS)


@lru_cache(maxsize=1024)
def range_of_starts(density: Density) -> Floats:
    """The lowest start and the highest, but for a share of 1e-11."""
    return density.quantile(np.array([1e-300, 1 - 1e-11]))


def front_range(front: Front) -> tuple[float, float]:
    """The lowest and the highest front of any run with N = ∞, but for a chance of 1e-18."""
    shifts, push = front.certain_shift(front.knots), front.scalar_push(1 - 1e-9)
    # One more deviation leaves room for a scheme's margin.
    noise = front.volatility * (9 * front.correlation + 1) * math.sqrt(front.horizon)
    return float(shifts.min()) + min(push, 0) - noise, float(shifts.max()) + max(push, 0) + noise


def suits_even_grid(simulation: Simulation) -> bool:
    """Whether `grid/even.py` can run its scheme and its mesh, and is quicker than panels."""
    is_even = simulation.n and simulation.grading == 1 and not simulation.restart
    if not is_even or simulation.field or SCHEMES[simulation.scheme].bridge:
        return False
    return has_narrow_front(simulation)


def has_narrow_front(simulation: Simulation) -> bool:
    """Whether its front stays within a few thousand standard deviations of a mean step."""
    front = simulation.problem.front
    low, high = front_range(front)
    return (high - low) * math.sqrt(expected_steps(simulation)) < _WIDEST_EVEN_GRID * front.spread


def nanoseconds_of_repeat(simulation: Simulation) -> float:
    """The time of one repeat. It decides the blocks, so a change here has them computed anew."""
    own, rung = _nanoseconds_on_mesh(simulation), simulation.repeats.rung
    if not rung:
        return own
    own += nanoseconds_refined(simulation) * rung.is_correction
    weighing = 1000 + 0.5 * (simulation.particles or 0) * expected_steps(simulation)
    return weighing + own * (2 if rung.line else 1 if rung.tilts else _PILOT_STAGES)


def _nanoseconds_on_mesh(simulation: Simulation) -> float:
    steps = expected_steps(simulation)
    if simulation.problem.is_network:
        return steps * nanoseconds_of_network_step(simulation)
    if has_compiled_repeats(simulation):
        return steps * (simulation.particles + 20 if simulation.particles else 30 * steps**0.5)
    return steps * 5e4


def nanoseconds_refined(simulation: Simulation) -> float:
    """The time of one repeat on the finer mesh of a pair."""
    steps = REFINEMENT * expected_steps(simulation)
    grading = 2 if simulation.times else simulation.grading  # any mesh that is not even
    # A network's particles draw four numbers for each such step.
    dearer = 2.5 if simulation.problem.is_network and simulation.engine == "particles" else 1
    return dearer * _nanoseconds_on_mesh(replace(simulation, n=steps, times=None, grading=grading))


def line_spacing(simulation: Simulation) -> int:
    """Of so many repeats on a rung, one has a line, which doubles their cost. 0 is for none."""
    rung = simulation.repeats.rung
    return _RUNS_ON_LINE * len(simulation.risks.levels) if rung and rung.line else 0


def has_compiled_repeats(simulation: Simulation) -> bool:
    """Whether its repeats run in a kernel, and not step by step on the grid's panels."""
    if simulation.particles:
        return simulation.engine == "particles"
    if simulation.problem.is_network:
        return not simulation.problem.has_common_noise or simulation.problem.network.has_neuron_keys
    return not simulation.problem.correlation or suits_even_grid(simulation)


def of_block(simulation: Simulation) -> Cost:
    """A block holds its outcomes, one system's particles, and a few curves."""
    repeats = simulation.repeats
    steps, count = expected_steps(simulation), len(repeats)
    dearer = 2 if SCHEMES[simulation.scheme].bridge else 1
    seconds = 0.005 + 1e-9 * dearer * count * nanoseconds_of_repeat(simulation)
    kept = 10 * steps if repeats.is_replay else 2 * (3 + len(simulation.risks.levels))
    kept *= (not repeats.rung) * simulation.problem.curves
    particles = (simulation.particles or 0) * has_compiled_repeats(simulation)
    return Cost(seconds, 5e7 + 200 * steps + 8 * (count * kept + particles))


def of_estimate(simulation: Simulation) -> Cost:
    """A guess, since only its rounds show what it needs. The budget bounds it."""
    assert simulation.goal
    if not simulation.is_random:
        return of_limit(simulation)
    asked = simulation.risks.levels or simulation.risks.quantiles or simulation.risks.tranches
    at_five_percent = (simulation.particles + 20) / 7 if simulation.particles else 1
    seconds = at_five_percent * (0.05 / max(simulation.goal.precision, 1e-6)) ** 2
    return Cost(min(0.5 + seconds * (1 if asked else 0.1), simulation.goal.budget), 1e8)


def grid_steps_in(seconds: float) -> int:
    """How many steps of the plain scheme the grid takes in this time."""
    return int((seconds - _GRID_START) / _GRID_STEP)


def of_limit(simulation: Simulation) -> Cost:
    field = 5e-5 * len(request.times) * request.bins if (request := simulation.field) else 0.0
    if simulation.problem.is_network:
        member = simulation.problem.network.members[0]
        knots, membrane_times = len(member.front.knots), member.leak * member.front.horizon
        return Cost(0.5 + field + 0.05 * knots + 0.005 * min(membrane_times, 1e4), 2e8)
    kinks = len(simulation.problem.front.law.kinks)
    return Cost(0.08 + field + 0.01 * (_knots(simulation) + kinks), 2e8)


def of_critical(simulation: Simulation) -> Cost:
    """A search solves about 24 limits, one after another."""
    seconds, memory = of_limit(simulation)
    return Cost(24 * seconds, memory)


def of_steady(simulation: Simulation) -> Cost:
    groups = len(simulation.problem.network)
    return Cost(0.01 if groups == 1 else 0.3 + 0.02 * groups, 1e8)


def seconds_of_noise(simulation: Simulation) -> float:
    """An estimate of the noise takes three runs on the grid, or for a network a few small ones."""
    if simulation.problem.is_network:
        return NOISE_SEEDS * of_network(smaller_network(simulation)).seconds
    return 3 * of_grid(simulation).seconds


def smaller_network(simulation: Simulation) -> Simulation:
    """The run from whose seeds a network's noise is estimated. Each group keeps some particles."""
    assert simulation.particles
    enough = round(max(_NOISE_PARTICLES, 100 / simulation.problem.network.shares.min()))
    fewer = min(simulation.particles, enough)
    return replace(simulation, engine="particles", particles=fewer, field=None)


def _knots(simulation: Simulation) -> int:
    return len(shock.times) if (shock := simulation.problem.shock) else 0


@lru_cache(maxsize=4096)
def _shares_near_front(problem: Problem, steps: int) -> tuple[float, float]:
    """The shares of the particles that start within 2 and within 10 spreads of the last front.

    Those whom the jump at time zero takes are left out. The front is taken to stall where the
    mass within about one spread no longer carries it, and to move at most a step's motion a step.
    """
    front, losses = problem.front, _TRIED_LOSSES
    # The range of the external shift allows for a W of six deviations. One is usual.
    five_deviations = 5 * front.volatility * front.correlation * front.horizon**0.5
    shift = front.external_shift_range[1] - five_deviations
    fronts = front.push(losses) + shift
    stalled = problem.density.cdf(fronts + 0.8 * front.spread) < losses
    reached = fronts[first if stalled[first := stalled.argmax()] else -1]
    start, spread = problem.initial_front, front.spread
    last = min(reached, start + shift + spread * math.sqrt(steps))
    ends = np.array([start, last + 2 * spread, last + 10 * spread])
    taken, near, within_reach = problem.density.cdf(ends).tolist()
    return max(near - taken, 0), max(within_reach - taken, 0)
