"""A network's particles, each of which takes every step.

They lie in *slots*, group after group, and each group is padded to whole vectors. So many slots
make a *strip*, whose random numbers depend only on the seed, the step and its place. A *chunk* is a
range of strips. In each step all chunks' counts are added up, so their number changes no count.

A particle that is lost, resting or only padding has the position +∞ or NaN, which no barrier
catches. One that a step has caught is dealt with at the start of the next, so that a field can
show it where it is.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy import float32, float64

from stefan_sweep.engines import costs, simd, streams
from stefan_sweep.engines.compiled import Float32s, Int64s, UInt32s, helper, in_place, inline
from stefan_sweep.engines.network.coupling import (
    Coupling,
    Record,
    Records,
    begin,
    order_more,
    order_step,
    records,
)
from stefan_sweep.engines.network.driver import take_steps
from stefan_sweep.engines.particles.threads import ChunksOnThreads
from stefan_sweep.engines.randomness import StartTable, start_position, start_table
from stefan_sweep.engines.simd import LANES
from stefan_sweep.engines.streams import MOST_AT_ONCE, RepeatStream
from stefan_sweep.model.densities import Density, Floats
from stefan_sweep.model.simulation import Simulation

STRIP = 4 * MOST_AT_ONCE
# With fewer particles, handing each step to a thread takes longer than it saves.
_SMALLEST_CHUNK = 2**18
# While one piece's normals are drawn, the positions so far ahead are fetched from memory.
_AHEAD = 2 * MOST_AT_ONCE
# So many standard deviations from zero, rounding to singles adds 5e-6 to a step's variance.
_MOST_SDS_IN_SINGLES = 2**16
# A queue holds a slot in 32 bits.
_LARGEST_CHUNK = 2**30
# A group's particles in a chunk fill the slots from `first` to `last`, and its padding to `end`.
# Of those who were caught, so many have `joined` its queue, and been `settled` by adding `reset`,
# which is ∞ if they are lost. If the group `rests`, they stay until they have `left` for `reset`.
# `count` is all that were ever caught. The start table begins at the row `first_knot`.
_PART = records("reset", "first last end rests joined settled left count table first_knot")


class _Slots(NamedTuple):
    """A chunk in the form that kernels take. It begins at the strip `first_strip`.

    `queue` has a row with the slots of those who were caught, and one with the steps of that.
    Each group uses the columns of its own slots as a ring. `normals` and `spare` hold the random
    numbers of one piece of a strip.
    """

    x: Floats
    parts: Records
    queue: UInt32s
    first_strip: int
    seed: int
    knots: Floats
    first_knots: Any
    streams: tuple[RepeatStream, ...]
    normals: Float32s
    spare: Float32s
    bridge: bool
    is_refined: bool


class SlotChunk:
    """A range of the slots of a simulation's particles.

    A chunk that `is_refined` has the paths of one with a quarter of its steps.
    """

    def __init__(self, simulation: Simulation, slots: range, is_refined: bool = False) -> None:
        assert simulation.particles and simulation.seed is not None
        network = simulation.problem.network
        members, sizes = network.members, np.array(network.sizes(simulation.particles))
        ends = np.cumsum(padded := -(-sizes // LANES) * LANES)
        parts = np.zeros(len(members), _PART)
        for name, place in {
            "first": ends - padded,
            "last": ends - padded + sizes,
            "end": ends,
        }.items():
            parts[name] = np.clip(place - slots.start, 0, len(slots))
        parts["reset"] = [member.reset or np.inf for member in members]
        parts["rests"] = [member.refractory > 0 for member in members]
        tables, parts["table"], parts["first_knot"] = _start_tables(
            tuple(k.density for k in members)
        )
        self.slots = _Slots(
            simd.aligned(len(slots), _type_of_positions(simulation)), parts,
            np.empty((2, len(slots)), np.uint32), slots.start // STRIP,
            simulation.seed, *tables,
            tuple(streams.new_stream() for _ in range(4)),
            simd.aligned(MOST_AT_ONCE, float32), simd.aligned(MOST_AT_ONCE, float32),
            simulation.stepping.bridge, is_refined,
        )  # fmt: skip

    def start(self, pushes: Floats) -> Int64s:
        """Draw the starts. Returns each group's count of those whom the jump at time zero takes."""
        _start(self.slots, 0, pushes)
        return self.slots.parts["count"]

    def obey(self, orders: Records, m: int) -> Int64s:
        """Carry out the orders in step m. Returns each group's count so far."""
        _obey(self.slots, 0, orders, m)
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


