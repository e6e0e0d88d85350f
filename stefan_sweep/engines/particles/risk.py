"""When a part of a path may be skipped, so that a run misjudges anyone with a chance below RISK.

Given its ends, a node's bridge has 2·d0·d1/h exponentially distributed, where d0 and d1 are the
heights of the ends above its minimum and h is its duration. So a test that allows for values up
to c misleads with chance e^−c, whatever the front and whatever was drawn before. Only the nodes
that are tested can mislead. They are counted, and the k-th is allowed the chance
R·K/(K + k)². These sum to less than R, however many there are.
"""

import math
from typing import Any

import numpy as np

from stefan_sweep.engines.compiled import inline
from stefan_sweep.engines.particles import tree

RISK = 1e-6
# The sleepers have this share of it, and the nodes the rest.
_ASLEEP = 0.1
# K for one particle. Any is sound, and the least work is done if it is about the number tested.
_USUAL_NODES = 60

_LEDGER = np.dtype([(name, float) for name in ("risk", "usual", "tested", "covered", "caution")])


def new_ledger(size: int, particles: int) -> Any:
    """A chunk has a part of the risk in proportion to its size."""
    return np.array(
        [(RISK * (1 - _ASLEEP) * size / particles, _USUAL_NODES * size, 0, 0, 0)], _LEDGER
    )


@inline
def charge(ledgers: Any, nodes: int) -> float:
    """The c with which to test so many more nodes. It never falls."""
    ledger = ledgers[0]
    ledger.tested += nodes
    if ledger.tested > ledger.covered:
        ledger.covered = ledger.tested + ledger.usual / 64
        ledger.caution = math.log((ledger.usual + ledger.covered) ** 2 / ledger.usual / ledger.risk)
    return ledger.caution


@inline
def deviations(caution: float) -> float:
    """A normal exceeds this z with a chance below e^−caution.

    By Mills's ratio it is below e^(−z²/2)/(z·√(2π)), and with z > 5 the divisor passes e^2.5.
    """
    return math.sqrt(2 * max(caution - 2.5, 0))


def sleeping_reach(particles: int, duration: float) -> float:
    """How far any particle may fall from its start, by the end of a group at this time."""
    return math.sqrt(2 * duration * max(math.log(particles * tree.MOST_GROUPS / RISK / _ASLEEP), 0))
