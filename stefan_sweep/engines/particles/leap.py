"""One window to the horizon, for a run whose whole front the grid knows closely enough.

No particle is then needed again, so each goes from its start to its end while it is in cache.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from stefan_sweep.engines.particles import risk, route
from stefan_sweep.engines.particles.band import Band, join
from stefan_sweep.engines.particles.guide import guide_for
from stefan_sweep.engines.particles.rung import Rung
from stefan_sweep.engines.particles.starts import WORDS, start_table
from stefan_sweep.engines.particles.steps import Ladder

# On finer meshes, to keep the particles is a small part of the work. A few stay in cache anyway.
MOST_STEPS, FEWEST_PARTICLES = 400, 10**6
# A leap that fails is lost time, so its band must hold a run that is so many deviations off.
_DEVIATIONS = 4
_AWAKE_IN_CACHE = 2**15


def band_to_the_end(ladder: Ladder) -> Band | None:
    """Nothing, if the run is not one for a leap, or its noise could take it out of the band."""
    run = ladder.finest
    is_plain = len(ladder.rungs) == 1 and not (run.field or run.problem.initial_front)
    if not (is_plain and ladder.n <= MOST_STEPS and (run.particles or 0) >= FEWEST_PARTICLES):
        return None
    rung = Rung(ladder, 0, guide_for(run), 0)
    if rung.scheme.implicit or not rung.forecast.sees_the_end():
        return None
    if not (noisy := guide_for(run, _DEVIATIONS)):
        return None
    band = rung.guessed_band(ladder.n)
    steps = len(band.floor)
    front = np.sign(run.problem.front.alpha) * noisy.pushes[:steps] + ladder.rungs[0].known[:steps]
    return band if np.all((band.floor <= front) & (front <= band.ceiling)) else None


def route_to_the_end(ladder: Ladder, band: Band) -> Any:
    routes = [route.route(ladder.mesh, group, join([band])) for group in ladder.groups]
    return np.concatenate(routes, dtype=route.LEG)


def words_in_reach(ladder: Ladder, legs: Any) -> int:
    """Whoever has a starting word from this one on sleeps to the end."""
    run, highest = ladder.finest, legs["ceiling"][legs["kind"] == route.WALK].max()
    reach = risk.sleeping_reach(run.particles or 0, ladder.mesh.times[-1])
    return start_table(run.problem.density).words_below(highest + reach)


def parts(size: int, words: int) -> Iterator[range]:
    step = _AWAKE_IN_CACHE * WORDS // words
    return (range(first, min(first + step, size)) for first in range(0, size, step))