def slot_count(simulation: Simulation) -> int:
    sizes = simulation.problem.network.sizes(simulation.particles or 0)
    return sum(LANES * math.ceil(size / LANES) for size in sizes)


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
        self._sizes = np.array(simulation.problem.network.sizes(simulation.particles or 0), float)
        self._call, self._alone = call, alone

    def start(self, pushes: Floats) -> Floats:
        return sum(self._call(SlotChunk.start, pushes)) / self._sizes

    def take(self, coupling: Coupling, steps: Records, noise: Floats, first: int) -> None:
        def obey(m: int) -> None:
            coupling.loss[:] = sum(self._call(SlotChunk.obey, coupling.orders, m)) / self._sizes

        if self._alone:
            _take_steps(self._alone.slots, 0, coupling, steps, noise, first)
        else:
            take_steps(coupling, steps, noise, first, obey)

    def mass_below(self, edges: Floats) -> Floats:
        return sum(self._call(SlotChunk.count_below, edges)) / self._sizes[:, None]


@in_place
def _start(slots: _Slots, repeat: int, pushes: Floats) -> None:
    """Draw the starts, less the pushes at time zero, and lose those whom these take."""
    stream, x, drawn, zero = slots.streams[0], slots.x, 0, simd.index(0)
    for g in range(len(slots.parts)):
        part = slots.parts[g]
        part.joined = part.settled = part.left = part.count = 0
        table = StartTable(slots.knots[part.first_knot :], slots.first_knots[part.table])
        for i in range(part.first, part.end):
            if i == drawn:
                _begin_strip(slots, zero, repeat, simd.index(streams.STARTS), zero, i)
                streams.draw_words(stream, min(MOST_AT_ONCE, len(x) - i))
                drawn += MOST_AT_ONCE
            x[i] = np.inf
            if i < part.last:
                start = start_position(table, stream.words[i % MOST_AT_ONCE])
                x[i] = start - pushes[g] if start >= pushes[g] else np.inf
                part.count += start < pushes[g]


@inline
def _begin_strip(slots: _Slots, which: int, repeat: int, purpose: int, draw: int, at: int) -> None:
    """Begin one of the streams anew, if the slot `at` is the first of a strip."""
    if at % STRIP == 0:
        strip = slots.first_strip + at // STRIP
        streams.start_strip(slots.streams[which], slots.seed, repeat, purpose, draw, strip)


@inline
def _draw(slots: _Slots, repeat: int, m: int, at: int) -> None:
    """Draw the numbers of step m for the piece that begins at the slot `at`.

    A refined step mixes its coarse step's normal with three *details*. The four mixes are
    independent, and add up to twice that normal.
    """
    count, zero, one = min(MOST_AT_ONCE, len(slots.x) - at), simd.index(0), simd.index(1)
    coarse, quarter = divmod(m - 1, 4) if slots.is_refined else (m - 1, zero)
    _begin_strip(slots, zero, repeat, simd.index(streams.OWN_NOISE), coarse, at)
    streams.draw_normals(slots.streams[0], count, slots.normals, zero, slots.x[at + _AHEAD :])
    if slots.bridge:
        _begin_strip(slots, one, repeat, simd.index(streams.CROSSINGS), coarse, at)
        streams.draw_dips(slots.streams[1], count, slots.spare, zero)
    for detail in range(1, 4 if slots.is_refined else 0):
        _begin_strip(slots, detail, repeat, simd.index(streams.DETAILS), 4 * coarse + detail, at)
        streams.draw_normals(slots.streams[detail], count, slots.spare, zero)
        sign, scale = 1 - 2 * (simd.count_bits(detail & quarter) % 2), 0.5 if detail == 3 else 1.0
        for i in range(0, count, LANES):
            mixed = simd.load(slots.normals, i, LANES) + simd.load(slots.spare, i, LANES) * sign
            simd.store(slots.normals, i, mixed * scale)


@helper
def _move(
    x: Floats, normals: Float32s, queue: UInt32s, part: Record, order: Record, m: int, first: int
) -> None:
    """Carry out an order in step m, and put those whom it catches in the queue.

    `x` and `normals` are for some slots from `first` on.
    """
    leak, move, sd, barrier = order.decay - 1, order.move - order.push, order.sd, order.barrier
    for i in range(0, len(x), LANES):
        z, position = simd.convert(simd.load(normals, i, LANES), x.dtype), simd.load(x, i, LANES)
        # The whole step is added at once, so that its noise keeps the rounding from having a bias.
        position = position + simd.fma(position, leak, simd.fma(z, sd, move))
        simd.store(x, i, position)
        caught = simd.bits(position < barrier)
        while caught:
            place = _place(part, part.joined)
            queue[0, place] = first + i + simd.count_bits((caught & -caught) - 1)
            queue[1, place] = m
            part.joined, part.count, caught = part.joined + 1, part.count + 1, caught & (caught - 1)


