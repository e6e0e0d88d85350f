"""The survivors' density, carried along a given front at a constant mean cost for each step.

Positions are those of the fixed frame, in which a particle is a Brownian motion and the front
moves. Times are on the clock on which that motion has unit variance. In a time Δ no particle moves
further than REACH·√Δ, to rounding. A density is an array of *panels*, intervals on which it is a
polynomial. The front cuts it off at the end of each step. In the *bridge scheme* it also absorbs
the paths that touch it within a step, during which it is a straight `Line`.

A step needs the density only within that reach of the front. Further out, no path has come near
the front for some time, so the density there is an older one after a single free Brownian step.
So the past is kept as a stack of *snapshots*, each younger and narrower than the one below it, with
the *start*, the distribution at the first time, at the bottom. At the time t, a snapshot from the
time s gives the density at x if

    (the front's highest position since s) + REACH·√(t − s) ≤ x ≤ (its right end) − REACH·√(t − s).

The youngest gives it down to the front. Snapshots are renewed like the digits of a counter, the
wide ones seldom. See docs/methods.md, "Snapshots".

Much of a step's time goes to this file, so it compares by hand where `min` would be a call.
"""

import math
from copy import copy
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from stefan_sweep.basics.errors import InputError
from stefan_sweep.engines.grid import panels
from stefan_sweep.engines.grid.front_peaks import FrontPeaks
from stefan_sweep.engines.grid.panels import AT_ORIGIN, NO_PANELS, REACH, Line, mass_ending_below
from stefan_sweep.engines.grid.start import Distribution
from stefan_sweep.model.densities import Floats

# Three lengths, in standard deviations of a particle's motion since the start.
_RESOLVED_WIDTH = 4e4  # further from the front, `distribution` leaves the diffusion out
_LARGEST_WIDTH = 4e6  # a wider snapshot would take too much memory
_FAR_MOVE = 500  # a front that goes further beyond its highest position makes a *far move*
# A step that is so many times as long as all before it has a reach of half the resolved width.
_LONG_STEP = (_RESOLVED_WIDTH / (2 * REACH)) ** 2


class MassBelow(NamedTuple):
    """The mass below a position, and the density there, which is its derivative."""

    mass: float
    density: float


@dataclass(slots=True, eq=False)
class Snapshot:
    """The `density` at one time, at the distances from 0 to `width` right of its `origin`.

    The origin is the front, or the lowest survivor if the front has fallen out of reach of all.
    `highest` is the highest origin since. In the bridge scheme, `line` is the front during the
    step to this time, measured from the origin before.
    """

    time: float
    origin: float
    width: float
    density: Floats
    line: Line | None = None
    highest: float = -math.inf


