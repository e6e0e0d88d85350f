"""The density of the survivors, carried along whatever path the front takes.

A step needs the density only within a few deviations of the front. Further out, the front has not
been felt for some time, so the density follows from an older snapshot by one free Brownian step.
Snapshots form a stack, each younger and narrower than the one below it, with the starting law at
the bottom. They are renewed like the digits of a counter, so the mean cost of a step is constant.
Times are those of the particles' own clock, on which they have unit variance.
Much of a step's time goes to this file, so it compares by hand where `min` would be a call.
"""

import math
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from stefan_sweep.basics.errors import InputError
from stefan_sweep.engines.grid.crests import Crests
from stefan_sweep.engines.grid.mirror import mass_touching_above
from stefan_sweep.engines.grid.panels import (
    AT_ORIGIN,
    NO_PANELS,
    PANEL_WIDTH,
    REACH,
    RIGHT,
    Line,
    cumulative_mass,
    density_ending_at,
    diffuse,
    mass_ending_below,
)
from stefan_sweep.engines.grid.start import Start
from stefan_sweep.model.densities import Floats

# In deviations of all the time elapsed: where a reading of the whole density stops resolving the
# diffusion, and the widest snapshot that is worth its memory.
_RESOLVED_WIDTH = 4e4
_LARGEST_WIDTH = 4e6
# A front that moves this many such deviations in a step leaps over what it passes.
_LEAP = 500
# A step that feels more than the resolved width cannot feel the diffusion before it either.
_DWARFING_STEP = (_RESOLVED_WIDTH / (2 * REACH)) ** 2


@dataclass(slots=True, eq=False)
class Snapshot:
    """The density at one time, up to `width` from its `front`, in distances from there.

    That is the true front, or the lowest survivor if the true one has left them all behind.
    `highest` is the highest since. `line` is what caught paths within the step to this time.
    """

    time: float
    front: float
    width: float
    panels: Floats
    line: Line | None = None
    highest: float = -math.inf


