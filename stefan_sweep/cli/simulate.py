"""`stefan-sweep simulate`, `estimate`, `limit` and `steady`: one answer, as CSV."""

import argparse
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from stefan_sweep.basics.console import notice
from stefan_sweep.basics.errors import InputError
from stefan_sweep.basics.streams import check_output_is_open, write_data
from stefan_sweep.cli.arguments import add_command, listed_columns
from stefan_sweep.cli.model_flags import (
    GAMMA,
    NOT_IN_LIMIT,
    add_flags,
    add_problem,
    check_columns,
    given_keys,
    given_problem,
)
from stefan_sweep.datasets.coordinates import STATE, group_labels
from stefan_sweep.datasets.rows import Rows, as_csv
from stefan_sweep.dispatch.single import ESTIMATE_RESOURCES, RESOURCE_KEYS, run_single
from stefan_sweep.engines.abilities import NOT_WITH_REPEATS
from stefan_sweep.engines.field_bins import field_labels
from stefan_sweep.engines.request import (
    COMMON_NOISE_KEYS,
    LIMIT_TIMES,
    METHOD_KEYS,
    REPEAT_KEYS,
    STEADY_STAND_INS,
    build_limit,
    build_simulation,
    build_steady,
    check_risks,
    limit_times,
)
from stefan_sweep.inputs.lists import each_once
from stefan_sweep.inputs.values import choice, user_path
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.field import FIELD_KEYS
from stefan_sweep.model.groups import GROUP
from stefan_sweep.model.network import NETWORK_KEYS
from stefan_sweep.model.physics import PHYSICS, Freezing, Neurons
from stefan_sweep.model.simulation import Simulation
from stefan_sweep.precision.request import ESTIMATE_KEYS, build_estimate, not_with_precision
from stefan_sweep.solve import Solution
from stefan_sweep.store.disk import write_whole

_BIN_FLAGS = {f"field_{k}": key for k, key in FIELD_KEYS.items() if k != "times"}
_FIELD = {"field": METHOD_KEYS["field"]}
_COLUMNS = each_once(choice([GROUP, "t", "loss", "front", "firing_rate", "common_noise"]))


def add_commands(commands: Any) -> None:
    example = f"{GAMMA} --alpha 0.8 --horizon 1.3 --n 100 --particles 1e6"
    parser = add_command(commands, "simulate", simulate, example)
    add_problem(parser, physics=PHYSICS)
    _add_columns(parser)
    add_flags(parser, METHOD_KEYS | REPEAT_KEYS | RESOURCE_KEYS)
    _add_field_flags(parser)
    example = (
        "--density uniform:low=1,high=2 --alpha 0.8 --horizon 1 --correlation 0.4 --levels 0.6"
    )
    parser = add_command(commands, "estimate", estimate, example)
    add_problem(parser, unlisted=["scenario", *NETWORK_KEYS])
    add_flags(parser, ESTIMATE_KEYS | ESTIMATE_RESOURCES)
    parser = add_command(commands, "limit", limit, f"{GAMMA} --alpha 1.5 --horizon 0.008")
    add_problem(parser, unlisted=NOT_IN_LIMIT, physics=PHYSICS)
    add_flags(parser, {"times": LIMIT_TIMES} | _FIELD)
    _add_field_flags(parser)
    _add_columns(parser)
    example = "--drift 2 --leak 1 --volatility 1.4 --reset 1 --alpha 1.5"
    parser = add_command(commands, "steady", steady, example)
    idle = *STEADY_STAND_INS, *COMMON_NOISE_KEYS, "shock", "feedback", "delay"
    add_problem(parser, unlisted=idle, physics=[Neurons.kind])


def _add_columns(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--columns",
        help="Columns, of t, loss, front, firing_rate and, for simulate, common_noise. Default: "
        "t,loss, with a reset firing_rate too, and with --freezing t,front.",
    )


def _add_field_flags(parser: argparse.ArgumentParser) -> None:
    add_flags(parser, _BIN_FLAGS)
    parser.add_argument(
        "--field-output", metavar="FILE", type=user_path, help="Where --field writes its CSV t,x,u."
    )


def _given_field(options: argparse.Namespace) -> dict[str, Any]:
    """The key `field`, with its bins, if --field is given."""
    given = given_keys(options, _FIELD)
    for name, value in given_keys(options, _BIN_FLAGS).items():
        if not given:
            raise InputError(f"--{name.replace('_', '-')} needs a field. Add --field T1,T2,...")
        given["field"][name.removeprefix("field_")] = value
    if bool(given) != bool(options.field_output):
        raise InputError("--field and --field-output go together. Give both, or neither.")
    if given and options.field_output.is_dir():
        raise InputError(f"--field-output = {options.field_output} is a folder. Name a file.")
    return given


