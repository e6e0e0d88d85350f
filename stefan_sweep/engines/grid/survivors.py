"""The density of the survivors, carried along whatever path the front takes.

A step needs the density only within a few deviations of the front. Further out, the front has not
been felt for some time, so the density follows from an older snapshot by one free Brownian step.
Snapshots form a stack, each younger and narrower than the one below it, with the starting law at
the bottom. They are renewed like the digits of a counter, so the mean cost of a step is constant.
Times are those of the particles' own clock, on which they have unit variance.
"""

import math
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from stefan_sweep.basics.errors import InputError
from stefan_sweep.engines.grid.crests import Crest, Crests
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

    def spread(self, time: float) -> float:
        """How far a path may have gone since."""
        return REACH * math.sqrt(time - self.time)

    def meets(self, below: "Snapshot", time: float) -> bool:
        """Whether the two still give the density at `time` with no gap between them.

        This one is good out to its width, less the spread since. The one below is good beyond its
        own spread past the highest front, since no path that ends there can have touched one.
        """
        return self.width - self.spread(time) >= below.highest - self.front + below.spread(time)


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
        self._crests = Crests(Crest(front, time, time))
        self._line: Line | None = None

    def prepare(self, time: float) -> None:
        """Get ready for a step that ends at `time`."""
        now = self._now
        if self._stack and time - now.time > _DWARFING_STEP * self._elapsed():
            self._begin(self.ahead(math.inf), now.time, now.front)

    def deviation(self, time: float) -> float:
        return math.sqrt(time - self._now.time)

    def catch_touching(self, time: float, rise: float) -> float:
        """The mass that the front catches all through this step, in which it rises so far."""
        sigma, start = self.deviation(time), self._front - self._now.front
        self._line = line = start, start + rise
        panels = self._panels_for(sigma, max(line))
        below = mass_ending_below(panels, sigma, line[1])
        self._touched = below + _touching_above(panels, sigma, line, line[1], below)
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
        now, line, self._take_off = self._now, self._line, None
        if (seam := self._seam_of_leap(time, front)) is not None:
            return self._leap(time, front, seam)
        edge = max(front, now.front + line[1]) if line else front
        if edge < self._crests.highest:
            edge = max(edge, self._crests.floor(time))
        now.highest = max(edge, now.front) if line else edge
        if self._stack:
            self._renew_stack(time, edge)
        now.panels = self._panels_for(self.deviation(time), edge - now.front)
        self._stack.append(now)
        self._now = Snapshot(time, edge, 0.0, NO_PANELS, line)
        self._front, self._crests, self._line = front, self._crests.followed_by(edge, time), None
        return self.mass_passed_below(front)

    def _seam_of_leap(self, time: float, front: float) -> float | None:
        """Beyond it no path has felt the front. None unless `front` is far beyond."""
        highest = self._crests.highest
        if self._line:
            highest = max(highest, self._now.front + self._line[1])
        if front - highest <= _LEAP * math.sqrt(time - self._first.time):
            return None
        return highest + self._first.spread(time)

    def _leap(self, time: float, front: float, seam: float) -> float:
        """Land where only the starting law is left."""
        first = self._first
        self.advance(time, seam)
        self._take_off = copy(self)
        self._start_panels, self._now = NO_PANELS, Snapshot(time, front, 0.0, NO_PANELS)
        origin = front - first.spread(time)
        self._stack = [Snapshot(first.time, origin, math.inf, NO_PANELS, highest=front)]
        self._front, self._crests = front, self._crests.followed_by(front, time)
        return self.mass_passed_below(front)

    def _free(self, time: float, x: float) -> tuple[float, float]:
        """The mass below x and the density there, had the front caught nobody since the start."""
        sigma = math.sqrt(time - self._first.time)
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
        sigma, level = math.sqrt(now.time - last.time), x - last.front
        if not now.line:
            return mass_ending_below(last.panels, sigma, level)
        if level <= now.line[1]:
            return 0.0
        mirrored = _touching_above(last.panels, sigma, now.line, level)
        return mass_ending_below(last.panels, sigma, level) + mirrored - self._touched

    def ahead(self, up_to: float) -> Start:
        """The present law right of the front, resolved as far as `up_to`."""
        now, start = self._now, self._start
        if not self._stack:
            return replace(start, front=max(start.front, now.front))
        # Work on a copy, so that looking at the density cannot change a digit of the run.
        twin = copy(self)
        twin._now = near = replace(now)
        sigma = math.sqrt(self._elapsed())
        twin._widen(min(max(up_to - now.front, sigma), _RESOLVED_WIDTH * sigma))
        seam = np.array([near.front + near.width])

        def mass_below(x: Floats) -> Floats:
            beyond = start.mass_up_to(np.maximum(x, seam)) - start.mass_up_to(seam)
            return cumulative_mass(near.panels, x - near.front) + beyond

        kinks = np.union1d(seam, start.breakpoints[start.breakpoints > seam])
        return Start(near.front, mass_below, kinks)

    @property
    def _first(self) -> Snapshot:
        """The one that holds the starting law."""
        return self._stack[0] if self._stack else self._now

    def _elapsed(self) -> float:
        return self._now.time - self._first.time

    def _panels_for(self, sigma: float, shift: float) -> Floats:
        """The present density, as far out as a step can carry it to below `shift`."""
        width = shift + REACH * sigma
        if not self._stack:
            fall = max(self._line[0] - self._line[1], 0.0) if self._line else 0.0
            self._check_resolves(width, sigma)
            # Only a thin layer can catch up with a front that falls fast.
            if fall:
                layer = sigma / (1 + fall / sigma)
                self._project_start(self._now.front, 3 * REACH * layer, layer)
            return self._project_start(self._now.front, width, sigma)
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
        """Let the present snapshot replace those that would no longer serve at `time`."""
        now, stack, kept = self._now, self._stack, 1
        for snapshot in reversed(stack):
            if snapshot.highest >= front:
                break
            snapshot.highest = front
        while kept < len(stack) and stack[kept].meets(stack[kept - 1], time):
            kept += 1
        below = stack[kept - 1]
        # Make it last while the one below grows as old again, and the front goes as far again.
        age = now.time - below.time
        life = max(time - now.time, age)
        gone = below.highest - min(below.front, now.front)
        self._widen(gone + 1.01 * REACH * (math.sqrt(age + life) + math.sqrt(life)))
        del stack[kept:]

    def _widen(self, width: float) -> None:
        """Extend the present snapshot, each part from the youngest snapshot that can give it."""
        now, stack = self._now, self._stack
        if width <= now.width:
            return
        finest, coarsest = math.sqrt(now.time - stack[-1].time), math.sqrt(self._elapsed())
        self._check_resolves(width, coarsest)
        growth = PANEL_WIDTH / (PANEL_WIDTH + self._crests.steepness())
        if now.line:  # a front that rises fast has a thin layer ahead of it
            finest /= 1 + max(now.line[1] - now.line[0], 0.0) / finest
        parts, done = [now.panels] if now.width else [], now.width
        for source in reversed(stack):
            sigma, shift = math.sqrt(now.time - source.time), now.front - source.front
            end = min(source.width - shift - REACH * sigma, width)
            if end <= done:
                continue
            panels = source.panels
            if source is stack[0]:
                panels = self._project_start(source.front, shift + end + REACH * sigma, sigma)
            line = now.line if source is stack[-1] else None
            step = sigma, line is not None, line or AT_ORIGIN, shift
            parts.append(diffuse(panels, *step, done, end, finest, coarsest, growth))
            if (done := end) == width:
                break
        now.width, now.panels = width, parts[0] if len(parts) == 1 else np.concatenate(parts)

    def _check_resolves(self, width: float, deviation: float) -> None:
        if width > _LARGEST_WIDTH * deviation:
            raise InputError(
                f"horizon: the front moves by about {width:.3g} while the particles spread by only "
                f"{deviation:.3g}, which is too sudden for the grid to resolve. Use a longer "
                "horizon, longer first steps or more volatility, or the particle engine."
            )


def _touching_above(
    panels: Floats, sigma: float, line: Line, level: float, below: float | None = None
) -> float:
    """If the line rests at 0, by reflection these match the paths that end below −level."""
    if line != AT_ORIGIN:
        return mass_touching_above(panels, sigma, line, level)
    return mass_ending_below(panels, sigma, -level) if below is None else below
