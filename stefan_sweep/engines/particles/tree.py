"""The Brownian tree from which each path is drawn: its shape, and when a node may be skipped.

**Shape.** A node is a range of steps. Its five *cuts* are the mesh indices that bound its four
children. Let the mesh have n = b·2^p steps, with b odd. It is divided into min(b, 25) *segments*,
which take independent increments. Four segments in a row are the children of one *root*. A segment,
and each node below it, is halved twice by the Brownian bridge: at whole multiples of 2^p steps
while it has several. A node's *key*, which selects its random numbers, names its position in the
tree. That does not depend on p, so meshes n and 2n see the same path.

**Skipping.** Let a node's bridge have the variance h, and ends that lie d₀ and d₁ above a line. It
touches the line with the chance exp(−2·d₀·d₁/h). The node is skipped if 2·d₀·d₁/h passes a
*threshold* c, for a line above the front. Such a test misleads with a chance below e^−c, whatever
the front and whatever was drawn before. The tests are counted, and the k-th is allowed the chance
R·J/(J + k)². These sum to less than R, however many there are. Each range of particles has its own
R and J, in proportion to its size. So the chance that a run misjudges even one particle is below
RISK. See docs/methods.md, "particles".
"""

import math
from bisect import bisect_right
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from stefan_sweep.engines.compiled import inline

MOST_SEGMENTS = 25
MOST_ROOTS = -(-MOST_SEGMENTS // 4)
# Enough levels for the largest mesh, as one segment.
MOST_LEVELS = 15

# The keys of the starting positions, of the first root, and of the first segment.
START_KEY, _FIRST_ROOT_KEY, _FIRST_SEGMENT_KEY = 0, 1, 32

RISK = 1e-6
# This share of the risk goes to ignoring particles that start far away, and the rest, R, to nodes.
_RISK_OF_FAR_STARTS = 0.1
# J for one particle. Any is sound, and the least work is done if it is about the number of tests.
_EXPECTED_TESTS = 60

# An array of one record: R and J, the tests so far, and the c that serves up to `valid_until`.
RiskBudget: TypeAlias = NDArray[np.void]
_BUDGET = np.dtype([(k, float) for k in ("risk", "expected", "tests", "valid_until", "threshold")])


class Node(NamedTuple):
    """The steps from mesh index `start` to `end`, and the key of their random numbers."""

    start: int
    end: int
    key: int


@register_jitable
def _segment_start(segment: int, n: int) -> int:
    unit = n & -n  # 2^p
    count = min(n // unit, MOST_SEGMENTS)
    return n // unit * min(segment, count) // count * unit


def roots(n: int) -> list[Node]:
    """List the roots of a mesh of n steps, in the order of time."""
    ends = [_segment_start(4 * k, n) for k in range(MOST_ROOTS + 1)]
    return [Node(ends[k], ends[k + 1], _FIRST_ROOT_KEY + k) for k in range(ends.index(n))]


@register_jitable
def is_root(node: Node) -> bool:
    return node.key < _FIRST_SEGMENT_KEY


@register_jitable
def _middle(start: int, end: int, n: int) -> int:
    unit, half = n & -n, (end - start) >> 1
    return start + (half & -unit if half >= unit else half)


@register_jitable
def cuts(node: Node, n: int) -> tuple[int, int, int, int, int]:
    """Find the mesh indices that bound a node's four children. Some children may be empty."""
    start, end, key = node
    if is_root(node):
        first = 4 * (key - _FIRST_ROOT_KEY)
        early, middle = _segment_start(first + 1, n), _segment_start(first + 2, n)
        return start, early, middle, _segment_start(first + 3, n), end
    middle = _middle(start, end, n)
    return start, _middle(start, middle, n), middle, _middle(middle, end, n), end


@register_jitable
def child_key(node: Node, k: int) -> int:
    """Find the key of child k. It equals k modulo 4."""
    if is_root(node):
        return _FIRST_SEGMENT_KEY + 4 * (node.key - _FIRST_ROOT_KEY) + k
    return 4 * node.key + k


def children(node: Node, n: int) -> list[Node]:
    ends = cuts(node, n)
    return [Node(ends[k], ends[k + 1], child_key(node, k)) for k in range(4)]


@lru_cache(maxsize=4)
def nodes_holding(step: int, n: int) -> tuple[Node, ...]:
    """List the nodes that hold a step, from its root down to the step alone."""
    nodes = [node := next(root for root in roots(n) if step < root.end)]
    while is_root(node) or node.end - node.start > 1:
        ends = cuts(node, n)
        k = bisect_right(ends, step) - 1
        nodes.append(node := Node(ends[k], ends[k + 1], child_key(node, k)))
    return tuple(nodes)


def new_budget(size: int, particles: int) -> RiskBudget:
    """Give so many of a run's particles their part of the risk, in proportion."""
    risk = RISK * (1 - _RISK_OF_FAR_STARTS) * size / particles
    return np.array([(risk, _EXPECTED_TESTS * size, 0, 0, 0)], _BUDGET)


@inline
def threshold_for(budgets: RiskBudget, tests: int) -> float:
    """Count so many more tests, and return their threshold c = log((J + k)²/(J·R)).

    k is taken a little ahead of the count, so that the logarithm is seldom computed.
    """
    budget = budgets[0]
    budget.tests += tests
    if budget.tests > budget.valid_until:
        budget.valid_until = k = budget.tests + budget.expected / 64
        budget.threshold = math.log((budget.expected + k) ** 2 / budget.expected / budget.risk)
    return budget.threshold


@inline
def normal_bound(threshold: float) -> float:
    """Find a z that a standard normal exceeds with a chance below e^−threshold.

    By Mills's ratio the chance is below e^(−z²/2)/(z·√(2π)). With z > 5 the divisor passes e^2.5.
    """
    return math.sqrt(2 * max(threshold - 2.5, 0))


def largest_fall(particles: int, variance: float) -> float:
    """Bound how far any particle falls below its start, until its motion has this variance.

    One falls by d with a chance below exp(−d²/(2·variance)). The bound is used once for each root.
    """
    exponent = math.log(particles * MOST_ROOTS / RISK / _RISK_OF_FAR_STARTS)
    return math.sqrt(2 * variance * max(exponent, 0))
