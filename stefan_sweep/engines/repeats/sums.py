"""The weighted sums of one block of a rung, which `engines/rungs.py` describes.

A repeat's value is a figure of its loss on the finest mesh, less that on any coarser one.
"""

import math
from itertools import islice
from typing import Any

import numpy as np

from stefan_sweep.engines import costs, rungs
from stefan_sweep.engines.repeats import lines
from stefan_sweep.engines.repeats.systems import Systems
from stefan_sweep.engines.repeats.tilted import TiltedSystems, at_periods, weights
from stefan_sweep.engines.rungs import PERIODS, TAIL_LEVELS, Sums
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.risks import tranche_loss
from stefan_sweep.model.simulation import Result, Simulation

# So many batches are summed together, which spreads the cost of the many columns.
_BATCHES_AT_ONCE = 8


def run(simulation: Simulation) -> Result:
    """Compute a block. Its result's `loss` is the plain mean on its finest mesh, tilts and all.

    A rung's first block also has the loss of the probe on that mesh.
    """
    numbers, rung, diagnostics = (
        simulation.repeats.numbers,
        simulation.repeats.rung,
        dict[str, Any](),
    )
    assert rung
    systems, places = TiltedSystems(simulation, diagnostics), np.arange(len(numbers))
    tilts, columns = np.roll(rung.tilts, 1 - numbers[0], axis=0), rungs.columns(simulation)
    sums, total = np.zeros((len(Sums._fields), sum(each.size for each in columns))), 0.0
    batches = systems.batches(places, tilts)
    while some := list(islice(batches, _BATCHES_AT_ONCE)):
        losses = np.concatenate([each.losses for each in some], axis=1)
        weight = weights(np.concatenate([each.steps for each in some]), tilts)
        sums += _of_losses(simulation, losses, weight)
        total += losses[-1].sum(axis=0)
    if spacing := costs.line_spacing(simulation):
        chosen, levels = places[(places + numbers[0]) % spacing == 0], simulation.risks.levels
        chances = lines.chances(systems, chosen, np.array(rung.line), np.array(levels))
        sums[:, columns.levels] = _of_values(chances, np.ones(len(chosen)))
    arrays = {rungs.SUMS: sums}
    if numbers[0] == 1:
        probe = Systems(rungs.probe(systems.meshes[-1].simulation), {})
        arrays[rungs.PROBE] = at_periods(probe.run(np.ones(1, np.int64))[0])[0]
    t = np.linspace(0, simulation.problem.horizon, PERIODS + 1)
    return Result(t, np.divide(total, len(numbers)), None, diagnostics, arrays)


def _of_losses(simulation: Simulation, losses: Floats, weight: Floats) -> Floats:
    """The sums for all columns, from losses of shape (mesh, repeat, time)."""
    risks, curves, final = simulation.risks, losses.transpose(0, 2, 1).copy(), losses[..., -1]
    among = rungs.quantile_losses(simulation)
    parts = [
        _of_values(curves, weight),
        *(_of_values(tranche_loss(curves, *bounds), weight) for bounds in risks.tranche_bounds),
        _of_values(final[:, None] ** 2, weight),
        *(_Gaps(final, weight, np.array(x)).reached() for x in (risks.levels, TAIL_LEVELS)),
    ]
    if len(among):
        gaps = _Gaps(final, weight, among)
        parts += [gaps.reached(), gaps.excess()]
    return np.concatenate(parts, axis=1)


def _with_weights(weight: Floats, *sums: Floats) -> Floats:
    return np.array(np.broadcast_arrays(len(weight), weight.sum(), (weight**2).sum(), *sums))


def _of_values(values: Floats, weight: Floats) -> Floats:
    """The sums for figures of shape (mesh, column, repeat)."""
    y = (values[1] - values[0] if len(values) > 1 else values[0]) * weight
    squares = y * y
    wy, fourths = np.einsum("cr,r->c", y, weight), np.einsum("cr,cr->c", squares, squares)
    return _with_weights(weight, y.sum(axis=1), wy, squares.sum(axis=1), fourths)


class _Gaps:
    """The sums at many rising levels x, in a time that does not grow with their number.

    A repeat's *gap* runs from its smaller final loss to its larger. With one mesh it has no lower
    end. Whether x is reached differs between the meshes just where x lies in that gap.
    """

    def __init__(self, final: Floats, weight: Floats, x: Floats) -> None:
        is_pair, self._x, self._weight = len(final) > 1, x, weight
        self._high, self._width = final.max(axis=0), np.ptp(final, axis=0)
        self._signed = weight * np.sign(final[1] - final[0]) if is_pair else weight
        self._upper = x.searchsorted(self._high, "right")
        self._lower = x.searchsorted(final.min(axis=0), "right") if is_pair else 0 * self._upper

    def _up_to(self, ends: np.ndarray, values: Floats) -> Floats:
        """At each x, the sum over the repeats whose end is x or more. Small terms come first."""
        return np.bincount(ends, values, len(self._x) + 1)[:0:-1].cumsum()[::-1]

    def _in_gap(self, values: Floats) -> Floats:
        """At each x, the sum over the repeats in whose gap it lies."""
        values = values * (self._upper > self._lower)
        above = self._up_to(self._upper, values)
        found = above - self._up_to(self._lower, values)
        return np.where(np.abs(found) > 1e-12 * np.abs(above), found, 0)  # the rest is rounding

    def reached(self) -> Floats:
        w, signed = self._weight, self._signed
        return _with_weights(w, *map(self._in_gap, (signed, w * signed, w**2, w**4)))

    def excess(self) -> Floats:
        w, signed = self._weight, self._signed
        terms = (signed, 1), (w * signed, 1), (w**2, 2), (w**4, 4)
        return _with_weights(w, *(self._of_excess(*term) for term in terms))

    def _of_excess(self, factors: Floats, power: int) -> Floats:
        """The sum of the factors times a power of the length of the gap above x."""
        found = self._up_to(self._lower, factors * self._width**power)
        for k in range(power + 1):  # (high − x)^power, multiplied out
            in_gap = self._in_gap(factors * self._high**k)
            found += math.comb(power, k) * (-self._x) ** (power - k) * in_gap
        return found
