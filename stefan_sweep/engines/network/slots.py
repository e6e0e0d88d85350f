"""The kernels that step a network's particles.

Particles lie in *slots*, group after group, and each group is padded to whole vectors. So many
slots make a *strip*, whose random numbers depend only on the seed, the step and its place.

A particle that is lost, resting or only padding has the position +∞ or NaN, which no barrier
catches. One that a step has caught is dealt with at the start of the next, so that a field can
show it where it is.
"""

from typing import Any, NamedTuple

import numpy as np

from stefan_sweep.engines import simd, streams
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
from stefan_sweep.engines.randomness import StartTable, start_position
from stefan_sweep.engines.simd import LANES
from stefan_sweep.engines.streams import MOST_AT_ONCE, RepeatStream
from stefan_sweep.model.densities import Floats

STRIP = 4 * MOST_AT_ONCE
# While one piece's normals are drawn, the positions so far ahead are fetched from memory.
_AHEAD = 2 * MOST_AT_ONCE
# A group's particles in a chunk fill the slots from `first` to `last`, and its padding to `end`.
# Of those who were caught, so many have `joined` its queue, and been `settled` by adding `reset`,
# which is ∞ if they are lost. If the group `rests`, they stay until they have `left` for `reset`.
# `count` is all that were ever caught. The start table begins at the row `first_knot`.
PART = records("reset", "first last end rests joined settled left count table first_knot")


class Slots(NamedTuple):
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


@in_place
def draw_starts(slots: Slots, repeat: int, pushes: Floats) -> None:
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
def _begin_strip(slots: Slots, which: int, repeat: int, purpose: int, draw: int, at: int) -> None:
    """Begin one of the streams anew, if the slot `at` is the first of a strip."""
    if at % STRIP == 0:
        strip = slots.first_strip + at // STRIP
        streams.start_strip(slots.streams[which], slots.seed, repeat, purpose, draw, strip)


@inline
def _draw(slots: Slots, repeat: int, m: int, at: int) -> None:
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
def _move_with_bridge(slots: Slots, order: Record, first: int, end: int, at: int) -> int:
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
def _settle(slots: Slots, part: Record, order: Record) -> None:
    """Deal with those whom the last order caught, and bring back those whose rest is over."""
    x, queue = slots.x, slots.queue
    for turn in range(part.settled, part.joined):
        x[queue[0, _place(part, turn)]] += np.inf if part.rests else part.reset
    part.settled = part.joined = part.joined * part.rests
    while part.left < part.joined and queue[1, _place(part, part.left)] <= order.rested:
        x[queue[0, _place(part, part.left)]] = part.reset
        part.left += 1


@in_place
def obey_orders(slots: Slots, repeat: int, orders: Records, m: int) -> None:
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
def _write_losses(slots: Slots, coupling: Coupling) -> None:
    for g in range(len(slots.parts)):
        part = slots.parts[g]
        coupling.loss[g] = part.count / (part.last - part.first)


@in_place
def take_steps_alone(
    slots: Slots, repeat: int, coupling: Coupling, steps: Records, noise: Floats, first: int
) -> None:
    """Do as `take_steps` does, for a chunk that holds all particles."""
    for k in range(len(steps)):
        rounds, has_orders = 0, order_step(coupling, steps[k], noise[k], first + k)
        while has_orders:
            obey_orders(slots, repeat, coupling.orders, first + k)
            _write_losses(slots, coupling)
            has_orders = order_more(coupling, steps[k], first + k, rounds)
            rounds += 1
        if coupling.ending[0]:
            return


@in_place
def run_repeats(
    slots: Slots, repeats: Int64s, coupling: Coupling, start: Floats, steps: Records,
    noise: Floats, found: Floats,
) -> None:  # fmt: skip
    """Run these repeats in turn, and write `Coupling.caught` into found[:, repeat].

    `start` has a row for each of the last arguments of `begin`, and `noise` one for each repeat.
    """
    for row in range(len(repeats)):
        draw_starts(slots, repeats[row], start[0])
        _write_losses(slots, coupling)
        begin(coupling, start[0], start[1])
        take_steps_alone(slots, repeats[row], coupling, steps, noise[row], simd.index(1))
        if coupling.ending[0]:
            return
        for g in range(len(found)):
            for m in range(found.shape[2]):
                found[g, row, m] = coupling.caught[g, m]
