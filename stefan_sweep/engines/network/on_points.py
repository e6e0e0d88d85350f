"""Neurons with N = ∞: each group's density as masses at points, which every step lays out anew.

After a step with the standard deviation s, the density is Σ_j w_j·φ((x − y_j)/s)/s, for masses w_j
at the points y_j where the step would have ended without its noise. So the step catches
Σ_j w_j·Φ((barrier − y_j)/s). The next order then

1. evaluates that density at evenly spaced points, which becomes their masses,
2. parts these at the barrier, by the cut weights of `grid/even.py`,
3. moves the caught part by the reset, or lets those back whose rest is over, and
4. takes each point to where its own step would end without noise.

Nothing is kept of the past, so a run may be of any length. See docs/methods.md, "Neurons".
"""

import math

import numpy as np

from stefan_sweep.basics.errors import InputError
from stefan_sweep.engines import costs, simd
from stefan_sweep.engines.compiled import Int64s, helper, kernel
from stefan_sweep.engines.grid import even, panels
from stefan_sweep.engines.grid.start import Distribution
from stefan_sweep.engines.network.coupling import (
    Coupling,
    Record,
    Records,
    known_steps,
    order_more,
    order_step,
)
from stefan_sweep.engines.simd import LANES
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.simulation import Simulation

# The points for each standard deviation of the shorter of two steps. The error is about 1e-11.
_POINTS_PER_SD = 3.0
_REACH = panels.REACH
# The share of each point's mass that survives, for the points around a barrier midway between two.
_SURVIVING = even.cut_polynomials(even.FINE._replace(points_per_sd=_POINTS_PER_SD))[-even.STENCIL :]
_LANES = np.arange(float(LANES))
# Points with less mass are dropped from the two ends. The lower decides the rarest spikes.
_LEAST_BELOW, _LEAST_ABOVE = 1e-40, 1e-17
# The rows of an array of point masses.
_POSITION, _MASS = 0, 1


class OnPoints:
    """The population of the engine grid. Group g has the point masses in columns ends[g:g + 2]."""

    def __init__(self, simulation: Simulation) -> None:
        self._simulation, self._members = simulation, simulation.problem.network.members
        self._resets = np.array([(k.reset or 0.0, k.refractory) for k in self._members])

    def start(self, pushes: Floats) -> Floats:
        first_step = known_steps(self._simulation, self._simulation.mesh_times(), 1, 2)[0]
        self._starts, self._sds, found = [], np.empty(0), []
        for member, push, step in zip(self._members, pushes.tolist(), first_step, strict=True):
            start = Distribution(push, member.density.cdf, member.density.breakpoints)
            self._starts.append(start)
            sd = math.sqrt(step["own_variance"])
            low, high = np.maximum(costs.range_of_starts(member.density), push) - push
            if not (high - low) / sd < costs.MOST_POINTS / panels.ORDER:
                if math.isfinite(push):
                    raise _too_wide()
                low = high = 0.0
            on_panels = start.project(min(push, 1e300), max(low - sd, 0.0), high + sd, sd)
            found.append(np.array(panels.as_point_masses(on_panels)))
        self._points = np.concatenate(found, axis=1)
        self._ends = np.cumsum([0, *(each.shape[1] for each in found)])
        pairs = zip(self._members, pushes.tolist(), strict=True)
        return np.array([float(member.density.cdf(push)) for member, push in pairs])

    def take(self, coupling: Coupling, steps: Records, noise: Floats, first: int) -> None:
        self._points = _take_steps(
            self._points, self._ends, self._resets, coupling, steps, noise, first
        )
        self._sds = coupling.orders["sd"].copy()
        if self._ends[0] < 0:
            raise _too_wide()

    def mass_below(self, edges: Floats) -> Floats:
        if not len(self._sds):  # no step has been taken
            pairs = zip(self._starts, edges, strict=True)
            return np.array([start.mass_up_to(x + start.front) for start, x in pairs])
        groups = np.split(self._points, self._ends[1:-1], axis=1)
        rows = zip(map(np.ascontiguousarray, groups), self._sds, edges, strict=True)
        return np.array([[_mass_below(own, sd, x) for x in xs] for own, sd, xs in rows])


def _too_wide() -> InputError:
    return InputError(
        f"The particles spread over more than {costs.MOST_POINTS / panels.ORDER:,.0f} standard "
        "deviations of one step, which is too wide for the grid. Use longer steps, more "
        "volatility or a narrower density, or the engine particles."
    )


@kernel
def _mass_below(points: Floats, sd: float, x: float) -> float:
    """Compute Σ mass·Φ((x − position)/sd)."""
    total = 0.0
    for j in range(points.shape[1]):
        z = (points[_POSITION, j] - x) / sd
        if z < 9:
            total += points[_MASS, j] * (math.erfc(z / math.sqrt(2)) / 2 if z > -9 else 1.0)
    return max(total, 0.0)


