"""The figures that an estimate was asked for, and the result in which they are stored."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from stefan_sweep.analysis.sampling import Interval
from stefan_sweep.engines import rungs
from stefan_sweep.engines.rungs import PERIODS, TAIL_LEVELS
from stefan_sweep.inputs.values import label
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.risks import tranche_loss
from stefan_sweep.model.simulation import Result, Simulation
from stefan_sweep.precision.multilevel import Multilevel
from stefan_sweep.solve import Solution

_MOST_NAMED = 3


class Requirement(NamedTuple):
    """A figure that must reach the precision, as it stands so far, and the column it turns on."""

    name: str
    value: float
    low: float
    precision: float
    column: int


@dataclass(frozen=True)
class Answers:
    """An estimate's `figures`, by their names in a dataset.

    `columns` has, for those that must reach the precision, the column on which each value turns.
    """

    estimate: Simulation
    figures: dict[str, Interval]
    columns: dict[str, np.ndarray]

    @property
    def requirements(self) -> Iterator[Requirement]:
        risks = self.estimate.risks
        shares = list(map(label, risks.quantiles))
        names = {
            "final_loss_mean": ["the mean"],
            "chance": [f"the chance of {label(level)}" for level in risks.levels],
            "final_loss_quantile": [f"the quantile at {share}" for share in shares],
            "final_loss_shortfall": [f"the shortfall at {share}" for share in shares],
            "final_tranche_loss": [f"the tranche {name}" for name in risks.tranche_names],
        }
        for figure, own in names.items():
            for k, name in enumerate(own):
                value, low, _ = found = self.figures[figure]
                column = self.columns[figure].item(k) if self.columns else 0
                yield Requirement(
                    name, value.item(k), low.item(k), found.precision().item(k), column
                )

    @property
    def precision(self) -> float:
        """The worst precision of any requirement."""
        return max(each.precision for each in self.requirements)

    @property
    def unmet(self) -> list[Requirement]:
        assert self.estimate.goal
        return [each for each in self.requirements if each.precision > self.estimate.goal.precision]

    def result(self, work: dict[str, Floats], warning: str = "") -> Result:
        """The figures and the `work` as a result, which warns of any precision that is missed."""
        assert self.estimate.goal
        arrays = dict[str, Any]()
        for name, figure in self.figures.items():
            if figure.value.size:
                arrays |= figure.named(name)
        arrays["precision_achieved"] = self.precision
        arrays["precision_reached"] = self.precision <= self.estimate.goal.precision
        arrays = {name: np.asarray(each) for name, each in (arrays | work).items()}
        told = " ".join(filter(None, [warning, *self._misses(is_simulated=bool(work))]))
        diagnostics = {"warning": told} if told else {}
        return Result(period_ends(self.estimate), arrays["loss_mean"], None, diagnostics, arrays)

    def _misses(self, is_simulated: bool) -> list[str]:
        goal = self.estimate.goal
        assert goal
        missed = self.unmet
        told = []
        if wide := [
            f"{each.name} (±{float(f'{100 * each.precision:.2g}'):g}%)"
            for each in missed
            if each.low
        ]:
            told.append(f"precision = {label(goal.precision)} is missed by {_some(wide)}.")
        if unknown := [each.name for each in missed if not each.low]:
            told.append(
                f"Only a bound is known for {_some(unknown)}, which may be 0, or too small to "
                "reach. Use the interval, and not the value."
            )
        if missed and is_simulated:
            told.append(f"Raise budget from {label(goal.budget)} to go on.")
        return told


def _some(names: list[str]) -> str:
    more = len(names[_MOST_NAMED:])
    return ", ".join(names[:_MOST_NAMED]) + f" and {more:,} more" * bool(more)


def period_ends(estimate: Simulation) -> Floats:
    """The times at which an estimate has its curves, as people type them."""
    return Simulation(n=PERIODS, problem=estimate.problem).typed_times()


def of_rungs(multilevel: Multilevel) -> Answers:
    """Read the figures off the columns."""
    estimate, columns, every = multilevel.estimate, multilevel.columns, multilevel.intervals()
    turn_on = {
        "final_loss_mean": columns.mean[-1:].reshape(()),
        "chance": columns.levels,
        "final_tranche_loss": columns.tranches[:, -1],
    }
    curves = {"loss_mean": columns.mean, "tranche_loss": columns.tranches}
    figures = {name: every.at(own) for name, own in (turn_on | curves).items()}
    figures["tail_chance"] = _never_rising(every.at(columns.tail))
    if shares := estimate.risks.quantiles:
        tail = _TailCurves(
            estimate, _never_rising(every.at(columns.reached)), every.at(columns.excess)
        )
        for name, find, own in (
            ("final_loss_quantile", tail.quantile, columns.reached),
            ("final_loss_shortfall", tail.shortfall, columns.excess),
        ):
            found, places = zip(*map(find, shares), strict=True)
            figures[name], turn_on[name] = Interval(*np.transpose(found)), own[list(places)]
    return Answers(estimate, figures, turn_on)


def _never_rising(chances: Interval) -> Interval:
    """The chances of rising levels, without the rises that are only noise."""
    from_above = np.maximum.accumulate(chances.value[::-1])[::-1]
    value = (np.minimum.accumulate(chances.value) + from_above) / 2
    return Interval(value, np.minimum(chances.low, value), np.maximum(chances.high, value))


class _TailCurves:
    """Quantiles and shortfalls, from P(L ≥ x) and E max(L − x, 0) at many losses x.

    Each method returns a value with its interval, and the place of the x on which that turns.
    """

    def __init__(self, estimate: Simulation, reached: Interval, excess: Interval) -> None:
        self._x, self._reached, self._excess = rungs.quantile_losses(estimate), reached, excess
        # The largest loss that is possible before the next x.
        self._tops = np.append(self._x[1:], 1.0)
        if particles := estimate.particles:
            self._tops[:-1] = (np.rint(self._tops[:-1] * particles) - 1) / particles

    def _places(self, share: float) -> tuple[int, int, int]:
        """The last x at or below the quantile: as estimated, at the least and at the most."""
        value, low, high = (np.append(True, each[1:] > 1 - share) for each in self._reached)
        place = np.flatnonzero(value)[-1]
        above = np.append(high[place + 1 :], False).argmin()
        return place, np.flatnonzero(low[: place + 1])[-1], place + above

    def quantile(self, share: float) -> tuple[tuple[float, float, float], int]:
        place, least, most = self._places(share)
        value, low, high = (
            (self._x[place] + self._tops[place]) / 2,
            self._x[least],
            self._tops[most],
        )
        return (value, low, high), min(place + (high - value > value - low), len(self._x) - 1)

    def shortfall(self, share: float) -> tuple[tuple[float, float, float], int]:
        """It is the least of x + E max(L − x, 0)/(1 − share) (Rockafellar and Uryasev).

        That sum rises no faster than x does, which bounds how far it can dip between two x.
        """
        place, least, most = self._places(share)
        values, lows, highs = (self._x + each / (1 - share) for each in self._excess)
        near, wide = slice(place, place + 2), slice(least, most + 2)
        low = max(lows[wide].min() - (self._tops - self._x)[wide].max(), self._x[least])
        high = min(highs[near].min(), 1.0)
        return (min(max(values[near].min(), low), high), min(low, high), high), place


def limit_curve(estimate: Simulation, limit: Solution) -> Interval:
    """A limit's loss at the estimate's times, with the errors of its solver."""
    t, errors = period_ends(estimate), limit.limit_errors
    loss = limit.curve().at(t)
    high = np.where(t > errors.solved_until, 1, np.minimum(loss + errors.limit_error, 1))
    return Interval(loss, np.maximum(loss - errors.limit_error, 0), high)


def of_limit(estimate: Simulation, limit: Solution) -> Answers:
    """The figures of a loss that is not random."""
    risks, curves = estimate.risks, np.array(limit_curve(estimate, limit))
    tranches = tranche_loss(curves[:, None], *risks.tranche_bounds.T[..., None])
    final, every_share = curves[:, -1:], np.ones(len(risks.quantiles))
    found = {
        "final_loss_mean": final[:, 0],
        "chance": (final >= risks.levels) * 1.0,
        "final_tranche_loss": tranches[..., -1],
        "loss_mean": curves,
        "tranche_loss": tranches,
        "tail_chance": (final >= TAIL_LEVELS) * 1.0,
        "final_loss_quantile": final * every_share,
        "final_loss_shortfall": final * every_share,
    }
    return Answers(estimate, {name: Interval(*each) for name, each in found.items()}, {})
