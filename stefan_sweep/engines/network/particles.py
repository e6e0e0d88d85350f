"""A network's particles, each of which takes every step, in chunks.

A *chunk* is a range of the strips of `slots`. In each step all chunks' counts are added up, so
their number changes no count.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy import float32, float64

from stefan_sweep.engines import costs, simd, streams
from stefan_sweep.engines.compiled import Int64s
from stefan_sweep.engines.network.coupling import (
    Coupling,
    Records,
)
from stefan_sweep.engines.network.driver import take_steps
from stefan_sweep.engines.network.slots import (
    PART,
    STRIP,
    Slots,
    draw_starts,
    obey_orders,
    take_steps_alone,
)
from stefan_sweep.engines.particles.threads import ChunksOnThreads
from stefan_sweep.engines.randomness import StartTable, start_table
from stefan_sweep.engines.simd import LANES
from stefan_sweep.engines.streams import MOST_AT_ONCE
from stefan_sweep.model.densities import Density, Floats
from stefan_sweep.model.simulation import Simulation

# With fewer particles, handing each step to a thread takes longer than it saves.
_SMALLEST_CHUNK = 2**18
# So many standard deviations from zero, rounding to singles adds 5e-6 to a step's variance.
_MOST_SDS_IN_SINGLES = 2**16
# A queue holds a slot in 32 bits.
_LARGEST_CHUNK = 2**30


class SlotChunk:
    """A range of the slots of a simulation's particles.

    A chunk that `is_refined` has the paths of one with a quarter of its steps.
    """

    def __init__(self, simulation: Simulation, slots: range, is_refined: bool = False) -> None:
        assert simulation.particles and simulation.seed is not None
        members, (sizes, padded) = simulation.problem.network.members, _sizes(simulation)
        firsts = np.cumsum(padded) - padded - slots.start
        parts = np.zeros(len(members), PART)
        for name, place in {
            "first": firsts,
            "last": firsts + sizes,
            "end": firsts + padded,
        }.items():
            parts[name] = np.clip(place, 0, len(slots))
        parts["reset"] = [member.reset or np.inf for member in members]
        parts["rests"] = [member.refractory > 0 for member in members]
        tables, parts["table"], parts["first_knot"] = _start_tables(
            tuple(k.density for k in members)
        )
        self.slots = Slots(
            simd.aligned(len(slots), _type_of_positions(simulation)), parts,
            np.empty((2, len(slots)), np.uint32), slots.start // STRIP,
            simulation.seed, *tables,
            tuple(streams.new_stream() for _ in range(4)),
            simd.aligned(MOST_AT_ONCE, float32), simd.aligned(MOST_AT_ONCE, float32),
            simulation.stepping.bridge, is_refined,
        )  # fmt: skip

    def start(self, pushes: Floats) -> Int64s:
        """Draw the starts. Returns each group's count of those whom the jump at time zero takes."""
        draw_starts(self.slots, 0, pushes)
        return self.slots.parts["count"]

    def obey(self, orders: Records, m: int) -> Int64s:
        """Carry out the orders in step m. Returns each group's count so far."""
        obey_orders(self.slots, 0, orders, m)
        return self.slots.parts["count"]

    def count_below(self, edges: Floats) -> Int64s:
        """Count each group's particles below each of its edges."""
        found = np.zeros(edges.shape, np.int64)
        for row, own, part in zip(found, edges, self.slots.parts, strict=True):
            for first in range(part["first"], part["last"], 2**20):
                x = self.slots.x[first : min(first + 2**20, part["last"])]
                row += np.bincount(own.searchsorted(x, "right"), minlength=len(own) + 1)[:-1]
        return found.cumsum(axis=1)


@lru_cache(maxsize=4)
def _start_tables(densities: tuple[Density, ...]) -> tuple[StartTable, list[int], Int64s]:
    """The start tables of the different densities as one, and where each group's lies in that."""
    places = {density: place for place, density in enumerate(dict.fromkeys(densities))}
    knots, first_knots = zip(*map(start_table, places), strict=True)
    own = [places[density] for density in densities]
    joined = StartTable(np.concatenate(knots), np.array(first_knots))
    return joined, own, np.cumsum([0, *map(len, knots)])[own]


def _type_of_positions(simulation: Simulation) -> type:
    """Singles where their rounding is lost in a step's noise, and else doubles.

    Many particles take as long as their positions need to pass through memory.
    """
    network, scheme = simulation.problem.network, simulation.stepping
    shortest = np.diff(simulation.mesh_times()).min()
    for member, couplings in zip(network.members, network.couplings, strict=True):
        front = member.front
        step = min(shortest, 0.25 / member.leak if member.leak else math.inf)
        sd = math.sqrt(front.variance * step)
        moves = np.ptp(front.external_shift_range) + np.abs(couplings).sum() + 6 * front.spread
        farthest = max(costs.range_of_starts(member.density)[1], member.reset or 0) + moves
        if not 1e-15 < farthest / _MOST_SDS_IN_SINGLES < sd < 1e15:
            return float64
    return float64 if scheme.bridge or scheme.implicit else float32


def _sizes(simulation: Simulation) -> tuple[Int64s, Int64s]:
    """Each group's number of particles, and of slots, which fill whole vectors."""
    sizes = np.array(simulation.problem.network.sizes(simulation.particles or 0))
    return sizes, -(-sizes // LANES) * LANES


def slot_count(simulation: Simulation) -> int:
    return int(_sizes(simulation)[1].sum())


def threaded_chunks(
    simulation: Simulation, particles: range, threads: int, chunk_size: int | None
) -> ChunksOnThreads[SlotChunk]:
    """The chunks for about this range of the particles. Ranges that meet get chunks that meet."""
    total = slot_count(simulation)
    first, end = (
        min(-(-total * place // (simulation.particles or 1) // STRIP) * STRIP, total)
        for place in (particles.start, particles.stop)
    )
    each = -(-(end - first) // max(min(threads, (end - first) // _SMALLEST_CHUNK), 1))
    size = STRIP * max(math.ceil(min(chunk_size or each, _LARGEST_CHUNK) / STRIP), 1)
    ranges = (range(start, min(start + size, end)) for start in range(first, end, size))
    return ChunksOnThreads([SlotChunk(simulation, slots) for slots in ranges], threads)


class OnParticles:
    """The population of a single run. `call(method, *arguments)` calls a method of every chunk.

    A chunk that is `alone` needs no exchange, and takes its steps without leaving compiled code.
    """

    def __init__(
        self,
        simulation: Simulation,
        call: Callable[..., Sequence[Any]],
        alone: SlotChunk | None = None,
    ) -> None:
        self._sizes = _sizes(simulation)[0]
        self._call, self._alone = call, alone

    def start(self, pushes: Floats) -> Floats:
        return sum(self._call(SlotChunk.start, pushes)) / self._sizes

    def take(self, coupling: Coupling, steps: Records, noise: Floats, first: int) -> None:
        def obey(m: int) -> None:
            coupling.loss[:] = sum(self._call(SlotChunk.obey, coupling.orders, m)) / self._sizes

        if self._alone:
            take_steps_alone(self._alone.slots, 0, coupling, steps, noise, first)
        else:
            take_steps(coupling, steps, noise, first, obey)

    def mass_below(self, edges: Floats) -> Floats:
        return sum(self._call(SlotChunk.count_below, edges)) / self._sizes[:, None]
