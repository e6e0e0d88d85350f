"""The shape of the Brownian tree.

Write n = b·2^k with b odd. The mesh is cut into at most 25 blocks, which take independent
increments. A node is cut into four by the Brownian bridge: between whole multiples of 2^k steps
while it has several, then in halves. Keys name places in the tree, so they do not depend on k,
and meshes n and 2n see the same path.
"""

from typing import NamedTuple

from numba.extending import register_jitable

MOST_BLOCKS = 25
# Enough levels for the largest mesh, as one block.
DEEPEST = 14

START_KEY = 0
INCREMENT_KEYS = 1  # one for every four blocks
_BLOCK_KEYS = 32


class Node(NamedTuple):
    """The steps from mesh index `start` to `end`."""

    start: int
    end: int
    key: int


def blocks(n: int) -> list[Node]:
    unit = n & -n
    count = min(n // unit, MOST_BLOCKS)
    cuts = [n // unit * k // count * unit for k in range(count + 1)]
    return [Node(cuts[k], cuts[k + 1], _BLOCK_KEYS + k) for k in range(count)]


@register_jitable
def _halve(start: int, end: int, n: int) -> int:
    unit, half = n & -n, (end - start) >> 1
    return start + (half & -unit if half >= unit else half)


@register_jitable
def cuts(node: Node, n: int) -> tuple[int, int, int, int, int]:
    """The ends of the four children. A node of under four steps has empty ones."""
    middle = _halve(node.start, node.end, n)
    return node.start, _halve(node.start, middle, n), middle, _halve(middle, node.end, n), node.end


@register_jitable
def child_key(node: Node, k: int) -> int:
    return 4 * node.key + k


@register_jitable
def child(node: Node, k: int, n: int) -> Node:
    ends = cuts(node, n)
    return Node(ends[k], ends[k + 1], child_key(node, k))


@register_jitable
def child_holding(node: Node, step: int, n: int) -> int:
    ends = cuts(node, n)
    return int(step >= ends[1]) + int(step >= ends[2]) + int(step >= ends[3])


def lineage(block: Node, step: int, n: int) -> list[Node]:
    """The nodes that hold this step, from its block down to the step alone."""
    nodes = [block]
    while nodes[-1].end - nodes[-1].start > 1:
        nodes.append(child(nodes[-1], child_holding(nodes[-1], step, n), n))
    return nodes
