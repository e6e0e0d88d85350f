"""The physical solution at some time, as a law for the scheme to start from."""

import math
from collections.abc import Callable

import numpy as np

from stefan_sweep.engines.grid.panels import COEFFICIENTS, LEFT, NODES, REACH, cumulative_mass, fit
from stefan_sweep.engines.grid.start import Start
from stefan_sweep.engines.limit import state_before
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.problem import Problem

# The error allowed in the mass of a panel, well below that of the physical solution itself.
_TOLERANCE = 1e-10
_MOST_PANELS = 4096


def restart_from_limit(problem: Problem, time: float) -> tuple[Start, float, float]:
    """The survivors, the loss and the loss that is felt, just before any jump at `time`."""
    state, spread = state_before(problem, time), math.sqrt(problem.front.variance * time)
    if state.front == math.inf:
        return Start(math.inf, np.zeros_like, np.empty(0)), 1.0, 1.0
    # Far from the front, the mass is still about where it started, so no narrow bump is missed.
    shares = np.append(np.linspace(0, 1, 65)[:-1], 1 - 0.5 ** np.arange(7.0, 40))
    places = np.minimum(problem.density.quantile(shares), 1e100 * spread) - state.front
    places = (places[:, None] + REACH * spread * np.array([-1, 0, 1])).ravel()
    # A fast front has a thin layer ahead of it, in which the density falls to zero.
    layer = REACH * spread * 0.25 ** np.arange(20)
    if (
        not problem.front.is_proportional
    ):  # a front that has fallen back left the edge of the mass behind
        top = (problem.front.push(state.felt) if problem.front.alpha > 0 else 0) - state.front
        top += problem.front.external_shift_range[1]
        places = np.append(places, np.linspace(0, max(top, 0) + REACH * spread, 65))
    panels = _fit_adaptively(state.density, np.unique([0.0, *layer, *places[places > 0]]))

    def mass_below(x: Floats) -> Floats:
        return cumulative_mass(panels, x - state.front)

    return Start(state.front, mass_below, state.front + panels[:, LEFT]), state.loss, state.felt


def _fit_adaptively(density: Callable[[Floats], Floats], edges: Floats) -> Floats:
    left, right, fitted = edges[:-1], edges[1:], []
    room = _MOST_PANELS - len(left)
    while len(left):
        width = right - left
        panels = fit(left, right, density(left[:, None] + width[:, None] * (1 + NODES) / 2))
        rough = np.abs(panels[:, COEFFICIENTS:][:, -2:]).sum(axis=1) * width > _TOLERANCE
        room -= int(rough.sum())
        rough &= room >= 0
        fitted.append(panels[~rough])
        middle = left[rough] + width[rough] / 2
        left, right = np.append(left[rough], middle), np.append(middle, right[rough])
    panels = np.concatenate(fitted)
    return panels[np.argsort(panels[:, LEFT])]
