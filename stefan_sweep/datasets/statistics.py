"""The statistics of a study's outcomes over its scenarios and seeds, or over its repeats.

docs/methods.md, "Outcomes", defines them, and `analysis/` has their formulas. This module decides
which runs are independent. Without common noise all scenarios are copies of one run, and
so are all seeds on an engine without noise. Copies must add no certainty. Nor does an interval
cover a source of chance that all runs share, and `held_fixed` says where that matters.
"""

import math
import re
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from stefan_sweep.analysis import risk, sampling
from stefan_sweep.analysis.sampling import CONFIDENCE
from stefan_sweep.datasets.bias import bias_notes
from stefan_sweep.datasets.statistic_variables import SUMMARISED
from stefan_sweep.datasets.variables import VARIABLES
from stefan_sweep.engines import NOISY
from stefan_sweep.engines.request import RANDOM_AXES
from stefan_sweep.inputs.values import label
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.groups import GROUP
from stefan_sweep.model.risks import Risks

# Shared noise of this share of the standard error lowers a 95% interval's coverage to 93.7%.
_NOISE_THAT_MATTERS = 1 / 3
_HELD_FIXED_NOTES = {
    "seed_held_fixed": (
        "All runs share one seed, and so the same particles, whose own noise matters here. The "
        "statistics and intervals hold for those particles only, not for independent systems. For "
        "those, write repeats: 10000 in place of scenario."
    ),
    "scenario_held_fixed": (
        "All runs share one scenario, and so one path of the common noise. The statistics and "
        "intervals hold for that path only, not for independent systems. For those, write "
        "repeats: 10000 in place of the seeds."
    ),
}


def correlation_of(labelled: xr.Dataset | xr.DataArray) -> xr.Variable:
    """The correlation of each run. With groups it is the largest that is given for any."""
    found = xr.Variable((), 0.0)
    for name, each in labelled.coords.items():
        if key := re.search("(?:^|^group_|[.])(asset_)?correlation$", str(name)):
            own = each.variable.fillna(0) ** (0.5 if key[1] else 1)
            found = found.clip(min=own.max(GROUP) if GROUP in own.dims else own)
    return found


class Randomness:
    """Where a dataset's runs are random, and where its scenarios and seeds are more than copies.

    `scenarios` and `seeds` count them. The other attributes are masks, over any axes along which
    the engine or the correlation changes.
    """

    def __init__(self, dataset: xr.Dataset) -> None:
        self.scenarios, self.seeds = (dataset.sizes.get(axis, 1) for axis in RANDOM_AXES)
        self.has_common_noise = correlation_of(dataset) > 0
        self.is_noisy = dataset["engine"].isin(NOISY).variable
        self.is_random = self.has_common_noise | self.is_noisy
        self.scenarios_differ = self.has_common_noise & (self.scenarios > 1)
        self.seeds_differ = self.is_noisy & (self.seeds > 1)
        self.runs_differ = self.scenarios_differ | self.seeds_differ


def held_fixed(dataset: xr.Dataset) -> dict[str, xr.Variable]:
    """Where runs differ in one source of chance, but all share the other, which matters.

    These are `seed_held_fixed` and `scenario_held_fixed`, over the axes of the statistics.
    """
    randomness = Randomness(dataset)
    sizes, _ = _with_runs_last(dataset["final_loss"].variable)
    one_seed, one_scenario = ~randomness.seeds_differ, ~randomness.scenarios_differ
    flags = {
        "seed_held_fixed": randomness.scenarios_differ & one_seed & _particles_matter(dataset),
        "scenario_held_fixed": randomness.seeds_differ & one_scenario & randomness.has_common_noise,
    }
    return {name: flag.set_dims(sizes).copy() for name, flag in flags.items()}