@helper
def _diffused(points: Floats, sd: float, barrier: float, spacing: float, floor: float) -> Floats:
    """Lay out the density after a step on new points, with the barrier midway between two.

    Masses below the `floor` are left out. It returns a single row if the points would be too many.
    """
    low, high = np.inf, -np.inf
    for y in points[_POSITION]:
        if floor < y < np.inf:
            low, high = min(low, y), max(high, y)
    if low > high:
        return np.zeros((2, 0))
    reach = _REACH * sd / spacing
    first = np.floor((low - barrier) / spacing - reach) - 0.5
    if not (high - low) / spacing + 2 * reach < costs.MOST_POINTS:
        return np.zeros((1, 0))
    found = np.zeros((2, LANES * int(((high - low) / spacing + 2 * reach + 2) / LANES + 2)))
    masses, step = found[_MASS], spacing / sd
    lanes = simd.load(_LANES, 0, LANES) * step
    for j in range(points.shape[1]):
        if floor < points[_POSITION, j] < np.inf:
            centre = (points[_POSITION, j] - barrier) / spacing - first
            height = points[_MASS, j] * step / math.sqrt(2 * math.pi)
            for i in range(int(centre - reach) // LANES * LANES, int(centre + reach) + 1, LANES):
                z = lanes + (i - centre) * step
                simd.store(masses, i, simd.load(masses, i, LANES) + simd.gaussian(z * z) * height)
    for i in range(len(masses)):
        found[_POSITION, i] = barrier + (first + i) * spacing
    return found


@helper
def _settled(points: Floats, order: Record, reset: float, rests: bool) -> Floats:
    """Deal with those whom the last order caught, but for any that rest. Leaves a column free."""
    sd, barrier, keeps = order.last_sd, order.last_barrier, reset > 0 and not rests
    spacing = min(sd, order.sd / order.decay) / _POINTS_PER_SD
    points = _diffused(points, sd, barrier, spacing, -np.inf if keeps else barrier - 9 * sd)
    if len(points) < 2:
        return points
    first, end = 0, points.shape[1]
    while first < end and abs(points[_MASS, first]) < _LEAST_BELOW:
        first += 1
    while first < end and abs(points[_MASS, end - 1]) < _LEAST_ABOVE:
        end -= 1
    found, count = np.zeros((2, 2 * (end - first) + 1)), 0
    for i in range(first, end):
        x, mass = points[_POSITION, i], points[_MASS, i]
        place = (x - barrier) / spacing + len(_SURVIVING) / 2
        share = 0.0 if place < 0 else 1.0 if place >= len(_SURVIVING) else _SURVIVING[int(place)]
        if share:
            found[_POSITION, count], found[_MASS, count] = x, share * mass
            count += 1
        if keeps and share != 1:
            found[_POSITION, count], found[_MASS, count] = x + reset, (1 - share) * mass
            count += 1
    return found[:, : count + 1].copy()


@helper
def _obey(points: Floats, reset: float, rests: bool, coupling: Coupling, g: int, m: int) -> Floats:
    """Carry out a group's order in step m, and return its new point masses."""
    order, caught = coupling.orders[g], coupling.caught[g]
    if m > 1:
        points = _settled(points, order, reset, rests)
        if len(points) < 2:
            return points
        woken = resting = 0.0
        if rests:
            back = caught[max(order.rested, 0)]
            woken, resting = back - caught[max(order.last_rested, 0)], caught[m - 1] - back
        # Without this, the quadrature's error in the mass would add up over a long run.
        mass = points[_MASS].sum()
        scale = max(1 - resting - woken, 0.0) / mass if reset and mass > 1e-3 else 1.0
        for j in range(points.shape[1]):
            points[_MASS, j] *= scale
        if woken:
            points[_POSITION, -1], points[_MASS, -1] = reset, woken
        else:
            points = points[:, :-1].copy()
    for j in range(points.shape[1]):
        points[_POSITION, j] = points[_POSITION, j] * order.decay + (order.move - order.push)
    loss = coupling.loss[g] + _mass_below(points, order.sd, order.barrier)
    coupling.loss[g] = loss if reset else min(loss, 1.0)
    return points


@kernel
def _take_steps(
    points: Floats, ends: Int64s, resets: Floats, coupling: Coupling, steps: Records, noise: Floats,
    first: int,
) -> Floats:  # fmt: skip
    """Do as `take_steps` does, and return the new points. ends[0] is −1 if they got too many.

    `resets` has each group's reset, or 0, and its refractory period.
    """
    groups = [points[:, ends[g] : ends[g + 1]].copy() for g in range(len(resets))]
    for k in range(len(steps)):
        if not order_step(coupling, steps[k], noise[k], first + k):
            break
        for g in range(len(groups)):
            groups[g] = _obey(groups[g], resets[g, 0], resets[g, 1] > 0, coupling, g, first + k)
            if len(groups[g]) < 2:
                ends[0] = -1
                return points
        order_more(coupling, steps[k], first + k, simd.index(0))
    for g in range(len(groups)):
        ends[g + 1] = ends[g] + groups[g].shape[1]
    points = np.empty((2, ends[-1]))
    for g in range(len(groups)):
        for row in range(2):
            for j in range(groups[g].shape[1]):
                points[row, ends[g] + j] = groups[g][row, j]
    return points
