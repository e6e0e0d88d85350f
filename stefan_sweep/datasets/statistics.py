"""The statistics of a study's outcomes over its scenarios and seeds.

docs/methods.md, "Outcomes", defines them, and `analysis/repeats.py` has their formulas. This module
decides which runs are independent. Without common noise all scenarios are copies of one run, and so
are all seeds on an engine without noise. Copies must add no certainty.
"""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from stefan_sweep.analysis import repeats
from stefan_sweep.datasets.variables import SUMMARISED
from stefan_sweep.engines import NOISY
from stefan_sweep.engines.request import REPEATS
from stefan_sweep.model.densities import Floats


class Randomness:
    """Where a dataset's runs are random, and where its scenarios and seeds are more than copies.

    `scenarios` and `seeds` count them. The other attributes are masks, over any axes along which
    the engine or the correlation changes.
    """

    def __init__(self, dataset: xr.Dataset) -> None:
        self.scenarios, self.seeds = (dataset.sizes.get(axis, 1) for axis in REPEATS)
        has_common_noise = xr.DataArray(dataset.coords.get("correlation", 0)).variable > 0
        is_noisy = dataset["engine"].isin(NOISY).variable
        self.is_random = has_common_noise | is_noisy
        self.scenarios_differ = has_common_noise & (self.scenarios > 1)
        self.seeds_differ = is_noisy & (self.seeds > 1)
        self.runs_differ = self.scenarios_differ | self.seeds_differ


def summarise(dataset: xr.Dataset) -> dict[str, xr.Variable]:
    """All statistics of the dataset's outcomes, over its axes but `scenario` and `seed`."""
    randomness, final_loss = Randomness(dataset), dataset["final_loss"].variable
    found: dict[str, xr.Variable] = {}
    for name in filter(dataset.__contains__, SUMMARISED):
        statistics = _of_outcome(name, dataset[name].variable, randomness)
        found |= {f"{name}_{statistic}": values for statistic, values in statistics.items()}
    sizes, values = _with_repeats_last(final_loss)
    pooled = values.reshape(*sizes.values(), -1)
    found["expected_shortfall"] = xr.Variable(list(sizes), repeats.expected_shortfall(pooled))
    if "level" in dataset.dims:
        reached = final_loss >= dataset["level"].variable
        found |= _chances(reached.transpose(..., "level"), randomness)
    return found


def _with_repeats_last(variable: xr.Variable) -> tuple[dict[str, int], Floats]:
    """The sizes of a variable's other axes, and its values of shape (*those, scenario, seed)."""
    sizes = {str(axis): size for axis, size in variable.sizes.items() if axis not in REPEATS}
    return sizes, variable.set_dims([*sizes, *REPEATS]).values.astype(float)


def _broadcast(mask: xr.Variable, sizes: Mapping[str, int]) -> np.ndarray:
    return mask.set_dims(dict(sizes)).values


def _of_outcome(name: str, outcome: xr.Variable, randomness: Randomness) -> dict[str, xr.Variable]:
    """One outcome's statistics, by the endings of their names. An infinite run makes a mean NaN."""
    sizes, values = _with_repeats_last(outcome)
    finite = np.where(np.isfinite(values), values, np.nan)
    mean, error, _ = repeats.mean_and_error(finite, len(REPEATS))
    # Copies of one random run say nothing of its error.
    has_error = _broadcast(randomness.runs_differ | ~randomness.is_random, sizes)
    found = {"mean": mean, "stderr": np.where(has_error, error, np.nan)}
    if randomness.scenarios > 1:
        found["scenario_sd"] = repeats.scenario_deviation(finite)
    if randomness.seeds > 1:
        found["seed_sd"] = repeats.seed_deviation(finite)
    if name == "largest_rise_t":  # a run with no rise never has its largest
        values = np.nan_to_num(values, nan=np.inf)
    quantiles = xr.Variable([*sizes, "quantile"], _quantiles(values, sizes, randomness))
    return {k: xr.Variable(list(sizes), each) for k, each in found.items()} | {
        "quantile": quantiles
    }


def _quantiles(values: Floats, sizes: Mapping[str, int], randomness: Randomness) -> Floats:
    """The quantiles of the runs that are no copies, of shape (*sizes, quantile)."""

    def of(runs: Floats) -> Floats:
        return repeats.quantiles(runs.reshape(*sizes.values(), -1))

    scenarios_differ = _broadcast(randomness.scenarios_differ, sizes)[..., None]
    seeds_differ = _broadcast(randomness.seeds_differ, sizes)[..., None]
    of_all_scenarios = np.where(seeds_differ, of(values), of(values[..., :1]))
    return np.where(scenarios_differ, of_all_scenarios, of(values[..., :1, :]))


def _chances(reached: xr.Variable, randomness: Randomness) -> dict[str, xr.Variable]:
    """The share p of the runs that reach each level, with Clopper and Pearson's interval.

    The trials are the scenarios, or the seeds if there is no common noise. With both, the seeds of
    one scenario are not independent, and all scenarios share them. So the number of trials is cut
    to p(1 − p)/stderr², the number of independent ones with that standard error, if that is less.
    """
    sizes, values = _with_repeats_last(reached)
    chance, error, _ = repeats.mean_and_error(values, len(REPEATS))
    by_scenarios = _broadcast(randomness.scenarios_differ, sizes)
    by_seeds = _broadcast(randomness.seeds_differ, sizes)
    trials = np.where(by_scenarios, randomness.scenarios, np.where(by_seeds, randomness.seeds, 1.0))
    by_both = by_scenarios & by_seeds & (error > 0)
    effective = np.divide(chance * (1 - chance), error**2, out=trials.copy(), where=by_both)
    ends = repeats.chance_interval(chance, np.minimum(trials, effective))
    low, high = (np.where(_broadcast(randomness.is_random, sizes), end, chance) for end in ends)
    found = {"chance": chance, "chance_low": low, "chance_high": high}
    return {name: xr.Variable(list(sizes), each) for name, each in found.items()}
