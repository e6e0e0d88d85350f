"""How often a fit's 95% intervals hold the true values, over 200 data sets, and how long it takes.

Counts come from the particle engine, with steps so short that their bias is lost in the noise.
A measured curve is the limit with normal errors added.
"""

import json
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from benchmarks.measure import table
from stefan_sweep import Problem, StefanSweepWarning, calibrate, limit, simulate
from stefan_sweep.model.numbers import numbers_of

DATA_SETS, LEAST_COVERAGE, STEPS = 200, 0.9, 40_000
CALM = Problem("uniform:low=0.5,high=1.5", alpha=0.8, horizon=1)
BOX = {"alpha": (0, 3), "drift": (-1, 1)}


class Case(NamedTuple):
    """With a `population` the data are counts. Unless it `is_told`, they are fitted as a curve."""

    truth: Problem
    periods: int = 20
    population: int | None = 5000
    vary: dict[str, tuple[float, float]] = BOX
    is_told: bool = True


CASES = {
    "5,000 banks": Case(CALM),
    "200 banks": Case(CALM, population=200),
    "250 periods": Case(CALM, periods=250),
    "A jump": Case(replace(CALM, alpha=2)),
    "A jump at a period's end": Case(Problem("point:x=0.5", alpha=1, horizon=1)),
    "α and the start": Case(
        Problem("gamma:shape=3,scale=0.33", alpha=1, horizon=1),
        vary={"alpha": (0, 3), "scale": (0.1, 1)},
    ),
    "A measured curve": Case(CALM, population=None),
    "Counts taken for a measured curve": Case(CALM, is_told=False),
}


def _data(case: Case, seed: int) -> dict[str, Any]:
    t = np.arange(1, case.periods + 1) / case.periods
    if not case.population:
        errors = np.random.default_rng(seed).normal(0, 0.003, len(t))
        return {"t": t, "loss": limit(case.truth, t).loss.values + errors}
    keys = {"particles": case.population, "scheme": "bridge", "seed": seed, "threads": 1}
    return {"t": t, "loss": simulate(case.truth, STEPS, **keys).loss.sel(t=t).values}


def _trial(name: str, seed: int) -> list[float]:
    """Whether each interval holds the truth, whether the fit is rejected, and the seconds."""
    case = CASES[name]
    data, began = _data(case, seed), time.process_time()
    # The search is told nothing of the truth.
    unknown = replace(case.truth, alpha=3, drift=case.truth.drift + ("drift" in case.vary))
    with warnings.catch_warnings(action="ignore", category=StefanSweepWarning):
        fit = calibrate(unknown, data, case.vary, case.population if case.is_told else None)
    truth = np.array([numbers_of(case.truth)[key] for key in case.vary])
    is_rejected = any("do not hold" in each for each in json.loads(fit.attrs["warnings"]))
    holds = (fit.low.values <= truth) & (truth <= fit.high.values)
    return [*holds, is_rejected, time.process_time() - began]


def _rows(pool: ProcessPoolExecutor) -> Iterator[list[str]]:
    for name, case in CASES.items():
        found = np.array(list(pool.map(partial(_trial, name), range(1, DATA_SETS + 1))))
        *covered, rejected = found[:, :-1].mean(axis=0)
        shares = [
            f"{k:.1%}" + " (too few)" * bool(case.is_told and k < LEAST_COVERAGE) for k in covered
        ]
        yield [name, *shares, f"{rejected:.1%}", f"{np.median(found[:, -1]):.1f} s"]


def main() -> None:
    with ProcessPoolExecutor() as pool:
        table(["Data", "α covered", "The other covered", "Warned", "Time"], _rows(pool))
