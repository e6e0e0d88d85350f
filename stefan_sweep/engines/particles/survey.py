"""Taking a list of particles along a route, batch by batch."""

from typing import Any, NamedTuple

import numpy as np

from stefan_sweep.engines import simd
from stefan_sweep.engines.compiled import in_place
from stefan_sweep.engines.particles import risk, route
from stefan_sweep.engines.particles.batch import (
    LARGEST_BATCH,
    SLACK,
    SMALLEST_BATCH,
    Batch,
    Listed,
    Spans,
    copy_out,
    draw_cuts,
    enter,
    fill,
)
from stefan_sweep.engines.particles.notes import DOUBTS, Notes, check, name_suspects, report, sift
from stefan_sweep.engines.particles.randomness import STRIP, Stream

_PARTICLES_PER_LEG = 64
# After this share of a list, it is plain whether what is kept of it will fit.
_PILOT = 1 / 16


class Outputs(NamedTuple):
    """Where a survey writes. `certain` has a count for each place of the bands.

    Those who are kept go to `kept`, from `kept_from` on, and pieces[b, k] is the range that batch b
    has written for child k. A group writes all its particles to `onward`, if there is room.
    """

    certain: Any
    notes: Notes
    kept: Spans
    kept_from: int
    pieces: Any
    onward: Spans


def new_pieces(size: int) -> Any:
    return np.zeros((size // (SMALLEST_BATCH - STRIP) + 2, 4, 2), np.int64)


@in_place
def survey(
    stream: Stream, source: Listed, legs: Any, ledger: Any, alive: Any, batch: Batch,
    out: Outputs,
) -> int:  # fmt: skip
    """Returns how many went onward, or −1 if it gave up, since those to keep would not fit."""
    most = min(max(_PARTICLES_PER_LEG * len(legs), SMALLEST_BATCH), LARGEST_BATCH)
    top, pieces = legs[0], source.pieces
    piece = batches = onward = total = passed = simd.index(0)
    for k in range(len(pieces)):
        total += pieces[k, 1] - pieces[k, 0]
    i, kept, room = pieces[0, 0], out.kept_from, len(out.kept.ids) - SLACK - out.kept_from
    while piece < len(pieces):
        batch.counts[0] = 0
        while piece < len(pieces) and batch.counts[0] + STRIP <= most:
            end, passed = pieces[piece, 1], passed - i
            # They were charged for when they were kept.
            i = fill(source, i, end, most, top, ledger[0].caution, alive, batch)
            passed += min(i, end)
            if i >= end:
                piece += 1
                i = pieces[min(piece, len(pieces) - 1), 0]
        draw_cuts(stream, top, batch)
        if top.kind == route.WALK and len(out.onward.ids):
            onward = copy_out(simd.index(0), batch, out.onward, onward)
        deepest, doubts = 0, out.notes.sizes[DOUBTS]
        for k in range(1, len(legs)):
            leg = legs[k]
            if leg.depth > deepest:  # nobody has entered the node above
                continue
            if leg.kind == route.CHECK:
                out.certain[leg.place] += check(leg, batch, out.notes)
                continue
            if leg.kind == route.REPORT:
                report(simd.index(leg.depth), batch)
                continue
            if leg.kind == route.SIFT:
                sift(leg, batch)
            else:
                enter(leg, risk.charge(ledger, batch.counts[leg.depth]), batch)
            count = batch.counts[leg.depth + 1]
            deepest = leg.depth + (count > 0)
            if leg.kind != route.KEEP:
                if leg.kind != route.SIFT:
                    draw_cuts(stream, leg, batch)
            elif kept - out.kept_from + count > room * min(1.01 * max(passed / total, _PILOT), 1):
                return -1
            else:
                out.pieces[batches, leg.cut, 0], out.pieces[batches, leg.cut, 1] = (
                    kept,
                    kept + count,
                )
                kept = copy_out(leg.depth + 1, batch, out.kept, kept)
        name_suspects(doubts, batch, out.notes)
        batches += 1
    return onward
