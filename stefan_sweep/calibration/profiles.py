"""A number's *profile*: the least deviance at each of its values, with the other numbers free.

Its *height* is the root of that less the least deviance of all. For a normal estimate that is the
distance from it in standard errors, so an interval ends where the height passes a *level* of 1.96.
"""

import math
from typing import NamedTuple

import numpy as np

from stefan_sweep.calibration.descent import descend
from stefan_sweep.calibration.landscape import Landscape
from stefan_sweep.model.densities import Floats

# A profile aims to rise by so much from point to point, and goes this far beyond the level.
_RISE, _BEYOND = 0.8, 0.4
_LONGEST_STEP, _MOST_POINTS, _MOST_HALVINGS, _MOST_VALLEYS = 0.25, 40, 10, 3


class DevianceProfile(NamedTuple):
    """One number's rising `places`, and the `heights` there."""

    places: Floats
    heights: Floats

    def interval(self, level: float) -> tuple[float, float]:
        """From the first place at which it is below the level to the last."""
        inside, ends = np.flatnonzero(self.heights <= level), []
        for within, outside in (inside[0], inside[0] - 1), (inside[-1], inside[-1] + 1):
            pair = [within, outside] if 0 <= outside < len(self.places) else [within]
            ends.append(float(np.interp(level, self.heights[pair], self.places[pair])))
        return ends[0], ends[1]

    def is_split(self, level: float) -> bool:
        """Whether it rises well above the level between two places at which it is below."""
        inside = np.flatnonzero(self.heights <= level)
        return bool(self.heights[inside[0] : inside[-1] + 1].max() > level + _BEYOND)


def profile_of(landscape: Landscape, number: int, best: Floats, level: float) -> DevianceProfile:
    """Follow a number's profile both ways from the best point, until it passes the level."""
    least, heights = landscape.deviance(best), dict[float, float]()
    for side in -1, 1:
        start = best
        for _ in range(_MOST_VALLEYS):
            heights |= _walk(landscape, number, side, start, least, level)
            # The search may have met a valley further out that is low enough too.
            low = (point for point, each in landscape.deviances.items() if each <= least + level**2)
            start = np.array(max(low, key=lambda point: side * point[number]))
            if side * start[number] <= max(side * place for place in heights):
                break
    return DevianceProfile(*np.transpose(sorted(heights.items())))


def _walk(
    landscape: Landscape, number: int, side: int, start: Floats, least: float, level: float
) -> dict[float, float]:
    """The heights at places from `start` on, in steps that follow the profile's steepness."""

    def height(point: Floats) -> float:
        return math.sqrt(max(landscape.deviance(point) - least, 0))

    spread = landscape.covariance(start)[number]
    # The heading says how the other numbers move with this one.
    step, heading = min(_RISE * math.sqrt(spread[number]), _LONGEST_STEP), spread / spread[number]
    points, halvings = [start], 0
    while len(points) < _MOST_POINTS and height(last := points[-1]) < level + _BEYOND:
        if (place := min(max(last[number] + side * step, 0), 1)) == last[number]:
            break
        guess = np.clip(last + heading * (place - last[number]), 0, 1)
        guess[number] = place
        point = descend(landscape, guess, number)
        rise = height(point) - height(last)
        if rise > 2 * _RISE and height(last) < level and halvings < _MOST_HALVINGS:
            step, halvings = abs(place - last[number]) / (2 if rise < 8 else 4), halvings + 1
            continue
        points.append(point)
        heading = (point - last) / (place - last[number])
        step *= min(max(_RISE / max(abs(rise), 1e-9), 0.5), 3)
    return {point[number]: height(point) for point in points}
