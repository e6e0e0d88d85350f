"""The figures of the final loss's law from a sample of runs, each with its 95% interval.

All are means of values between 0 and 1, or follow from such. No interval assumes a normal law,
which a rare large loss would belie, except the mean's. See docs/methods.md, "Outcomes".
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from stefan_sweep.analysis import sampling
from stefan_sweep.analysis.sampling import CONFIDENCE, Interval
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.risks import Risks, tranche_loss

Mask = NDArray[np.bool_]


class Design(NamedTuple):
    """Which runs of a sample of shape (..., scenario, seed) are independent. Each is over `...`.

    Repeats are scenarios that differ, with one seed.
    """

    is_random: Mask
    scenarios_differ: Mask
    seeds_differ: Mask
    particles_matter: Mask

    @classmethod
    def of_repeats(cls, is_random: bool) -> "Design":
        return cls(*np.array([is_random, is_random, False, False]))

    def trials(self, values: Floats) -> Floats:
        """How many independent trials tell as much about the mean of these values.

        They are the scenarios, or the seeds if there is no common noise. With both, the seeds of
        one scenario are not independent, and all scenarios share them, so fewer may count. Runs
        that all agree show nothing of that. The seeds then limit them, if their noise matters.
        """
        scenarios, seeds = values.shape[-2:]
        trials = np.where(self.scenarios_differ, scenarios, np.where(self.seeds_differ, seeds, 1.0))
        trials = np.broadcast_to(trials, values.shape[:-2])
        if not (is_crossed := self.scenarios_differ & self.seeds_differ).any():
            return trials
        mean = sampling.mean_and_error(values, 2)
        effective = sampling.effective_trials(mean, values.var((-2, -1)), trials)
        by_fewer = self.seeds_differ & (mean.error == 0) & self.particles_matter
        return np.where(
            by_fewer, np.minimum(trials, seeds), np.where(is_crossed, effective, trials)
        )

    def unless_certain(self, found: Interval) -> Interval:
        """The interval, shrunk to its value where nothing is random."""
        return Interval(*(np.where(self.is_random, each, found.value) for each in found))

    def bounded_mean(self, values: Floats) -> Interval:
        """The mean of values between 0 and 1."""
        mean, variance = values.mean((-2, -1)), values.var((-2, -1))
        return self.unless_certain(sampling.bounded_interval(mean, variance, self.trials(values)))


def figures(
    losses: Floats, design: Design, risks: Risks, shares: Sequence[float]
) -> dict[str, Floats]:
    """The figures of final losses of shape (..., scenario, seed), by their names in a dataset.

    Each has the shape (...), and then that of its levels, quantiles or tranches.
    """
    ordered = np.sort(losses.reshape(*losses.shape[:-2], -1))
    tails = [_Tail(losses, ordered, design, share) for share in shares]
    stacked = {
        "chance": [_chance((losses >= level).astype(float), design) for level in risks.levels],
        "final_loss_shortfall": [tail.shortfall() for tail in tails],
        "final_tranche_loss": [
            design.bounded_mean(tranche_loss(losses, *bounds)) for bounds in risks.tranche_bounds
        ],
    }
    found = _mean(losses, design).named("final_loss_mean")
    for name, own in stacked.items():
        found |= Interval(*np.moveaxis(np.array(own), 0, -1)).named(name) if own else {}
    for name, end in (("low", 0), ("high", 1)):
        found[f"final_loss_quantile_{name}"] = np.stack([tail.ends[end] for tail in tails], -1)
    return found | {"quantile_unsupported": np.stack([tail.is_unsupported for tail in tails], -1)}


def figures_of_spikes(counts: Floats, design: Design, levels: Sequence[float]) -> dict[str, Floats]:
    """Those of the `figures` that need no bound. A run that is NaN has passed every level."""
    mean, error, reach = _student(counts)
    reach = np.where(error > 0, reach, np.nan)
    found = design.unless_certain(Interval(mean, np.maximum(mean - reach, 0), mean + reach))
    chances = [_chance(np.where(counts < level, 0.0, 1.0), design) for level in levels]
    of_levels = Interval(*np.moveaxis(np.array(chances), 0, -1)).named("chance") if levels else {}
    return found.named("final_loss_mean") | of_levels


def _student(values: Floats) -> tuple[Floats, Floats, Floats]:
    """The mean, its standard error, and how far Student's interval reaches from it."""
    mean, error, freedom = sampling.mean_and_error(values, 2)
    return mean, error, error * scipy.special.stdtrit(freedom, (1 + CONFIDENCE) / 2)


