"""The shape of the Brownian tree.

Write n = b·2^k with b odd. The mesh is cut into at most 25 blocks, which take independent
increments, four to a group. A block, and each node below it, is cut into four by the Brownian
bridge: between whole multiples of 2^k steps while it has several, then in halves. Keys name places
in the tree, so they do not depend on k, and meshes n and 2n see the same path.
"""

from bisect import bisect_right
from functools import lru_cache
from typing import NamedTuple

from numba.extending import register_jitable

MOST_BLOCKS = 25
MOST_GROUPS = -(-MOST_BLOCKS // 4)
# Enough levels for the largest mesh, as one block.
DEEPEST = 15

START_KEY = 0
_GROUP_KEYS = 1
_BLOCK_KEYS = 32


class Node(NamedTuple):
    """The steps from mesh index `start` to `end`."""

    start: int
    end: int
    key: int


@register_jitable
def _block_start(block: int, n: int) -> int:
    unit = n & -n
    count = min(n // unit, MOST_BLOCKS)
    return n // unit * min(block, count) // count * unit


def groups(n: int) -> list[Node]:
    ends = [_block_start(4 * k, n) for k in range(MOST_GROUPS + 1)]
    return [Node(ends[k], ends[k + 1], _GROUP_KEYS + k) for k in range(ends.index(n))]


@register_jitable
def is_group(node: Node) -> bool:
    return node.key < _BLOCK_KEYS


@register_jitable
def _halve(start: int, end: int, n: int) -> int:
    unit, half = n & -n, (end - start) >> 1
    return start + (half & -unit if half >= unit else half)


@register_jitable
def cuts(node: Node, n: int) -> tuple[int, int, int, int, int]:
    """The ends of the four children. A node of under four steps has empty ones."""
    if is_group(node):
        first = 4 * (node.key - _GROUP_KEYS)
        early, middle = _block_start(first + 1, n), _block_start(first + 2, n)
        return node.start, early, middle, _block_start(first + 3, n), node.end
    middle = _halve(node.start, node.end, n)
    return node.start, _halve(node.start, middle, n), middle, _halve(middle, node.end, n), node.end


@register_jitable
def child_key(node: Node, k: int) -> int:
    return (_BLOCK_KEYS + 4 * (node.key - _GROUP_KEYS) if is_group(node) else 4 * node.key) + k


def children(node: Node, n: int) -> list[Node]:
    ends = cuts(node, n)
    return [Node(ends[k], ends[k + 1], child_key(node, k)) for k in range(4)]


@lru_cache(maxsize=4)
def lineage(group: Node, step: int, n: int) -> tuple[Node, ...]:
    """The nodes that hold this step, from its group down to the step alone."""
    nodes = [node := group]
    while is_group(node) or node.end - node.start > 1:
        ends = cuts(node, n)
        k = bisect_right(ends, step) - 1
        nodes.append(node := Node(ends[k], ends[k + 1], child_key(node, k)))
    return tuple(nodes)
