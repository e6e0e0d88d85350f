"""The steps of a solve so far, and all paths that they have sent since its last blow-up."""

import math
from typing import NamedTuple

import numpy as np
import scipy

from stefan_sweep.engines.limit.heat import freely_below
from stefan_sweep.engines.limit.profile import Profile
from stefan_sweep.engines.neuron_limit import paths
from stefan_sweep.engines.neuron_limit.paths import DEGREE, LENGTH, LOSS, SO_FAR, WAY, Neuron
from stefan_sweep.model.densities import Floats

_POWERS = np.arange(DEGREE + 1)
# A smaller decay would overflow the positions at the start, and has forgotten them all the same.
_LEAST_DECAY = 1e-130


def polynomial_at(step: Floats, column: int, u: Floats) -> Floats:
    """The values of a step's polynomial LOSS or WAY."""
    return u[:, None] ** _POWERS @ step[column : column + DEGREE + 1]


class Rest(NamedTuple):
    """Who comes back next: after `wait`, those who spiked from the place u of this step on."""

    wait: float
    step: int = 0
    u: float = -1.0


class Below(NamedTuple):
    """The mass below some positions, and the density at them."""

    mass: Floats
    density: Floats


class Past:
    """The `steps` so far, in the form of `paths`. A blow-up is a step with no length.

    The rows after the first `count` of steps and of sources belong to the step that is being
    tried. `work` counts the nodes of all quadratures.
    """

    def __init__(self, neuron: Neuron, reset: float | None, refractory: float, start: Profile):
        self.neuron, self._reset, self._refractory = neuron, reset, refractory
        self.steps, self.count, self.work = np.zeros((256, paths.STEP_COLUMNS)), 0, 0.0
        self._sources, self._rest = np.zeros((1024, paths.SOURCE_COLUMNS)), Rest(refractory)
        self.begin_anew(start)

    def begin_anew(self, start: Profile) -> None:
        """Take the particles' present positions in place of all paths so far."""
        self._start, self._source_count, self._tried = start, 0, 0
        self._elapsed = self._way = 0.0

    def try_length(self, length: float) -> None:
        """Lay out the sources of a step of this length."""
        if self.count + 2 > len(self.steps):
            self.steps = np.concatenate([self.steps, 0 * self.steps])
        self.steps[self.count, LENGTH] = length
        returns, self._rest_after = self._returns(length)
        rows = [(-1, 1, 0, -1, self.count, -1, 1), *returns]
        self._tried = self._source_count + len(rows)
        if self._tried > len(self._sources):
            self._sources = np.resize(self._sources, (2 * self._tried, paths.SOURCE_COLUMNS))
        self._sources[self._source_count : self._tried] = [(self.count, *row, 0) for row in rows]

    def _returns(self, length: float) -> tuple[list[tuple[float, ...]], Rest]:
        """The sources of those who come back during the next step, and who is next after that."""
        if not self._reset or not self._refractory:
            return [(-1, 1, self._reset, 1, self.count, -1, 1)] if self._reset else [], self._rest
        (wait, origin, u), found = self._rest, list[tuple[float, ...]]()
        used = min(wait, length)
        while used < length and origin <= self.count:
            own = self.steps.item(origin, LENGTH)
            until = min(used + own * (1 - u) / 2, length)
            to = min(u + 2 * (until - used) / own, 1.0) if until == length and own else 1.0
            found.append(
                (2 * used / length - 1, 2 * until / length - 1, self._reset, 1, origin, u, to)
            )
            used, (origin, u) = until, (origin + 1, -1.0) if to == 1 else (origin, to)
        return found, Rest(max(wait - length, 0.0), origin, u)

    def own_mass(self, step: Floats, u: Floats) -> Floats:
        """The mass below 0 at these places of a tried step, of the paths that it sends itself."""
        self.steps[self.count] = step
        return self._of_sources(self._source_count, self._tried, self.count, u, 0 * u).mass

    def earlier_mass(self, step: Floats, u: Floats) -> Below:
        """The same of all other paths."""
        self.steps[self.count], zeros = step, 0 * u
        times = step[LENGTH] * (u + 1) / 2
        ways = np.exp(-self.neuron.leak * times) * (self._way + polynomial_at(step, WAY, u))
        sent = self._of_sources(0, self._source_count, self.count, u, zeros)
        return Below(*np.add(sent, self._free(self._elapsed + times, ways, zeros)))

    def mass_within(self, x: Floats) -> Floats:
        """The mass between 0 and each x now, of all who are neither lost nor resting."""
        x = np.append(x, 0.0)
        sent = self._of_sources(0, self._source_count, self.count - 1, np.ones(len(x)), x)
        mass = sent.mass + self._free(np.full(len(x), self._elapsed), self._way, x).mass
        return mass[:-1] - mass[-1]

    def _of_sources(self, first: int, end: int, step: int, u: Floats, x: Floats) -> Below:
        steps, sources = self.steps[: step + 1], self._sources[first:end]
        mass, density, nodes = paths.mass_below(self.neuron, steps, sources, u, x)
        self.work += nodes.sum() + 100
        return Below(mass, density)

    def _free(self, elapsed: Floats, way: Floats | float, x: Floats) -> Below:
        """The paths of those who were there at the last beginning."""
        leak, variance = self.neuron
        decay = np.maximum(np.exp(-leak * elapsed), _LEAST_DECAY)
        variances = variance * elapsed * scipy.special.exprel(-2 * leak * elapsed) / decay**2
        mass, density = freely_below(*self._start, (x - way) / decay, variances)
        return Below(mass, density / decay)

    def accept(self, step: Floats) -> None:
        """Make the tried step, with these polynomials, a part of the past."""
        self.steps[self.count] = step
        new = self._sources[self._source_count : self._tried]
        ends = new[:, [paths.FROM, paths.TO], None] ** _POWERS
        losses = self.steps[new[:, paths.ORIGIN].astype(int), LOSS:WAY]
        sent = np.einsum("sk,sk->s", ends[:, 1] - ends[:, 0], losses) * new[:, paths.SIGN]
        before = self._sources[self._source_count - 1, SO_FAR] if self._source_count else 0.0
        new[:, SO_FAR] = before + sent.cumsum()
        self._way = math.exp(-self.neuron.leak * step[LENGTH]) * (self._way + step[WAY:].sum())
        self._elapsed += step[LENGTH]
        self.count, self._source_count, self._rest = self.count + 1, self._tried, self._rest_after

    def add_blow_up(self, size: float) -> None:
        """Note that the loss has jumped by so much."""
        self.steps[self.count] = 0.0
        self.steps[self.count, LOSS : LOSS + 2] = size / 2
        self.count += 1