def held_fixed_notes(dataset: xr.Dataset) -> list[str]:
    """What a reader of the dataset's statistics must be told, with the remedy."""
    if "final_loss_stderr" not in dataset or "repeats" in dataset.coords:
        return []
    return [_HELD_FIXED_NOTES[name] for name, flag in held_fixed(dataset).items() if flag.any()]


def _particles_matter(dataset: xr.Dataset) -> xr.Variable:
    """Where one seed's noise is not small beside the final loss's standard error over scenarios.

    Without feedback that noise is at most √(L(1 − L)/N) + 1/N, for the mean loss L. It moves the
    front by about α times as much, which loses a further share of up to about 1/(σ√T) of that way.

    A cascade magnifies it by far more, and the scenarios' spread with it. So it also matters where
    N < 100·S/ρ², which compares the two noises before any feedback, for losses from 1% on.
    """

    def key(name: str) -> xr.Variable:
        return xr.DataArray(dataset.coords.get(name, 1)).variable

    sizes, values = _with_runs_last(dataset["final_loss"].variable)
    found = sampling.mean_and_error(values.mean(-1), 1)
    mean, error = (xr.Variable(list(sizes), each) for each in found[:2])
    particles = key("particles") * key("share")
    variance = mean if "late_firing_rate" in dataset else mean * (1 - mean)
    noise = (abs(variance) / particles) ** 0.5 + 1 / particles
    gain = 1 + key("alpha").clip(min=0) / (key("volatility") * key("horizon") ** 0.5)
    randomness = Randomness(dataset)
    is_few = particles * correlation_of(dataset) ** 2 < 100 * randomness.scenarios
    return randomness.is_noisy & (is_few | (gain * noise > _NOISE_THAT_MATTERS * error))


def design_of(dataset: xr.Dataset) -> risk.Design:
    """Which of the dataset's runs are independent, over its axes but `scenario` and `seed`."""
    own, (sizes, _) = Randomness(dataset), _with_runs_last(dataset["final_loss"].variable)
    masks = own.is_random, own.scenarios_differ, own.seeds_differ, _particles_matter(dataset)
    return risk.Design(*(_broadcast(mask, sizes) for mask in masks))


def summarise(dataset: xr.Dataset, risks: Risks, is_bounded: bool = True) -> dict[str, xr.Variable]:
    """All statistics of the dataset's outcomes, over its axes but `scenario` and `seed`.

    Most intervals need a loss that `is_bounded` by 1, which a count of spikes is not.
    """
    randomness, shares = Randomness(dataset), risks.sample_quantiles
    sizes, values = _with_runs_last(dataset["final_loss"].variable)
    if is_bounded:
        figures = risk.figures(values, design_of(dataset), risks, shares)
        runs = values.reshape(*sizes.values(), -1)
        figures["expected_shortfall"] = sampling.expected_shortfall(runs)
    else:
        figures = risk.figures_of_spikes(values, design_of(dataset), risks.levels)
    found = {k: xr.Variable([*sizes, *VARIABLES[k].dims], each) for k, each in figures.items()}
    for name in filter(dataset.__contains__, SUMMARISED):
        statistics = _of_outcome(name, dataset[name].variable, randomness, shares)
        found |= {f"{name}_{statistic}": values for statistic, values in statistics.items()}
    return found | held_fixed(dataset)


def of_independent_runs(
    name: str, values: Floats, risks: Risks, is_random: bool
) -> dict[str, Floats]:
    """The statistics of the outcome `name` over repeats, which are those that scenarios have."""
    count, is_finite, shares = len(values), np.isfinite(values).all(), risks.sample_quantiles
    spread = sampling.scenario_deviation(values[:, None]) if is_finite and count > 1 else np.nan
    # A run with no rise never has its largest.
    ordered = np.where(np.isnan(values), np.inf, values) if name == "largest_rise_t" else values
    own = {
        "mean": values.mean() if is_finite else np.nan,
        "stderr": spread / count**0.5,
        "quantile": sampling.quantiles(ordered, shares),
        "scenario_sd": spread,
    }
    found = {f"{name}_{statistic}": np.asarray(value) for statistic, value in own.items()}
    if name != "final_loss":
        return found
    found["expected_shortfall"] = sampling.expected_shortfall(values)
    return risk.figures(values[:, None], risk.Design.of_repeats(is_random), risks, shares) | found


