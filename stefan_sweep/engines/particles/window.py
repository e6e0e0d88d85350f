"""Windows and bands: what the driver of a run and its chunks of particles tell each other.

Each step's front depends on the losses of all particles so far, so the chunks into which they are
split would have to meet at every step. Instead, for a *window* of many steps:

1. The driver guesses a *band* for the front: a floor and a ceiling at each step.
2. Each chunk scans the window alone, and answers with a `Tally`. A particle that falls below the
   floor is a *certain loss*, and is only counted. A position inside the band is an *undecided
   point*, and is listed.
3. From the sum of the tallies the driver finds the true front step by step, until the window ends
   or the front leaves the band. The next window starts there.

The counts are those of meeting at every step, so a poor guess only costs time. Runs on nested
meshes share their windows, and each mesh has its own band. An *entry* is one step of one mesh's
band. Entries are numbered through the bands, laid end to end with the finest mesh first.
"""

import operator
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple, TypeVar, cast

import numpy as np

from stefan_sweep.engines.compiled import Int64s, UInt8s, UInt32s
from stefan_sweep.engines.particles import tree
from stefan_sweep.engines.particles.plan import JoinedBands, Meshes, Plan, visits_of_roots
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.schemes import SCHEMES
from stefan_sweep.model.simulation import Simulation

T = TypeVar("T")

# A run is small if N·n is at most this. A single window, whose band holds every possible front,
# then takes less time than forecasting several. The two were measured to be about even here.
SMALL_RUN = 400_000
# In that product a particle of the implicit scheme counts for more, since its points are sorted.
# And so many particles are added, which bounds n, and so the memory of a single window's plan.
_IMPLICIT_WEIGHT, _ADDED_PARTICLES = 1.5, 10


class Steps(NamedTuple):
    """What is known of one mesh before the run.

    The mesh `times`, and the `variances` of a particle's own motion by then, have the shape
    (n + 1,). The others have the shape (n,). They give the external shift and the delay weight of
    the front that each step tests: at the step's end, or for the bridge scheme at its start. In
    that scheme the shift goes on by `shift_rises` within the step. In the others these are zero.

    The front is α·G(H) plus the *external shift*. In a step the delayed loss H makes up a share of
    its gap to the loss, the *delay weight*.
    """

    times: Floats
    variances: Floats
    external_shift: Floats
    delay_weights: Floats
    shift_rises: Floats


def _steps_of(simulation: Simulation) -> Steps:
    times, (shift, weights) = simulation.mesh_times(), simulation.forcing()
    variances = simulation.problem.front.variance * times
    if SCHEMES[simulation.scheme].bridge:
        return Steps(times, variances, shift[:-1], weights[:-1], np.diff(shift))
    return Steps(times, variances, shift[1:], weights[1:], np.zeros(len(times) - 1))


class NestedRuns:
    """Simulations that differ only in n, by powers of two, finest first. There may be just one.

    A step of mesh r is 2^doublings[r] steps of the finest, which has `n`.
    """

    def __init__(self, simulations: Sequence[Simulation]) -> None:
        self.simulations, self.finest = simulations, simulations[0]
        self.particles, self.scheme = self.finest.particles or 0, SCHEMES[self.finest.scheme]
        self.steps = [_steps_of(simulation) for simulation in simulations]
        sizes = [len(steps.external_shift) for steps in self.steps]
        self.n, self.total_steps = sizes[0], sum(sizes)
        weight = _IMPLICIT_WEIGHT if self.scheme.implicit else 1
        self.is_small = (weight * self.particles + _ADDED_PARTICLES) * self.total_steps <= SMALL_RUN
        self.doublings = [(self.n // size).bit_length() - 1 for size in sizes]
        self.roots = tree.roots(self.n)
        variances, rises = self.steps[0].variances, self.steps[0].shift_rises
        self.meshes = Meshes(variances, rises, np.array(self.doublings), self.scheme.bridge)

    @cached_property
    def root_visits(self) -> Plan:
        """For each root of the Brownian tree, the instruction that draws its increments."""
        return visits_of_roots(self.meshes, self.roots)


class Band(NamedTuple):
    """Bounds on one mesh's front in its steps from `start` on, as two arrays of shape (steps,)."""

    start: int
    floor: Floats
    ceiling: Floats


def join(bands: Sequence[Band]) -> JoinedBands:
    """Lay the bands of all meshes end to end, as kernels take them."""
    starts, floors, ceilings = zip(*bands, strict=True)
    firsts = np.array([0, *accumulate(map(len, floors))])
    return JoinedBands(np.array(starts), firsts, np.concatenate(floors), np.concatenate(ceilings))


class LongForecast(NamedTuple):
    """A generous guess at one mesh's push α·G(H) beyond the window: linear between these steps.

    Chunks use it to choose the particles that they keep at hand for later windows. It is worth
    acting on `until` that index of the finest mesh.
    """

    steps: Floats
    pushes: Floats
    until: float


@dataclass(frozen=True)
class Window:
    """The steps from index `start` to `end` of the finest mesh, as the chunks are told of them.

    `nodes` are those of the Brownian tree that hold the start, from the root down to the first
    that ends before the window does, if any. A particle that lay below past_fronts[k] at the start
    of nodes[k] has been lost on every mesh that still runs. For each mesh there is a band, the
    highest value of its ceiling, and a long forecast unless its run has ended.
    """

    start: int
    end: int
    nodes: Sequence[tree.Node]
    past_fronts: Sequence[float]
    bands: Sequence[Band]
    highest: Sequence[float]
    long_forecasts: Sequence[LongForecast | None]
    _cache: dict[Hashable, object] = field(default_factory=dict)

    def cached(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Compute a value once for all chunks, which would otherwise queue for Python's lock."""
        if key not in self._cache:
            self._cache.setdefault(key, compute())
        return cast(T, self._cache[key])

    def mesh_bits(self) -> UInt8s:
        """Give each entry the bit 2^r of its mesh r."""
        bits = np.array([1 << mesh for mesh in range(len(self.bands))], np.uint8)
        return bits.repeat([len(band.floor) for band in self.bands])


class Tally(NamedTuple):
    """What some particles did in a window. `certain`, of shape (entries,), counts certain losses.

    The others have the shape (undecided points,), and give each point's owner, entry and position.
    The owner is the index of the particle's last point on the same mesh, so that it is lost once.
    After a particle has had an undecided point, even its fall below the floor is listed as one.
    """

    certain: Int64s
    owners: UInt32s
    entries: UInt32s
    positions: Floats


def combine(tallies: Sequence[Tally]) -> Tally:
    """Sum the tallies of several chunks."""
    if len(tallies) == 1:
        return tallies[0]
    certain, owners, entries, positions = zip(*tallies, strict=True)
    owners = tuple(map(operator.add, owners, accumulate(map(len, owners), initial=0)))
    return Tally(np.sum(certain, axis=0), *map(np.concatenate, (owners, entries, positions)))
