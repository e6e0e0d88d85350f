"""The particle scheme in plain NumPy: every particle takes every step. Read this first.

A particle's path is its start plus its own Brownian motion, and it is lost once that falls below
the front Λ = α·G(H) + shift. G is the feedback law, and the external shift is known beforehand.
In each step the delayed loss H makes up a share of its gap to the loss, the *delay weight*.

The plain scheme tests the end of a step, and reports the count with a *lag* of one step. The bridge
scheme tests the step's lowest point. The implicit one repeats its test until no more are lost.

Paths are drawn from a tree: segments of the mesh take independent increments, and the Brownian
bridge splits each in four until single steps remain. A node's *key* selects its random numbers.
The rest of this package gets the same counts, from the same paths, and skips most of the work.
docs/methods.md, "The scheme", has the formulas.
"""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from stefan_sweep.engines.particles import tree
from stefan_sweep.engines.randomness import draw_for_all, start_table
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.front import next_delayed_loss
from stefan_sweep.model.schemes import SCHEMES
from stefan_sweep.model.simulation import Result, Simulation


def run(simulation: Simulation) -> Result:
    """Compute the loss at the mesh times. Within, all arrays of positions have the shape (N,)."""
    problem, scheme = simulation.problem, SCHEMES[simulation.scheme]
    # Time is measured by the variance that a particle's own motion has gained.
    t = problem.front.variance * simulation.mesh_times()
    shift, delay_weights = simulation.forcing()
    seed, count, n = simulation.seed, simulation.particles, len(t) - 1
    assert seed is not None and count

    def normals(key: int) -> Floats:
        return draw_for_all(seed, key, count).normals

    def between(left: Floats, right: Floats, start: int, cut: int, end: int, z: Floats) -> Floats:
        """Draw the Brownian bridge at t[cut], from its ends at t[start] and t[end]."""
        weight = (t[cut] - t[start]) / (t[end] - t[start]) if t[cut] > t[start] else 0
        return left + weight * (right - left) + np.sqrt(weight * (t[end] - t[cut])) * z

    def tested_points(node: tree.Node, left: Floats, right: Floats) -> Iterator[Floats]:
        """Yield, for each step of the node, the point that the scheme compares with the front."""
        if node.end - node.start > 1:
            z, cuts = normals(node.key), tree.cuts(node, n)
            middle = between(left, right, *cuts[::2], z[0])
            early = between(left, middle, *cuts[:3], z[1])
            late = between(middle, right, *cuts[2:], z[2])
            points = left, early, middle, late, right
            for k, child in enumerate(tree.children(node, n)):
                yield from tested_points(child, points[k], points[k + 1])
        elif node.end > node.start and scheme.bridge:
            # The step's minimum, as seen from the moving front. z₀² + z₁² is −2·log(uniform).
            right = right - (shift[node.end] - shift[node.start])
            dip = (normals(node.key)[:2] ** 2).sum(0) * (t[node.end] - t[node.start])
            yield (left + right - np.sqrt((right - left) ** 2 + dip)) / 2
        elif node.end > node.start:
            yield right

    # One call of the generator gives four particles their starts, or four segments an increment.
    words = draw_for_all(seed, tree.START_KEY, count // 4 + 1).words.T.ravel()[:count]
    x = np.interp(words + 0.5, *start_table(problem.density).knots.T[:2])
    delayed, lost = 0.0, x < problem.initial_front
    counts = [np.count_nonzero(lost)] * (1 + scheme.lag)
    roots = (zip(tree.children(r, n), normals(r.key), strict=True) for r in tree.roots(n))
    for segment, z in chain.from_iterable(roots):
        left, x = x, x + np.sqrt(t[segment.end] - t[segment.start]) * z
        for step, point in enumerate(tested_points(segment, left, x), segment.start):
            m = step if scheme.bridge else step + 1  # the mesh index at which the front is taken
            before, so_far, is_over = delayed, counts[-1], False
            while not is_over:
                delayed = next_delayed_loss(before, delay_weights[m], so_far / count)
                lost |= point < problem.front.scalar_push(delayed) + shift[m]
                last, so_far = so_far, np.count_nonzero(lost)
                is_over = not scheme.implicit or so_far == last
            counts.append(so_far)
    return Result(simulation.mesh_times(), np.array(counts[: n + 1]) / count)