class Survivors:
    """The law of X + Λ among the paths that the front has not caught."""

    def __init__(self, start: Start, front: float) -> None:
        self._touched, self._front = 0.0, front
        self._begin(start, 0.0, front)

    def _begin(self, start: Start, time: float, front: float) -> None:
        self._start, self._start_panels = start, NO_PANELS
        self._now = Snapshot(time, front, math.inf, NO_PANELS)
        self._stack: list[Snapshot] = []
        self._take_off: Survivors | None = None
        self._began, self._crests = time, Crests(front, time)
        self._line: Line | None = None

    def prepare(self, time: float) -> None:
        """Get ready for a step that ends at `time`."""
        now = self._now
        if time - now.time > _DWARFING_STEP * (now.time - self._began) and self._stack:
            self._begin(self.ahead(math.inf), now.time, now.front)

    def deviation(self, time: float) -> float:
        return math.sqrt(time - self._now.time)

    def catch_touching(self, time: float, rise: float) -> float:
        """The mass that the front catches all through this step, in which it rises so far."""
        sigma, start = math.sqrt(time - self._now.time), self._front - self._now.front
        self._line = line = start, start + rise
        panels = self._panels_for(sigma, line[1] if rise > 0 else start)
        below = mass_ending_below(panels, sigma, line[1])
        # If the line rests at 0, by reflection as many touch it and end above as end below.
        above = below if line == AT_ORIGIN else mass_touching_above(panels, sigma, line, line[1])
        self._touched = below + above
        return self._touched

    def would_pass(self, time: float, front: float) -> tuple[float, float]:
        """The mass that a plain step leaves below `front`, and the density there."""
        sigma, shift = self.deviation(time), front - self._now.front
        if (seam := self._seam_of_leap(time, front)) is None:
            panels = self._panels_for(sigma, shift)
            return mass_ending_below(panels, sigma, shift), density_ending_at(panels, sigma, shift)
        (far, density), (near, _) = (self._free(time, x) for x in (front, seam))
        return self.would_pass(time, seam)[0] + far - near, density

    def advance(self, time: float, front: float) -> float:
        """Step to `time`, move to `front`, and return the mass that this move passes over."""
        now, line, crests, self._take_off = self._now, self._line, self._crests, None
        if (seam := self._seam_of_leap(time, front)) is not None:
            return self._leap(time, front, seam)
        edge = now.front + line[1] if line and now.front + line[1] > front else front
        if edge < crests.highest:
            edge = max(edge, crests.floor(time))
        now.highest = now.front if line and now.front > edge else edge
        if self._stack:
            self._renew_stack(time, edge)
        sigma = math.sqrt(time - now.time)
        now.panels = self._panels_for(sigma, edge - now.front)
        self._stack.append(now)
        self._now = Snapshot(time, edge, 0.0, NO_PANELS, line)
        self._front, self._line = front, None
        crests.add(edge, time)
        return self._passed_in_step(now, sigma, front)

    def _seam_of_leap(self, time: float, front: float) -> float | None:
        """Beyond it no path has felt the front. None unless `front` is far beyond."""
        highest, sigma = self._crests.highest, math.sqrt(time - self._began)
        if self._line and self._now.front + self._line[1] > highest:
            highest = self._now.front + self._line[1]
        return None if front - highest <= _LEAP * sigma else highest + REACH * sigma

    def _leap(self, time: float, front: float, seam: float) -> float:
        """Land where only the starting law is left."""
        self.advance(time, seam)
        self._take_off = copy(self)
        self._start_panels, self._now = NO_PANELS, Snapshot(time, front, 0.0, NO_PANELS)
        origin = front - REACH * math.sqrt(time - self._began)
        self._stack = [Snapshot(self._began, origin, math.inf, NO_PANELS, highest=front)]
        self._front = front
        self._crests.add(front, time)
        return self.mass_passed_below(front)

    def _free(self, time: float, x: float) -> tuple[float, float]:
        """The mass below x and the density there, had the front caught nobody since the start."""
        sigma = math.sqrt(time - self._began)
        origin, level = x - REACH * sigma, REACH * sigma
        near = self._start.project(origin, 0.0, 2 * level, sigma)
        certain = self._start.mass_up_to(np.array([origin]))[0]
        mass = float(certain + mass_ending_below(near, sigma, level))
        return mass, density_ending_at(near, sigma, level)

    def mass_passed_below(self, x: float) -> float:
        """The mass that the front's last move passed over, and that lies below x."""
        x, now = min(x, self._front), self._now
        if before := self._take_off:
            seam = before._now.front
            flown = self._free(now.time, x)[0] - self._free(now.time, seam)[0] if x > seam else 0.0
            return before.mass_passed_below(x) + flown
        if not self._stack:
            return float(self._start.mass_up_to(np.array([x]))[0])
        last = self._stack[-1]
        return self._passed_in_step(last, math.sqrt(now.time - last.time), x)

    def _passed_in_step(self, last: Snapshot, sigma: float, x: float) -> float:
        line, level = self._now.line, x - last.front
        if not line:
            return mass_ending_below(last.panels, sigma, level)
        if level <= line[1]:
            return 0.0
        if line == AT_ORIGIN:
            mirrored = mass_ending_below(last.panels, sigma, -level)
        else:
            mirrored = mass_touching_above(last.panels, sigma, line, level)
        return mass_ending_below(last.panels, sigma, level) + mirrored - self._touched

    def ahead(self, up_to: float) -> Start:
        """The present law right of the front, resolved as far as `up_to`."""
        now, start = self._now, self._start
        if not self._stack:
            return replace(start, front=max(start.front, now.front))
        # Work on a copy, so that looking at the density cannot change a digit of the run.
        twin = copy(self)
        twin._now = near = replace(now)
        sigma = math.sqrt(now.time - self._began)
        twin._widen(min(max(up_to - now.front, sigma), _RESOLVED_WIDTH * sigma))
        seam = np.array([near.front + near.width])

        def mass_below(x: Floats) -> Floats:
            beyond = start.mass_up_to(np.maximum(x, seam)) - start.mass_up_to(seam)
            return cumulative_mass(near.panels, x - near.front) + beyond

        kinks = np.union1d(seam, start.breakpoints[start.breakpoints > seam])
        return Start(near.front, mass_below, kinks)

    def _panels_for(self, sigma: float, shift: float) -> Floats:
        """The present density, as far out as a step can carry it to below `shift`."""
        width = shift + REACH * sigma
        if not self._stack:
            fall = max(self._line[0] - self._line[1], 0.0) if self._line else 0.0
            if width > _LARGEST_WIDTH * sigma:
                raise _too_sudden(width, sigma)
            # Only a thin layer can catch up with a front that falls fast.
            if fall:
                layer = sigma / (1 + fall / sigma)
                self._project_start(self._now.front, 3 * REACH * layer, layer)
            return self._project_start(self._now.front, width, sigma)
        if width > self._now.width:
            self._widen(width)
        return self._now.panels

    def _project_start(self, origin: float, width: float, sigma: float) -> Floats:
        """The starting law out to `width`. Earlier panels still serve, since sigma only grows."""
        panels = self._start_panels
        done = panels[-1, RIGHT] if len(panels) else 0.0
        if width > done:
            further = self._start.project(origin, done, width, sigma)
            self._start_panels = np.concatenate([panels, further])
        return self._start_panels

    def _renew_stack(self, time: float, front: float) -> None:
        """Let the present snapshot replace those that would no longer serve at `time`.

        A snapshot is good out to its width, less the spread since. The one below it is good beyond
        its own spread past the highest front, since no path that ends there can have touched one.
        """
        now, stack, sqrt = self._now, self._stack, math.sqrt
        kept, felt = 0, -math.inf
        for snapshot in stack:
            spread = REACH * sqrt(time - snapshot.time)
            if snapshot.width - spread < felt - snapshot.front:
                break
            if snapshot.highest < front:
                snapshot.highest = front
            kept, felt = kept + 1, snapshot.highest + spread
        below = stack[kept - 1]
        # Make it last while the one below grows as old again, and the front goes as far again.
        age, step = now.time - below.time, time - now.time
        life = age if age > step else step
        gone = below.highest - (below.front if below.front < now.front else now.front)
        self._widen(gone + 1.01 * REACH * (sqrt(age + life) + sqrt(life)))
        del stack[kept:]

    def _widen(self, width: float) -> None:
        """Extend the present snapshot, each part from the youngest snapshot that can give it."""
        now, stack, sqrt = self._now, self._stack, math.sqrt
        done, line = now.width, now.line
        if width <= done:
            return
        finest, coarsest = sqrt(now.time - stack[-1].time), sqrt(now.time - self._began)
        if width > _LARGEST_WIDTH * coarsest:
            raise _too_sudden(width, coarsest)
        growth = PANEL_WIDTH / (PANEL_WIDTH + self._crests.steepness)
        if line and line[1] > line[0]:  # a front that rises fast has a thin layer ahead of it
            finest /= 1 + (line[1] - line[0]) / finest
        parts = [now.panels] if done else []
        for source in reversed(stack):
            sigma, shift = sqrt(now.time - source.time), now.front - source.front
            end = source.width - shift - REACH * sigma
            if end > done:
                end, panels = end if end < width else width, source.panels
                if source is stack[0]:
                    panels = self._project_start(source.front, shift + end + REACH * sigma, sigma)
                first, last = line or AT_ORIGIN
                parts.append(
                    diffuse(
                        panels, sigma, line is not None, first, last, shift, done, end, finest,
                        coarsest, growth,
                    )
                )  # fmt: skip
                if (done := end) == width:
                    break
            line = None  # the older snapshots serve only beyond its reach
        now.width, now.panels = width, parts[0] if len(parts) == 1 else np.concatenate(parts)


def _too_sudden(width: float, deviation: float) -> InputError:
    return InputError(
        f"horizon: the front moves by about {width:.3g} while the particles spread by only "
        f"{deviation:.3g}, which is too sudden for the grid to resolve. Use a longer "
        "horizon, longer first steps or more volatility, or the particle engine."
    )
