"""What `stefan-sweep simulate` prints with --repeats or --replay, and what `estimate` prints."""

import sys
from collections.abc import Iterator, Mapping

import numpy as np
import xarray as xr

from stefan_sweep.analysis.sampling import Interval
from stefan_sweep.basics.errors import InputError
from stefan_sweep.basics.streams import check_output_is_open, write_data
from stefan_sweep.cli.arguments import listed_columns, print_rows
from stefan_sweep.datasets.coordinates import MESH
from stefan_sweep.datasets.exports import variables_csv
from stefan_sweep.datasets.rows import Rows, as_table
from stefan_sweep.datasets.single_run import estimate_dataset, run_dataset
from stefan_sweep.dispatch.single import run_single
from stefan_sweep.engines.blocks import OUTCOMES
from stefan_sweep.engines.request import REPEAT, note_doubtful_repeats
from stefan_sweep.inputs.lists import each_once
from stefan_sweep.inputs.values import choice, label
from stefan_sweep.model.groups import GROUP
from stefan_sweep.model.simulation import Simulation

# As text, all rows together would take several times the memory of their numbers.
_ROWS_AT_ONCE = 100_000
# The figures of the final loss, each with the start of its line.
_FIGURES = {
    "final_loss_mean": "Mean final loss",
    "chance": "Chance of ",
    "final_loss_quantile": "Quantile at ",
    "final_loss_shortfall": "Shortfall at ",
    "final_tranche_loss": "Loss of the tranche ",
}


def print_repeats(
    simulation: Simulation, columns: str | None, resources: Mapping[str, int]
) -> None:
    """Run the repeats, and print a CSV whose first columns say which repeat or time a row is."""
    repeats = simulation.repeats
    names = _chosen(simulation, listed_columns(columns))
    note_doubtful_repeats([simulation])
    check_output_is_open()
    dataset = run_dataset(run_single(simulation, (), **resources), simulation.risks.levels)
    dataset = dataset.transpose(REPEAT, ...)  # since the rows are printed a few repeats at a time
    count = dataset[names[0]].sizes.get(REPEAT, 1)
    for first in range(0, count, size := max(_ROWS_AT_ONCE * count // dataset[names[0]].size, 1)):
        text = variables_csv(dataset.isel({REPEAT: slice(first, first + size)}), names)
        write_data(text.partition("\n")[2] if first else text)
    if not repeats.is_replay:
        if GROUP in dataset.dims:
            print("For the total of the groups:", file=sys.stderr)
            dataset = dataset.isel({GROUP: -1})
        print(*_statistics(dataset, bool(simulation.risks.quantiles)), sep="\n", file=sys.stderr)


def _chosen(simulation: Simulation, asked: list[str]) -> list[str]:
    """The variables to print. They must all be outcomes, or all be curves."""
    repeats = simulation.repeats
    outcomes = [*OUTCOMES, *["time_to_level"] * bool(simulation.risks.levels)]
    noise = ["common_noise"] * simulation.problem.has_common_noise
    front = ["front"] * simulation.problem.has_front
    curves = ["loss", *front, *noise] if repeats.is_replay else ["loss_mean", "loss_quantile"]
    if simulation.risks.tranches and not repeats.is_replay:
        curves += [f"tranche_loss{part}" for part in ("", "_low", "_high", "_bias")]
    keys = [*[GROUP] * bool(simulation.problem.groups), REPEAT, "t"]
    if asked:
        each_once(choice([*keys, *outcomes, *curves])).convert("--columns", asked)
    if not (names := [name for name in asked if name not in keys]):
        return ["loss", *noise] if repeats.is_replay else curves if "t" in asked else outcomes
    if not (set(names) <= set(curves) or set(names) <= set(outcomes)):
        raise InputError(
            "--columns has both outcomes and curves, whose rows differ. Keep one kind."
        )
    return names


def _figures(dataset: xr.Dataset) -> Iterator[tuple[str, str, xr.Dataset]]:
    """Each figure of the final loss: its variable, its label, and the dataset there."""
    for name in filter(dataset.__contains__, _FIGURES):
        for dim in dataset[name].dims:
            for place, at in enumerate(dataset[dim].values.tolist()):
                yield name, label(at), dataset.isel({dim: place})
        if not dataset[name].dims:
            yield name, "", dataset


def _statistics(dataset: xr.Dataset, has_quantiles: bool) -> Iterator[str]:
    """A line for the mean final loss, and one for each figure that was asked for."""
    for name, at, own in _figures(dataset):
        if has_quantiles or "quantile" not in dataset[name].dims:
            value, low, high = map(float, Interval.read(name, own.get))
            line = f"{_FIGURES[name]}{at}: {value:.4g}, 95% interval [{low:.4g}, {high:.4g}]"
            if (bias := own.get(f"{name}_bias")) is not None and bias.notnull():
                line += f", bias {bias.item():+.2g} ± {own[f'{name}_bias_stderr'].item():.1g}"
            yield f"{line}."


def print_estimate(estimate: Simulation, resources: Mapping[str, int]) -> None:
    """Make an estimate, and print its figures as CSV, and its work on standard error."""
    note_doubtful_repeats([estimate])
    check_output_is_open()
    dataset, rows = estimate_dataset(run_single(estimate, (), **resources)), []
    for name, at, own in _figures(dataset):
        found = Interval.read(name, own.get)
        is_reached = bool(found.precision() <= dataset["precision"])
        rows.append((name, at, *map(float, found), is_reached))
    if MESH in dataset.dims:
        work = dataset[[name for name in dataset if MESH in dataset[name].dims]]
        sys.stderr.write(as_table(_work(work)))
    print_rows(Rows(["statistic", "at", "value", "low", "high", "reached"], rows), "csv")


def _work(work: xr.Dataset) -> Rows:
    """The variables along `mesh`, with a row for each, and a column for each mesh."""
    rows = []
    for name, values in work.items():
        labels = [label(at) for dim in values.dims[:-1] for at in work[dim].values.tolist()]
        for at, row in zip(labels or [""], np.atleast_2d(values), strict=True):
            rows.append(
                (
                    f"{name} {at}".strip(),
                    *(int(x) if name == "mesh_repeats" else float(f"{x:.3g}") for x in row),
                )
            )
    return Rows([MESH, *map(str, work[MESH].values)], rows)
