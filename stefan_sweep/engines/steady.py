"""The steady states of neurons: the rates ν at which all groups can fire for ever.

In one, group g has the drift μ_g − α·Σ_h E_gh·ν_h and the variance σ_g² + Σ_h V_gh·ν_h. The mean
time between its spikes is then Siegert's integral, for u = σ/√λ and c = μ/λ:

    T = refractory + (√π/λ)·∫ erfcx(−z) dz,    from (c − r)/u to c/u

The states are the solutions of ν·T = 1. All is done in logarithms, since a rate may be 1e-300.
Neither a delay nor a shock, which ends, moves them. See docs/methods.md, "Steady rates".
"""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache

import numpy as np
import scipy

from stefan_sweep.model.densities import Floats
from stefan_sweep.model.network import Network
from stefan_sweep.model.simulation import STEADY_RATE, Result, Simulation, group_arrays

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)
# Rates are looked for up to so many times the rate at which feedback begins to matter.
_HIGHEST = 1e12
_POINTS_PER_OCTAVE = 12
# log(ν·T) is good to about this.
_ROUNDING = 1e-13
# The search among several groups has so many starts, and takes two states this close for one.
_STARTS, _SAME_STATE = 128, 1e-5
# A new state trades rates with so many of the first. That may raise the starts to so many.
_PARTNERS, _MOST_STARTS = 8, 1000
_MAY_BE_MORE = "A search has found several steady states of these groups, and there may be more."


def run(simulation: Simulation) -> Result:
    """Find the steady rates, of shape (state,), for each group and for their total."""
    network = simulation.problem.network
    rates = steady_states(network).T
    found = network.with_total(rates) if simulation.problem.groups else rates
    told = {"warning": _MAY_BE_MORE} if min(rates.shape) > 1 else {}
    arrays = group_arrays([{STEADY_RATE: own} for own in found])
    return Result(np.empty(0), np.empty(0), None, told, arrays)


@lru_cache(maxsize=256)
def steady_states(network: Network) -> Floats:
    """The rates, of shape (state, group), with the lowest total first."""
    neurons = _Neurons(network)
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        logs = _all_of_one_group(neurons) if len(network) == 1 else _search(neurons)
    rates = np.exp(np.reshape(logs, (-1, len(network))))
    return rates[np.argsort(rates @ network.shares, kind="stable")]


class _Neurons:
    """The keys of all groups as arrays, and the equation in the logarithms of their rates."""

    def __init__(self, network: Network) -> None:
        keys = [
            (k.front.drift, k.front.variance, k.leak, k.reset, k.refractory)
            for k in network.members
        ]
        self.drift, self.variance, self.leak, self.reset, self.rest = np.array(keys).T
        self.couplings, self.added = network.couplings, network.added_variances
        # The rates at which the feedback of each group matters as much as the keys do.
        speed = np.abs(self.drift) + self.leak * self.reset + np.sqrt(self.variance * self.leak)
        effects = np.abs(self.couplings) / speed[:, None] + self.added / self.variance[:, None]
        self.scales = 1 / np.maximum(effects.max(axis=0), self.reset / speed)

    def log_interval(self, drift: Floats, variance: Floats) -> Floats:
        """log T for these drifts and variances, of shape (..., group)."""
        unit = np.sqrt(variance / self.leak)
        top, width = drift / self.leak / unit, self.reset / unit
        above = np.clip(top, 0, width)  # so much of the interval lies above 0
        high, low = np.maximum(top, 0), np.maximum(top - width, 0)
        # Above 0, erfcx(−z) = 2·exp(z²) − erfcx(z), and Dawson's function integrates the first.
        dawson = scipy.special.dawsn
        steep = 2 * (dawson(high) - np.exp(-above * (high + low)) * dawson(low))
        gentle = _erfcx_integral(np.maximum(-top, 0), width - above) - _erfcx_integral(low, above)
        free = high**2 + np.log((steep + np.exp(-(high**2)) * gentle) * math.pi**0.5 / self.leak)
        return np.logaddexp(free, np.log(self.rest))

    def inputs(self, logs: Floats) -> tuple[Floats, Floats]:
        """The drifts and the variances that rates with these logarithms bring."""
        rates = np.exp(np.minimum(logs, 200))
        return self.drift - rates @ self.couplings.T, self.variance + rates @ self.added.T

    def excess(self, logs: Floats) -> Floats:
        """log(ν·T), which is 0 in a steady state."""
        return logs + self.log_interval(*self.inputs(logs))

    def jacobian(self, logs: Floats) -> Floats:
        """The slopes of `excess`. Those of log T in its two arguments come from differences."""
        drift, variance = self.inputs(logs)
        by_drift, by_variance = (
            1e-6 * (np.abs(drift) + np.sqrt(variance * self.leak)),
            1e-6 * variance,
        )
        signs = np.array([[1.0], [-1.0]])
        slopes = [
            np.subtract(*self.log_interval(*moved))[:, None] / (2 * step[:, None])
            for moved, step in (
                ((drift + signs * by_drift, variance), by_drift),
                ((drift, variance + signs * by_variance), by_variance),
            )
        ]
        effects = slopes[1] * self.added - slopes[0] * self.couplings
        return np.eye(len(logs)) + effects * np.exp(np.minimum(logs, 200))

    def range(self) -> tuple[Floats, Floats]:
        """Logarithms between which to look: feedback is idle below, and no rate lies above."""
        highest = np.minimum(_HIGHEST * self.scales, 1 / self.rest)
        return np.log(np.minimum(1e-9 * self.scales, 1e-3 * highest)), np.log(highest)