@inline
def _place(part: Record, turn: int) -> int:
    """The column of the queue for the one who is so far along in a group's turn."""
    return part.first + turn % (part.last - part.first)


@inline
def _move_with_bridge(slots: _Slots, order: Record, first: int, end: int, at: int) -> int:
    """Do as `_move` does, but lose at once all who touch zero during the step.

    Between heights of a and b standard deviations, a path does so with the chance exp(−2ab).
    """
    count, scale = 0, 2 / order.sd
    for i in range(first, end, LANES):
        z = simd.convert(simd.load(slots.normals, i - at, LANES), slots.x.dtype)
        dip = simd.convert(simd.load(slots.spare, i - at, LANES), slots.x.dtype)
        old = simd.load(slots.x, i, LANES) - order.push
        new = simd.fma(z, order.sd, old + order.move)
        is_caught = (old < 0) | ((old * scale) * (new * scale) < dip)
        simd.store(slots.x, i, simd.choose(is_caught, simd.fill(new, np.inf), new))
        count += simd.count_bits(simd.bits(is_caught))
    return count


@inline
def _settle(slots: _Slots, part: Record, order: Record) -> None:
    """Deal with those whom the last order caught, and bring back those whose rest is over."""
    x, queue = slots.x, slots.queue
    for turn in range(part.settled, part.joined):
        x[queue[0, _place(part, turn)]] += np.inf if part.rests else part.reset
    part.settled = part.joined = part.joined * part.rests
    while part.left < part.joined and queue[1, _place(part, part.left)] <= order.rested:
        x[queue[0, _place(part, part.left)]] = part.reset
        part.left += 1


@in_place
def _obey(slots: _Slots, repeat: int, orders: Records, m: int) -> None:
    """Carry out each group's order in step m, a piece at a time, and add to its count."""
    at = -MOST_AT_ONCE
    for g in range(len(orders)):
        part, order = slots.parts[g], orders[g]
        _settle(slots, part, order)
        first = part.first
        while first < part.end:
            if first == at + MOST_AT_ONCE:
                at = first
                if order.sd:
                    _draw(slots, repeat, m, at)
            end = min(part.end, at + MOST_AT_ONCE)
            if slots.bridge:
                part.count += _move_with_bridge(slots, order, first, end, at)
            else:
                _move(
                    slots.x[first:end],
                    slots.normals[first - at :],
                    slots.queue,
                    part,
                    order,
                    m,
                    first,
                )
            first = end


@inline
def _write_losses(slots: _Slots, coupling: Coupling) -> None:
    for g in range(len(slots.parts)):
        part = slots.parts[g]
        coupling.loss[g] = part.count / (part.last - part.first)


@in_place
def _take_steps(
    slots: _Slots, repeat: int, coupling: Coupling, steps: Records, noise: Floats, first: int
) -> None:
    """Do as `take_steps` does, for a chunk that holds all particles."""
    for k in range(len(steps)):
        rounds, has_orders = 0, order_step(coupling, steps[k], noise[k], first + k)
        while has_orders:
            _obey(slots, repeat, coupling.orders, first + k)
            _write_losses(slots, coupling)
            has_orders = order_more(coupling, steps[k], first + k, rounds)
            rounds += 1
        if coupling.ending[0]:
            return


@in_place
def run_repeats(
    slots: _Slots, repeats: Int64s, coupling: Coupling, start: Floats, steps: Records,
    noise: Floats, found: Floats,
) -> None:  # fmt: skip
    """Run these repeats in turn, and write `Coupling.caught` into found[:, repeat].

    `start` has a row for each of the last arguments of `begin`, and `noise` one for each repeat.
    """
    for row in range(len(repeats)):
        _start(slots, repeats[row], start[0])
        _write_losses(slots, coupling)
        begin(coupling, start[0], start[1])
        _take_steps(slots, repeats[row], coupling, steps, noise[row], simd.index(1))
        if coupling.ending[0]:
            return
        for g in range(len(found)):
            for m in range(found.shape[2]):
                found[g, row, m] = coupling.caught[g, m]