def _mean(losses: Floats, design: Design) -> Interval:
    """Student's interval. Where random runs all agree it has no width, and is not used."""
    mean, error, reach = _student(losses)
    _, low, high = design.bounded_mean(losses) if not error.all() else (mean, mean, mean)
    low, high = np.where(error > 0, mean - reach, low), np.where(error > 0, mean + reach, high)
    return Interval(mean, np.maximum(low, 0), np.minimum(high, 1))


def _chance(is_reached: Floats, design: Design) -> Interval:
    chance = is_reached.mean((-2, -1))
    ends = sampling.chance_interval(chance, design.trials(is_reached))
    return design.unless_certain(Interval(chance, *ends))


class _Tail:
    """The losses beyond the quantile at one share. `ordered` are all runs', sorted.

    The `ends` of the quantile's interval are two of the runs, by their ranks. If there are too few
    runs for either, that end is 0 or 1, and the quantile `is_unsupported`.
    """

    def __init__(self, losses: Floats, ordered: Floats, design: Design, share: float) -> None:
        self._losses, self._ordered, self._design, self._share = losses, ordered, design, share
        self._quantile = self._at(np.full(ordered.shape[:-1], share))
        is_below = (losses <= self._quantile[..., None, None]).astype(float)
        trials = np.floor(design.trials(is_below)).clip(1)

        def ends_of(hits: Floats) -> tuple[Floats, Floats]:
            return sampling.chance_interval(np.minimum(hits / trials, 1), trials)

        least = _first(lambda hits: ends_of(hits)[1] >= share, trials)
        most = _first(lambda hits: ends_of(hits)[0] > share, trials)
        low = np.where(least > 0, self._at(least / trials), 0)
        high = np.where(most <= trials, self._at(most / trials), 1)
        self.ends = design.unless_certain(Interval(self._quantile, low, high))[1:]
        self.is_unsupported = design.is_random & ((least == 0) | (most > trials))

    def _at(self, shares: Floats) -> Floats:
        """The least loss that so large a share of the runs do not exceed."""
        count = self._ordered.shape[-1]
        places = np.ceil(np.round(shares * count, 6)).clip(1, count).astype(int) - 1
        return np.take_along_axis(self._ordered, places[..., None], -1)[..., 0]

    def shortfall(self) -> Interval:
        """q + E max(L − q, 0)/(1 − share). No other number in the place of q makes that smaller.

        So the upper end holds whatever the true q is. The lower also tries the least likely q.
        """
        value, low, high = self._shortfall_from(self._quantile)
        low = np.minimum(low, self._shortfall_from(self.ends[0]).low)
        return self._design.unless_certain(Interval(value, low, high))

    def _shortfall_from(self, quantile: Floats) -> Interval:
        start = quantile[..., None, None]
        excess = self._design.bounded_mean(tranche_loss(self._losses, start, 1 + (start >= 1)))
        scale = (1 - quantile) / (1 - self._share)
        return Interval(*(np.minimum(quantile + scale * each, 1) for each in excess))


def _first(holds: Callable[[Floats], Mask], last: Floats) -> Floats:
    """The first whole number from 0 to `last` from which on something holds, or else one more."""
    low, high = np.zeros(last.shape), last + 1
    while (is_open := low < high).any():
        is_there = holds(middle := (low + high) // 2)
        low = np.where(is_open & ~is_there, middle + 1, low)
        high = np.where(is_there, middle, high)
    return low
