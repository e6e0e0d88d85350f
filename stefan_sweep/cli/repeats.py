"""What `stefan-sweep simulate` prints with --repeats or --replay."""

import sys
from collections.abc import Mapping

import xarray as xr

from stefan_sweep.basics.errors import InputError
from stefan_sweep.basics.streams import check_output_is_open
from stefan_sweep.cli.arguments import listed_columns
from stefan_sweep.datasets.exports import variables_csv
from stefan_sweep.datasets.single_run import run_dataset
from stefan_sweep.dispatch.single import run_single
from stefan_sweep.engines.blocks import OUTCOMES
from stefan_sweep.engines.request import REPEAT, note_doubtful_repeats
from stefan_sweep.inputs.lists import each_once
from stefan_sweep.inputs.values import choice, label
from stefan_sweep.model.simulation import Simulation

# As text, all rows together would take several times the memory of their numbers.
_ROWS_AT_ONCE = 100_000


def print_repeats(
    simulation: Simulation, columns: str | None, resources: Mapping[str, int]
) -> None:
    """Run the repeats, and print a CSV whose first columns say which repeat or time a row is."""
    repeats = simulation.repeats
    names = _chosen(simulation, listed_columns(columns))
    note_doubtful_repeats([simulation])
    check_output_is_open()
    dataset = run_dataset(run_single(simulation, (), **resources), repeats.levels)
    count = dataset[names[0]].sizes.get(REPEAT, 1)
    for first in range(0, count, size := max(_ROWS_AT_ONCE * count // dataset[names[0]].size, 1)):
        text = variables_csv(dataset.isel({REPEAT: slice(first, first + size)}), names)
        sys.stdout.write(text.partition("\n")[2] if first else text)
    if not repeats.is_replay:
        print(_statistics(dataset), file=sys.stderr)


def _chosen(simulation: Simulation, asked: list[str]) -> list[str]:
    """The variables to print. They must all be outcomes, or all be curves."""
    repeats = simulation.repeats
    outcomes = [*OUTCOMES, *["time_to_level"] * bool(repeats.levels)]
    noise = ["common_noise"] * bool(simulation.problem.correlation)
    curves = ["loss", "front", *noise] if repeats.is_replay else ["loss_mean", "loss_quantile"]
    if asked:
        each_once(choice([REPEAT, "t", *outcomes, *curves])).convert("--columns", asked)
    if not (names := [name for name in asked if name not in (REPEAT, "t")]):
        return ["loss", *noise] if repeats.is_replay else curves if "t" in asked else outcomes
    if not (set(names) <= set(curves) or set(names) <= set(outcomes)):
        raise InputError(
            "--columns has both outcomes and curves, whose rows differ. Keep one kind."
        )
    return names


def _statistics(dataset: xr.Dataset) -> str:
    """A line for the mean final loss, and one for the chance of each level."""
    mean, error = dataset["final_loss_mean"].item(), dataset["final_loss_stderr"].item()
    known = f", with the standard error {error:.2g}" * (error >= 0)
    lines = [f"Mean final loss: {mean:.6g}{known}."]
    for place in range(dataset.sizes.get("level", 0)):
        at = dataset.isel(level=place)
        level, chance, low, high = (
            at[k].item() for k in ("level", "chance", "chance_low", "chance_high")
        )
        lines.append(
            f"Chance of {label(level)}: {chance:.4g}, 95% interval [{low:.4g}, {high:.4g}]."
        )
    return "\n".join(lines)
