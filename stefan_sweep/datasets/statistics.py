"""The outcomes' statistics over a study's scenarios and seeds."""

import numpy as np
import xarray as xr

from stefan_sweep.analysis import repeats
from stefan_sweep.datasets.variables import SUMMARISED
from stefan_sweep.engines import NOISY
from stefan_sweep.engines.request import REPEATS


class Randomness:
    """Where a dataset's runs are random, and where its scenarios and seeds are more than copies."""

    def __init__(self, dataset: xr.Dataset) -> None:
        self.scenarios, self.seeds = (dataset.sizes.get(axis, 1) for axis in REPEATS)
        has_common_noise = xr.DataArray(dataset.coords.get("correlation", 0)) > 0
        is_noisy = dataset["engine"].isin(NOISY)
        self.is_random = has_common_noise | is_noisy
        self.scenarios_differ = has_common_noise & (self.scenarios > 1)
        self.seeds_differ = is_noisy & (self.seeds > 1)
        self.runs_differ = self.scenarios_differ | self.seeds_differ

    def masks(self, like: xr.DataArray) -> list[np.ndarray]:
        """Where scenarios differ, where seeds do, and where runs are random."""
        masks = self.scenarios_differ, self.seeds_differ, self.is_random
        return [mask.variable.set_dims(dict(like.sizes)).values for mask in masks]


def summarise(dataset: xr.Dataset) -> xr.Dataset:
    randomness = Randomness(dataset)
    found: dict[str, xr.DataArray] = {}
    for name in filter(dataset.__contains__, SUMMARISED):
        found |= {f"{name}_{k}": v for k, v in _of_outcome(dataset[name], randomness).items()}
    like, values = _by_repeats(dataset["final_loss"])
    pooled = values.reshape(*like.shape, -1)
    found["expected_shortfall"] = like.copy(data=repeats.expected_shortfall(pooled))
    if "level" in dataset.dims:
        reached = dataset["final_loss"] >= dataset["level"]
        found |= _chances(reached.transpose(..., "level"), randomness)
    return xr.Dataset(found, {"quantile": list(repeats.QUANTILES)}).reset_coords(drop=True)


def _by_repeats(array: xr.DataArray) -> tuple[xr.DataArray, np.ndarray]:
    """An array without the repeats, and the values with scenario and seed as their last axes."""
    array = array.reset_coords(drop=True)
    array = array.expand_dims([axis for axis in REPEATS if axis not in array.dims])
    array = array.transpose(..., *REPEATS).astype(float)
    return array.isel(dict.fromkeys(REPEATS, 0), drop=True), array.values


def _of_outcome(outcome: xr.DataArray, randomness: Randomness) -> dict[str, xr.DataArray]:
    like, values = _by_repeats(outcome)
    finite = np.where(np.isfinite(values), values, np.nan)
    mean, error, _ = repeats.mean_and_error(finite, len(REPEATS))
    # A run with no rise never has its largest.
    known = np.nan_to_num(values, nan=np.inf) if outcome.name == "largest_rise_t" else values
    shares = _quantiles_without_copies(known, *randomness.masks(like)[:2])
    found = {
        "mean": like.copy(data=mean),
        # Copies of one random run say nothing of its error.
        "stderr": like.copy(data=error).where(randomness.runs_differ | ~randomness.is_random),
        "quantile": xr.DataArray(shares, like.coords, (*like.dims, "quantile")),
    }
    if randomness.scenarios > 1:
        found["scenario_sd"] = like.copy(data=repeats.scenario_deviation(finite))
    if randomness.seeds > 1:
        found["seed_sd"] = like.copy(data=repeats.seed_deviation(finite))
    return found


def _quantiles_without_copies(
    values: np.ndarray, by_scenarios: np.ndarray, by_seeds: np.ndarray
) -> np.ndarray:
    def of(part: np.ndarray) -> np.ndarray:
        return repeats.quantiles(part.reshape(*values.shape[:-2], -1))

    with_scenarios = np.where(by_seeds[..., None], of(values), of(values[..., :1]))
    return np.where(by_scenarios[..., None], with_scenarios, of(values[..., :1, :]))


def _chances(reached: xr.DataArray, randomness: Randomness) -> dict[str, xr.DataArray]:
    like, values = _by_repeats(reached)
    chance, error, _ = repeats.mean_and_error(values, len(REPEATS))
    by_scenarios, by_seeds, is_random = randomness.masks(like)
    trials = np.where(by_scenarios, randomness.scenarios, np.where(by_seeds, randomness.seeds, 1.0))
    # The seeds of one scenario are no independent trials. If they spread the most, fewer are left.
    both = by_scenarios & by_seeds & (error > 0)
    effective = np.divide(chance * (1 - chance), error**2, out=trials.copy(), where=both)
    ends = repeats.chance_interval(chance, np.minimum(trials, effective))
    low, high = (like.copy(data=np.where(is_random, end, chance)) for end in ends)
    return {"chance": like.copy(data=chance), "chance_low": low, "chance_high": high}
