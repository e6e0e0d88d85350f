"""Taking a list of particles along a route, batch by batch."""

from typing import Any, NamedTuple

from stefan_sweep.engines import simd
from stefan_sweep.engines.compiled import always_inline, in_place
from stefan_sweep.engines.particles import risk, route
from stefan_sweep.engines.particles.batch import LARGEST_BATCH, Batch, enter, move_on
from stefan_sweep.engines.particles.drawing import Drawn, draw
from stefan_sweep.engines.particles.filling import PORTION, Listed, fill, set_limits
from stefan_sweep.engines.particles.notes import DOUBTS, Notes, check, name_suspects, report, sift
from stefan_sweep.engines.particles.randomness import Stream
from stefan_sweep.engines.simd import LANES

# A batch stays in cache, unless a long route would leave its vectors half empty.
_SMALLEST_BATCH, _PARTICLES_PER_LEG = 4096, 64
# After this share of a list, it is plain whether what is kept of it will fit.
_PILOT = 1 / 16


class Outputs(NamedTuple):
    """`certain` has a count for each place of the bands. The kept go to store[first:end]."""

    certain: Any
    notes: Notes
    store: Drawn
    first: int
    end: int


@always_inline
def _descend(
    stream: Stream, legs: Any, ledger: Any, batch: Batch, out: Outputs, kept: int, room: float
) -> int:
    """One batch's way. Returns where the kept end, or −1 if that would be past `room`."""
    deepest, doubts = 0, out.notes.sizes[DOUBTS]
    for k in range(1, len(legs)):
        leg = legs[k]
        if leg.depth > deepest:  # nobody has entered the node above
            continue
        if leg.kind == route.CHECK:
            out.certain[leg.place] += check(leg, batch, out.notes)
        elif leg.kind == route.REPORT:
            report(simd.index(leg.depth), batch)
        elif leg.kind == route.SIFT:
            sift(leg, batch)
            deepest = leg.depth + (batch.counts[leg.depth + 1] > 0)
        else:
            if leg.kind == route.WALK:
                move_on(batch)
            else:  # the top's children were charged for with its limits
                enter(leg, risk.charge(ledger, batch.counts[leg.depth] * (leg.depth > 0)), batch)
            count, is_kept = batch.counts[leg.depth + 1], leg.kind == route.KEEP
            if is_kept and kept + count > room:
                return -1
            draw(stream, leg, batch, out.store, kept if is_kept else -1)
            deepest, kept = leg.depth + (count > 0), kept + count * is_kept
    name_suspects(doubts, batch, out.notes)
    return kept


@in_place
def survey(
    stream: Stream, source: Listed, walks: Any, legs: Any, ledger: Any, alive: Any, batch: Batch,
    out: Outputs,
) -> tuple[int, int]:  # fmt: skip
    """Returns where the source ends, and where the kept do, or −1 if they would not fit.

    If `walks` has the leg of the group before, the source is still over that one. It is then
    moved on and written back without the dead, one vector earlier, so that nothing unread is lost.
    """
    most = min(max(_PARTICLES_PER_LEG * len(legs), _SMALLEST_BATCH), LARGEST_BATCH)
    moves_on, size, kept = len(walks) > 0, source.end - source.first, out.first
    set_limits(legs, size, ledger, batch.limits)
    first, end = source.first, source.first - LANES if moves_on else source.end
    while first < source.end and (moves_on or kept >= 0):
        batch.counts[0] = 0
        while first < source.end and batch.counts[0] + PORTION <= most:
            fill(source, first, walks[0] if moves_on else legs[0], moves_on, alive, batch)
            first += PORTION
        if moves_on:
            draw(stream, legs[0], batch, source.drawn, end)
            end += batch.counts[0]
        if kept >= 0:
            share = min(1.01 * max((first - source.first) / size, _PILOT), 1)
            room = out.first + (out.end - out.first) * share
            kept = _descend(stream, legs, ledger, batch, out, kept, room)
    return end, kept