def statistics_notes(dataset: xr.Dataset, risks: Risks) -> list[str]:
    """The warnings about a dataset's statistics. Quantiles that nobody asked for give none."""
    notes = held_fixed_notes(dataset) + bias_notes(dataset)
    if risks.quantiles and "quantile_unsupported" in dataset:
        notes += unsupported_notes(dataset)
    return notes


def unsupported_notes(dataset: xr.Dataset) -> list[str]:
    """What a reader must be told if there are too few runs for some quantiles, with the remedy."""
    flags = dataset["quantile_unsupported"]
    shares = flags["quantile"].values[flags.values.reshape(-1, flags.shape[-1]).any(axis=0)]
    if not len(shares):
        return []
    needed = math.ceil(
        math.log((1 - CONFIDENCE) / 2) / math.log(np.maximum(shares, 1 - shares).max())
    )
    which = ", ".join(map(label, shares.tolist()))
    return [
        f"The runs are too few to bound the quantile at {which} on both sides, or its shortfall. "
        f"That takes at least {needed:,} independent runs. Use more repeats, or a precision."
    ]


def _with_runs_last(variable: xr.Variable) -> tuple[dict[str, int], Floats]:
    """The sizes of a variable's other axes, and its values of shape (*those, scenario, seed)."""
    sizes = {str(axis): size for axis, size in variable.sizes.items() if axis not in RANDOM_AXES}
    return sizes, variable.set_dims([*sizes, *RANDOM_AXES]).values.astype(float)


def _broadcast(mask: xr.Variable, sizes: Mapping[str, int]) -> np.ndarray:
    return mask.set_dims(dict(sizes)).values


def _of_outcome(
    name: str, outcome: xr.Variable, randomness: Randomness, shares: Sequence[float]
) -> dict[str, xr.Variable]:
    """One outcome's statistics, by the endings of their names. An infinite run makes a mean NaN."""
    sizes, values = _with_runs_last(outcome)
    finite = np.where(np.isfinite(values), values, np.nan)
    mean, error, _ = sampling.mean_and_error(finite, len(RANDOM_AXES))
    # Copies of one random run say nothing of its error.
    has_error = _broadcast(randomness.runs_differ | ~randomness.is_random, sizes)
    found = {"mean": mean, "stderr": np.where(has_error, error, np.nan)}
    if randomness.scenarios > 1:
        found["scenario_sd"] = sampling.scenario_deviation(finite)
    if randomness.seeds > 1:
        found["seed_sd"] = sampling.seed_deviation(finite)
    if name == "largest_rise_t":  # a run with no rise never has its largest
        values = np.where(np.isnan(values), np.inf, values)
    quantiles = xr.Variable([*sizes, "quantile"], _quantiles(values, sizes, randomness, shares))
    return {k: xr.Variable(list(sizes), each) for k, each in found.items()} | {
        "quantile": quantiles
    }


def _quantiles(
    values: Floats, sizes: Mapping[str, int], randomness: Randomness, shares: Sequence[float]
) -> Floats:
    """The quantiles of the runs that are no copies, of shape (*sizes, quantile)."""

    def of(runs: Floats) -> Floats:
        return sampling.quantiles(runs.reshape(*sizes.values(), -1), shares)

    scenarios_differ = _broadcast(randomness.scenarios_differ, sizes)[..., None]
    seeds_differ = _broadcast(randomness.seeds_differ, sizes)[..., None]
    of_all_scenarios = np.where(seeds_differ, of(values), of(values[..., :1]))
    return np.where(scenarios_differ, of_all_scenarios, of(values[..., :1, :]))