def simulate(options: argparse.Namespace) -> None:
    """Run the scheme once, and print the CSV t,loss.

    With --groups a first column names the group, and the total comes last.
    With --repeats it prints each repeat's outcomes, and their statistics on standard error. Or
    --columns chooses among those, or among t, loss_mean and loss_quantile. With --replay it prints
    the curves of those repeats.
    """
    problem, method = given_problem(options), given_keys(options, METHOD_KEYS | REPEAT_KEYS)
    simulation = build_simulation(problem, method | _given_field(options))
    check_risks(method, "repeats" in method)
    resources = given_keys(options, RESOURCE_KEYS)
    if simulation.repeats:
        from stefan_sweep.cli.repeats import print_repeats  # xarray is slow to import

        if options.scenario is not None:
            raise InputError(f"scenario does not go with repeats{NOT_WITH_REPEATS['scenario']}")
        print_repeats(simulation, options.columns, resources)
        return
    if "levels" in method:
        raise InputError("--levels needs --repeats here. One run's times are in its curve.")
    _write_field(_print_curve(simulation, options.columns, **resources), options)


def estimate(options: argparse.Namespace) -> None:
    """Print the loss's figures with no time step, as the CSV statistic,at,value,low,high,reached.

    Each 95% interval covers the time step's bias too, and `reached` says whether it has the
    precision. The table of the work on each mesh goes to standard error.
    """
    from stefan_sweep.cli.repeats import print_estimate  # xarray is slow to import

    if options.scenario is not None:
        raise not_with_precision("scenario")
    values = given_keys(options, ESTIMATE_KEYS)
    check_risks(values, has_sample=True)
    simulation = build_estimate(given_problem(options), values)
    print_estimate(simulation, given_keys(options, ESTIMATE_RESOURCES))


def limit(options: argparse.Namespace) -> None:
    """Print the physical solution as the CSV t,loss.

    It is linear between rows. A jump is two rows with the same t. With --times it has a row for
    each of those, and no others.
    """
    simulation = build_limit(problem := given_problem(options), **_given_field(options))
    times = () if options.times is None else limit_times(problem, options.times.split(","))
    _write_field(_print_curve(simulation, options.columns, times), options)


def steady(options: argparse.Namespace) -> None:
    """Print the rates at which neurons can fire for ever, as the CSV state,steady_rate.

    For one group these are all, lowest first. For several they are those that a search finds, and
    a first column names the group. A state need not be stable.
    """
    search = build_steady(given_problem(options, **STEADY_STAND_INS))
    check_output_is_open()
    found = run_single(search)
    if not len(found.steady_rates):
        is_sure = len(search.problem.network) == 1
        notice("There is no steady state." if is_sure else "The search found no steady state.")
    names = [STATE, "steady_rate"]
    write_data(_csv(found, names, lambda own: [np.arange(len(own.steady_rates)), own.steady_rates]))


def _print_curve(
    simulation: Simulation, columns: str | None, times: Sequence[float] = (), **resources: Any
) -> Solution:
    """Solve, and print the columns that were asked for as CSV. Only a limit takes `times`."""
    problem = simulation.problem
    usual = ["t", "front" if isinstance(problem.physics, Freezing) else "loss"]
    usual += ["firing_rate"] * problem.spikes
    asked = _COLUMNS.convert("--columns", listed_columns(columns) or usual)
    check_columns(asked, problem)
    check_output_is_open()
    solution = run_single(simulation, times, **resources)
    makers: dict[str, Callable[[Solution], Floats]] = {
        "t": lambda own: np.array(times or own.t),
        "loss": lambda own: own.at_rows(own.loss[0, 0], times),
        "front": lambda own: own.at_rows(own.front()[0, 0], times),
        "firing_rate": lambda own: own.at_rows(own.firing_rate[0, 0], times),
        "common_noise": lambda own: own.common_noise()[0],
    }
    names = [name for name in asked if name != GROUP]
    write_data(_csv(solution, names, lambda own: [makers[name](own) for name in names]))
    return solution


def _write_field(solution: Solution, options: argparse.Namespace) -> None:
    """Write any field as CSV. In physical terms its last two columns have their own names."""
    if request := solution.simulation.field:
        physics = (problem := solution.simulation.problem).physics
        t, x = map(np.ravel, np.meshgrid(*field_labels(problem, request).values(), indexing="ij"))
        names = ["t", physics.axis_name, physics.field_name] if physics else ["t", "x", "u"]
        text = _csv(solution, names, lambda own: [t, x, np.asarray(own.temperature).ravel()])
        write_whole(options.field_output, text)


def _csv(solution: Solution, names: list[str], columns: Callable[[Solution], list[Any]]) -> str:
    """The columns of each loss in turn, at full precision, after its group's name if it has one."""
    groups = group_labels(solution.simulation.problem).get(GROUP, [])
    starts = [f"{line}," for line in as_csv(Rows([GROUP], [[k] for k in groups])).splitlines()]
    header, *starts = starts if groups else ["", ""]
    lines = [header + ",".join(names)]
    for start, own in zip(starts, solution.by_group, strict=True):
        rows = zip(*(map(repr, column.tolist()) for column in columns(own)), strict=True)
        lines += (start + ",".join(row) for row in rows)
    return "\n".join(lines) + "\n"