def _erfcx_integral(start: Floats, length: Floats) -> Floats:
    """∫ erfcx(z) dz from a start ≥ 0, by Gauss's rule in log(1 + z), in which it is nearly flat."""
    span = np.log1p(length / (1 + start))
    grown = (1 + start)[..., None] * np.expm1(span[..., None] * (1 + _NODES) / 2)
    z = start[..., None] + grown
    return (scipy.special.erfcx(z) * (1 + z)) @ _WEIGHTS * span / 2


def _all_of_one_group(neurons: _Neurons) -> list[float]:
    """Scan the rates for each change of sign, and for each turn that may hide two roots."""

    def excess(log: float) -> float:
        return neurons.excess(np.array([log])).item()

    low, high = (end.item() for end in neurons.range())
    x = np.linspace(low, high + 1e-9, round(_POINTS_PER_OCTAVE * (high - low) / math.log(2)))
    # Below the scan T is constant, so there is at most one root, which lies near 1/T.
    x = np.append(min(low, low - excess(low)) * 1.001 - 2, x)
    y = neurons.excess(x[:, None])[:, 0]
    slopes = np.sign(np.diff(y))
    for k in 1 + np.flatnonzero((slopes[:-1] * slopes[1:] < 0) & (np.abs(y[1:-1]) < 0.1)):
        x[k], y[k] = _turn(excess, x[k - 1], x[k + 1], slopes[k])
    is_clear = np.abs(y) > _ROUNDING
    x, y = x[is_clear], y[is_clear]
    changes = np.flatnonzero(np.diff(np.sign(y)))
    return [scipy.optimize.brentq(excess, x[k], x[k + 1], xtol=1e-14) for k in changes]


def _turn(
    excess: Callable[[float], float], low: float, high: float, sign: float
) -> tuple[float, float]:
    """The place and the value of a minimum, or with the sign −1 of a maximum."""
    found = scipy.optimize.minimize_scalar(
        lambda x: sign * excess(x), bounds=(low, high), options={"xatol": 1e-10}
    )
    return found.x, sign * found.fun


def _search(neurons: _Neurons) -> list[Floats]:
    """Run Powell's hybrid method from many starts, and keep each different solution.

    In half of the starts all groups have one share of their range. The others are Sobol's points.
    Each new state adds more: it trades one group's rate with an earlier state.
    """
    low, high = neurons.range()
    low, high = low + math.log(1e5), np.minimum(high, low + math.log(1e14))
    sobol = scipy.stats.qmc.Sobol(len(low), rng=1).random(_STARTS // 2)
    alike = np.linspace(0, 1, _STARTS // 2)[:, None].repeat(len(low), axis=1)
    starts = low + (high - low) * np.vstack([alike, sobol])
    starts[0] = -neurons.log_interval(neurons.drift, neurons.variance)  # without feedback
    found, waiting, left = list[Floats](), list(starts), _MOST_STARTS
    while waiting and left:
        start, left = waiting.pop(0), left - 1
        logs = scipy.optimize.root(neurons.excess, start, jac=neurons.jacobian, tol=1e-13).x
        is_root = (np.abs(neurons.excess(logs)) <= 1e-11 * (1 + np.abs(logs))).all()
        is_new = not found or np.abs(logs - found).max(axis=1).min() > _SAME_STATE
        if is_root and is_new and (logs <= np.log(1e9 * neurons.scales)).all():
            if len(waiting) < left:
                waiting = _untried([*waiting, *_trades(logs, found[:_PARTNERS])], [*found, logs])
            found.append(logs)
    return found


def _trades(state: Floats, partners: list[Floats]) -> Iterator[Floats]:
    """The state with one group's rate from a partner, and the reverse, wherever those differ."""
    for partner in partners:
        for g in np.flatnonzero(np.abs(state - partner) > 0.3):
            is_traded = np.arange(len(state)) == g
            yield from (np.where(is_traded, partner, state), np.where(is_traded, state, partner))


def _untried(starts: Iterable[Floats], states: list[Floats]) -> list[Floats]:
    """The starts in their order, but for those that are near an earlier one or a known state."""
    seen = {np.round(3 * state).tobytes() for state in states}
    unique = {np.round(3 * start).tobytes(): start for start in starts}
    return [start for place, start in unique.items() if place not in seen]
