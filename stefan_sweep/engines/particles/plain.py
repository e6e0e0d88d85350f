"""The particle scheme in plain NumPy: every particle takes every step. Read this first.

The rest of this package gets the same counts, from the same paths, and skips most of the work.
"""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from stefan_sweep.engines.particles import tree
from stefan_sweep.engines.particles.randomness import draw_for_all
from stefan_sweep.engines.particles.starts import start_table
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.front import next_delayed_loss
from stefan_sweep.model.schemes import SCHEMES
from stefan_sweep.model.simulation import Result, Simulation


def run(simulation: Simulation) -> Result:
    problem, scheme = simulation.problem, SCHEMES[simulation.scheme]
    t, (known, gains) = problem.front.variance * simulation.mesh_times(), simulation.forcing()
    seed, count, n = simulation.seed, simulation.particles, len(t) - 1
    assert seed is not None and count

    def normals(key: int) -> Floats:
        return draw_for_all(seed, key, count)[1]

    def between(left: Floats, right: Floats, start: int, cut: int, end: int, z: Floats) -> Floats:
        """The Brownian bridge at t[cut]."""
        weight = (t[cut] - t[start]) / (t[end] - t[start]) if t[cut] > t[start] else 0
        return left + weight * (right - left) + np.sqrt(weight * (t[end] - t[cut])) * z

    def lowest(node: tree.Node, left: Floats, right: Floats) -> Iterator[Floats]:
        """For each step of the node, the point of X + Λ that the scheme tests."""
        if node.end - node.start > 1:
            z, cuts = normals(node.key), tree.cuts(node, n)
            middle = between(left, right, *cuts[::2], z[0])
            early = between(left, middle, *cuts[:3], z[1])
            late = between(middle, right, *cuts[2:], z[2])
            points = left, early, middle, late, right
            for k, child in enumerate(tree.children(node, n)):
                yield from lowest(child, points[k], points[k + 1])
        elif node.end > node.start and scheme.bridge:
            right = right - (known[node.end] - known[node.start])  # seen from the moving front
            depth = (normals(node.key)[:2] ** 2).sum(0) * (t[node.end] - t[node.start])
            yield (left + right - np.sqrt((right - left) ** 2 + depth)) / 2
        elif node.end > node.start:
            yield right

    # Four particles share a call for their starts, and four blocks share one for their increments.
    words = draw_for_all(seed, tree.START_KEY, count // 4 + 1)[0].T.ravel()[:count]
    x = np.interp(words + 0.5, *start_table(problem.density).knots.T[:2])
    delayed, lost = 0.0, x < problem.initial_front
    loss = [lost.mean()] * (1 + scheme.lag)
    groups = (zip(tree.children(g, n), normals(g.key), strict=True) for g in tree.groups(n))
    for block, z in chain.from_iterable(groups):
        left, x = x, x + np.sqrt(t[block.end] - t[block.start]) * z
        for step, point in enumerate(lowest(block, left, x), block.start):
            m = step if scheme.bridge else step + 1  # when the front is taken
            before, is_over = delayed, False
            while not is_over:
                delayed = next_delayed_loss(before, gains[m], felt := lost.mean())
                lost |= point < problem.front.scalar_push(delayed) + known[m]
                is_over = not scheme.implicit or lost.mean() == felt
            loss.append(lost.mean())
    return Result(simulation.mesh_times(), np.array(loss[: n + 1]))