class Survivors:
    """The density of the paths that the front has not caught.

    A step is `prepare`, then `catch_touching` for the bridge scheme, and then `advance`.
    The present snapshot is not on the stack, and is widened only when it is needed.
    """

    def __init__(self, start: Distribution, front: float) -> None:
        self._touched, self._front = 0.0, front
        self._start_from(start, 0.0, front)

    def _start_from(self, start: Distribution, time: float, origin: float) -> None:
        self._start, self._start_time, self._start_density = start, time, NO_PANELS
        self._now = Snapshot(time, origin, math.inf, NO_PANELS)
        self._stack: list[Snapshot] = []
        self._peaks = FrontPeaks(origin, time)
        self._line: Line | None = None  # that of the step which is under way
        self._before_far_move: Survivors | None = None

    def branch(self) -> "Survivors":
        """A copy that can take other steps from here."""
        twin = copy(self)
        twin._now, *twin._stack = (
            Snapshot(s.time, s.origin, s.width, s.density, s.line, s.highest)
            for s in (self._now, *self._stack)
        )
        twin._peaks = self._peaks.branch()
        return twin

    def prepare(self, time: float) -> None:
        """Get ready for a step to `time`. One that dwarfs the past makes the present the start."""
        now = self._now
        if time - now.time > _LONG_STEP * (now.time - self._start_time) and self._stack:
            self._start_from(self.distribution(math.inf), now.time, now.origin)

    def step_sd(self, time: float) -> float:
        """The standard deviation of a step to `time`."""
        return math.sqrt(time - self._now.time)

    def catch_touching(self, time: float, rise: float) -> float:
        """Have the front absorb paths all through the step to `time`, and return their mass.

        During the step it moves in a straight line, by `rise`.
        """
        sd, start = math.sqrt(time - self._now.time), self._front - self._now.origin
        self._line = line = Line(start, end := start + rise)
        density = self._density_for(sd, end if rise > 0 else start)
        below = above = mass_ending_below(density, sd, end)
        # If the line rests at 0, by reflection as many touch it and end above as end below.
        if line != AT_ORIGIN:
            above = panels.mass_touching_above(density, sd, start, end, end)
        self._touched = below + above
        return self._touched

    def would_pass(self, time: float, front: float) -> MassBelow:
        """The mass that a free step to `time` would leave below `front`. No step is taken."""
        sd, x = math.sqrt(time - self._now.time), front - self._now.origin
        if (border := self._border_of_far_move(time, front)) is None:
            near = self._density_for(sd, x)
            return MassBelow(mass_ending_below(near, sd, x), panels.density_ending_at(near, sd, x))
        outer, inner = self._without_front(time, front), self._without_front(time, border)
        mass = self.would_pass(time, border).mass + outer.mass - inner.mass
        return MassBelow(mass, outer.density)

    def advance(self, time: float, front: float) -> float:
        """Step to `time`, put the front at `front`, and return the mass that it passes over."""
        now, line, peaks, self._before_far_move = self._now, self._line, self._peaks, None
        if (border := self._border_of_far_move(time, front)) is not None:
            return self._move_far(time, front, border)
        origin = now.origin + line.end if line and now.origin + line.end > front else front
        if origin < peaks.highest:
            origin = max(origin, peaks.lowest_survivor(time))
        now.highest = now.origin if line and now.origin > origin else origin
        if self._stack:
            self._renew_stack(time, origin)
        sd = math.sqrt(time - now.time)
        now.density = self._density_for(sd, origin - now.origin)
        self._stack.append(now)
        self._now = Snapshot(time, origin, 0.0, NO_PANELS, line)
        self._front, self._line = front, None
        peaks.add(origin, time)
        return self._passed_in_step(now, sd, front)

    def _border_of_far_move(self, time: float, front: float) -> float | None:
        """Where the paths begin that have never met the front, if a move to `front` is far."""
        highest, sd = self._peaks.highest, math.sqrt(time - self._start_time)
        if self._line and self._now.origin + self._line.end > highest:
            highest = self._now.origin + self._line.end
        return None if front - highest <= _FAR_MOVE * sd else highest + REACH * sd

    def _move_far(self, time: float, front: float, border: float) -> float:
        """Advance to the border as usual. Beyond it the start alone gives the density.

        So the stack begins anew at `front`, and no panels are made for the way there.
        """
        self.advance(time, border)
        self._before_far_move = copy(self)
        self._start_density, self._now = NO_PANELS, Snapshot(time, front, 0.0, NO_PANELS)
        origin = front - REACH * math.sqrt(time - self._start_time)
        self._stack = [Snapshot(self._start_time, origin, math.inf, NO_PANELS, highest=front)]
        self._front = front
        self._peaks.add(front, time)
        return self.mass_passed_below(front)

    def _without_front(self, time: float, x: float) -> MassBelow:
        """The mass below x at `time`, had the start diffused freely."""
        sd = math.sqrt(time - self._start_time)
        reach = REACH * sd
        near = self._start.project(x - reach, 0.0, 2 * reach, sd)
        mass = self._start.mass_up_to(np.array([x - reach]))[0] + mass_ending_below(near, sd, reach)
        return MassBelow(float(mass), panels.density_ending_at(near, sd, reach))

    def mass_passed_below(self, x: float) -> float:
        """The part below x of the mass that the front's last move passed over."""
        x, now = min(x, self._front), self._now
        if before := self._before_far_move:
            if x <= (border := before._now.origin):
                return before.mass_passed_below(x)
            outer, inner = self._without_front(now.time, x), self._without_front(now.time, border)
            return before.mass_passed_below(x) + (outer.mass - inner.mass)
        if not self._stack:
            return float(self._start.mass_up_to(np.array([x]))[0])
        return self._passed_in_step(self._stack[-1], math.sqrt(now.time - self._stack[-1].time), x)

    def _passed_in_step(self, last: Snapshot, sd: float, position: float) -> float:
        """The mass that the step from `last` left below a position, but for any that touched."""
        line, x = self._now.line, position - last.origin
        if not line:
            return mass_ending_below(last.density, sd, x)
        if x <= line.end:
            return 0.0
        if line == AT_ORIGIN:
            touched_above = mass_ending_below(last.density, sd, -x)
        else:
            touched_above = panels.mass_touching_above(last.density, sd, line.start, line.end, x)
        return mass_ending_below(last.density, sd, x) + touched_above - self._touched

    def mass_below(self, edges: Floats, passed: float | None) -> Floats:
        """The mass below each edge, with that which the front has just `passed`, if it is given."""
        ahead = self.distribution(edges[-1])
        below = ahead.mass_up_to(edges)
        if passed is not None:
            behind = edges < ahead.front
            below += passed
            below[behind] = [self.mass_passed_below(x) for x in edges[behind].tolist()]
        return below

    def distribution(self, up_to: float) -> Distribution:
        """The survivors now. Their diffusion since the start is resolved as far as `up_to`."""
        now, start = self._now, self._start
        if not self._stack:
            return replace(start, front=max(start.front, now.origin))
        # Work on a copy, so that looking at the density cannot change a digit of the run.
        twin = copy(self)
        twin._now = near = replace(now)
        sd = math.sqrt(now.time - self._start_time)
        twin._widen(min(max(up_to - now.origin, sd), _RESOLVED_WIDTH * sd))
        end = np.array([near.origin + near.width])

        def cdf(x: Floats) -> Floats:
            beyond = start.mass_up_to(np.maximum(x, end)) - start.mass_up_to(end)
            return panels.cumulative_mass(near.density, x - near.origin) + beyond

        breakpoints = np.union1d(end, start.breakpoints[start.breakpoints > end])
        return Distribution(near.origin, cdf, breakpoints)

    def _density_for(self, sd: float, x: float) -> Floats:
        """The present density, as far out as a step can carry it to below the distance x."""
        width = x + REACH * sd
        if not self._stack:
            if width > _LARGEST_WIDTH * sd:
                raise _too_sudden(width, sd)
            # A line that falls fast is touched only from a thin layer, which needs finer panels.
            if self._line and (fall := self._line.start - self._line.end) > 0:
                layer = sd / (1 + fall / sd)
                self._project_start(self._now.origin, 3 * REACH * layer, layer)
            return self._project_start(self._now.origin, width, sd)
        if width > self._now.width:
            self._widen(width)
        return self._now.density

    def _project_start(self, origin: float, width: float, sd: float) -> Floats:
        """The start's density out to `width`. Earlier panels still serve, since sd only grows."""
        density = self._start_density
        done = density[-1, panels.RIGHT] if len(density) else 0.0
        if width > done:
            further = self._start.project(origin, done, width, sd)
            self._start_density = np.concatenate([density, further])
        return self._start_density

    def _renew_stack(self, time: float, origin: float) -> None:
        """Drop the snapshots that no longer serve at `time`, and widen the present one instead.

        A snapshot serves while its range, as the module's docstring gives it, reaches up to where
        that of the one below it begins.
        """
        now, stack, sqrt = self._now, self._stack, math.sqrt
        kept, older_begins = 0, -math.inf
        for snapshot in stack:
            reach = REACH * sqrt(time - snapshot.time)
            if snapshot.width - reach < older_begins - snapshot.origin:
                break
            if snapshot.highest < origin:
                snapshot.highest = origin
            kept, older_begins = kept + 1, snapshot.highest + reach
        # The present snapshot is to serve until the last one kept is twice as old. In that time
        # the front is expected to travel as far as it has since that one was taken.
        older = stack[kept - 1]
        age, step = now.time - older.time, time - now.time
        lifetime = age if age > step else step
        travel = older.highest - (older.origin if older.origin < now.origin else now.origin)
        self._widen(travel + 1.01 * REACH * (sqrt(age + lifetime) + sqrt(lifetime)))
        del stack[kept:]

    def _widen(self, width: float) -> None:
        """Extend the present snapshot, each part from the youngest snapshot that can give it."""
        now, stack, sqrt = self._now, self._stack, math.sqrt
        done, line = now.width, now.line
        if width <= done:
            return
        finest, coarsest = sqrt(now.time - stack[-1].time), sqrt(now.time - self._start_time)
        if width > _LARGEST_WIDTH * coarsest:
            raise _too_sudden(width, coarsest)
        # Panels widen more slowly where a front that has fallen back has left sharp edges ahead.
        growth = panels.PANEL_WIDTH / (panels.PANEL_WIDTH + self._peaks.steepness)
        if line and line.end > line.start:  # a line that rises fast has a thin layer ahead of it
            finest /= 1 + (line.end - line.start) / finest
        parts = [now.density] if done else []
        for source in reversed(stack):
            sd, origin = sqrt(now.time - source.time), now.origin - source.origin
            end = source.width - origin - REACH * sd
            if end > done:
                end, density = end if end < width else width, source.density
                if source is stack[0]:
                    density = self._project_start(source.origin, origin + end + REACH * sd, sd)
                first, last = line or AT_ORIGIN
                part = panels.diffuse(
                    density, sd, line is not None, first, last, origin, done, end, finest,
                    coarsest, growth,
                )  # fmt: skip
                parts.append(part)
                if (done := end) == width:
                    break
            line = None  # older snapshots serve only out of its reach
        now.width, now.density = width, parts[0] if len(parts) == 1 else np.concatenate(parts)


def _too_sudden(width: float, sd: float) -> InputError:
    return InputError(
        f"horizon: the front moves by about {width:.3g} while the particles spread by only "
        f"{sd:.3g}, which is too sudden for the grid to resolve. Use a longer "
        "horizon, longer first steps or more volatility, or the particle engine."
    )
