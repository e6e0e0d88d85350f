"""The density of the survivors, carried along whatever path the front takes.

A step needs the density only within a few deviations of the front. Further out, the front has not
been felt for some time, so the density follows from an older snapshot by one free Brownian step.
Snapshots form a stack, each younger and narrower than the one below it, with the starting law at
the bottom. They are renewed like the digits of a counter, so the mean cost of a step is constant.
"""

import math
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from stefan_sweep.basics.errors import InputError
from stefan_sweep.engines.grid.panels import (
    NO_PANELS,
    REACH,
    RIGHT,
    cumulative_mass,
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
    """The density at one time, up to `width` from the front, in distances from the front."""

    time: float
    front: float
    width: float
    panels: Floats

    def spread(self, time: float) -> float:
        """How far a path may have gone since."""
        return REACH * math.sqrt(time - self.time)

    def meets(self, below: "Snapshot", time: float, front: float) -> bool:
        """Whether the two still give the density at `time` with no gap between them.

        This one is good out to its width, less the spread since. The one below is good beyond its
        own spread past the front, since no path that ends there can have touched the front.
        """
        return self.width - self.spread(time) >= front - self.front + below.spread(time)


class Survivors:
    """The law of X_0- + B among the paths that the front has not caught.

    With `absorbing`, the front also catches the paths that touch it during a step.
    """

    def __init__(self, start: Start, front: float, absorbing: bool) -> None:
        self._absorbing, self._touched = absorbing, 0.0
        self._begin(start, 0.0, front)

    def _begin(self, start: Start, time: float, front: float) -> None:
        self._start, self._start_panels = start, NO_PANELS
        self._now = Snapshot(time, front, math.inf, NO_PANELS)
        self._stack: list[Snapshot] = []
        self._take_off: Survivors | None = None

    def prepare(self, time: float) -> None:
        """Get ready for a step that ends at `time`."""
        now = self._now
        if self._stack and time - now.time > _DWARFING_STEP * self._elapsed():
            self._begin(self.ahead(math.inf), now.time, now.front)

    def mass_touching(self, time: float) -> float:
        """The mass that touches the front, if that stands still until `time`."""
        sigma = math.sqrt(time - self._now.time)
        return 2 * mass_ending_below(self._panels_for(sigma, 0.0), sigma, 0.0)

    def advance(self, time: float, front: float, touching: float) -> float:
        """Step to `time`, move to `front`, and return the mass that this move passes over.

        `touching` is the result of `mass_touching`, or 0 if the front is not absorbing.
        """
        now, self._take_off = self._now, None
        sigma, shift = math.sqrt(time - now.time), front - now.front
        if shift > _LEAP * math.sqrt(time - self._first.time):
            return self._leap(time, front, touching)
        if self._stack:
            self._renew_stack(time, front)
        now.panels, self._touched = self._panels_for(sigma, shift), touching
        self._stack.append(now)
        self._now = Snapshot(time, front, 0.0, NO_PANELS)
        return self.mass_passed_below(front)

    def _leap(self, time: float, front: float, touching: float) -> float:
        """Land where no path has felt the front, so that only the starting law is left."""
        first = self._first
        spread = first.spread(time)
        self.advance(time, self._now.front + spread, touching)
        self._take_off = copy(self)
        self._start_panels, self._now = NO_PANELS, Snapshot(time, front, 0.0, NO_PANELS)
        self._stack = [Snapshot(first.time, front - spread, math.inf, NO_PANELS)]
        return self.mass_passed_below(front)

    def _free_mass_below(self, x: float) -> float:
        """What would now lie below x, had the front caught nobody since the start."""
        sigma = math.sqrt(self._elapsed())
        origin = x - REACH * sigma
        near = self._start.project(origin, 0.0, 2 * REACH * sigma, sigma)
        certain = self._start.mass_up_to(np.array([origin]))[0]
        return float(certain + mass_ending_below(near, sigma, REACH * sigma))

    def mass_passed_below(self, x: float) -> float:
        """The mass that the front's last move passed over, and that lies below x."""
        x = min(x, self._now.front)
        if before := self._take_off:
            seam = before._now.front
            flown = self._free_mass_below(x) - self._free_mass_below(seam) if x > seam else 0.0
            return before.mass_passed_below(x) + flown
        if not self._stack:
            return float(self._start.mass_up_to(np.array([x]))[0])
        last = self._stack[-1]
        sigma, level = math.sqrt(self._now.time - last.time), x - last.front
        if not self._absorbing:
            return mass_ending_below(last.panels, sigma, level)
        if level <= 0:
            return 0.0
        # By reflection, paths that touch 0 and end above a level match those that end below −level.
        mirrored = mass_ending_below(last.panels, sigma, -level)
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
        while kept < len(stack) and stack[kept].meets(stack[kept - 1], time, front):
            kept += 1
        below = stack[kept - 1]
        # Make it last while the one below grows as old again, and the front goes as far again.
        age = now.time - below.time
        life = max(time - now.time, age)
        self._widen(front - below.front + 1.01 * REACH * (math.sqrt(age + life) + math.sqrt(life)))
        del stack[kept:]

    def _widen(self, width: float) -> None:
        """Extend the present snapshot, each part from the youngest snapshot that can give it."""
        now, stack = self._now, self._stack
        if width <= now.width:
            return
        finest, coarsest = math.sqrt(now.time - stack[-1].time), math.sqrt(self._elapsed())
        if width > _LARGEST_WIDTH * coarsest:
            raise InputError(
                f"horizon: the front moves by about {width:.3g} after a time of only "
                f"{self._elapsed():.3g}, which is too sudden for the grid to resolve. "
                "Use a longer horizon or longer first steps, or the particle engine."
            )
        parts, done = [now.panels] if now.width else [], now.width
        for source in reversed(stack):
            sigma, shift = math.sqrt(now.time - source.time), now.front - source.front
            end = min(source.width - shift - REACH * sigma, width)
            if end <= done:
                continue
            panels = source.panels
            if source is stack[0]:
                panels = self._project_start(source.front, shift + end + REACH * sigma, sigma)
            absorbing = self._absorbing and source is stack[-1]
            parts.append(diffuse(panels, sigma, absorbing, shift, done, end, finest, coarsest))
            if (done := end) == width:
                break
        now.width, now.panels = width, parts[0] if len(parts) == 1 else np.concatenate(parts)
