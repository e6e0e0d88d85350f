"""`stefan-sweep simulate` and `stefan-sweep limit`: one curve, as CSV."""

import argparse
import sys
from collections.abc import Mapping
from typing import Any

from stefan_sweep.basics.errors import InputError
from stefan_sweep.basics.streams import check_output_is_open
from stefan_sweep.cli.arguments import add_command
from stefan_sweep.dispatch.single import RESOURCE_KEYS, run_single
from stefan_sweep.engines.reading import front_of
from stefan_sweep.engines.request import (
    METHOD_KEYS,
    build_limit,
    build_simulation,
    note_idle_scenario,
)
from stefan_sweep.inputs.values import Key, choice, each_once, read_keys, user_path
from stefan_sweep.model.field import FieldRequest
from stefan_sweep.model.problem import PROBLEM_KEYS, Problem
from stefan_sweep.model.simulation import Result, Simulation
from stefan_sweep.store.disk import write_whole

_COLUMNS = each_once(choice(["t", "loss", "front", "common_noise"]))
_GAMMA = "--density gamma:shape=1.5,scale=0.5"


def add_commands(commands: Any) -> None:
    example = f"{_GAMMA} --alpha 0.8 --horizon 1.3 --n 100 --particles 1e6"
    parser = add_command(commands, "simulate", simulate, example)
    _add_problem(parser)
    _add_flags(parser, METHOD_KEYS | RESOURCE_KEYS)
    parser.add_argument(
        "--field-output", metavar="FILE", type=user_path, help="Where --field writes its CSV t,x,u."
    )
    _add_problem(add_command(commands, "limit", limit, f"{_GAMMA} --alpha 1.5 --horizon 0.008"))


def _add_problem(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--density",
        required=True,
        help="Such as gamma:shape=1.5,scale=0.5, monomial:a=2, uniform:high=2 or table:path=FILE.",
    )
    _add_flags(parser, PROBLEM_KEYS)
    parser.add_argument(
        "--columns",
        default="t,loss",
        help="Columns, of t, loss, front and, for simulate, common_noise. Default: t,loss.",
    )


def _add_flags(parser: argparse.ArgumentParser, keys: Mapping[str, Key]) -> None:
    for name, key in keys.items():
        parser.add_argument(
            f"--{name.replace('_', '-')}",
            required=key.required,
            help=key.help,
            metavar="T1,T2,..." if key.takes_list else None,
        )


def simulate(options: argparse.Namespace) -> None:
    """Run the scheme once, and print the CSV t,loss."""
    simulation = build_simulation(_problem(options), _given(options, METHOD_KEYS))
    if (simulation.field is None) != (options.field_output is None):
        raise InputError("--field and --field-output go together. Give both, or neither.")
    if options.field_output and options.field_output.is_dir():
        raise InputError(f"--field-output = {options.field_output} is a folder. Name a file.")
    result = _print_curve(simulation, options.columns, **_given(options, RESOURCE_KEYS))
    if simulation.field:
        write_whole(options.field_output, _field_csv(simulation.field, result))


def limit(options: argparse.Namespace) -> None:
    """Print the physical solution as the CSV t,loss.

    It is linear between rows. A jump is two rows with the same t.
    """
    _print_curve(build_limit(_problem(options)), options.columns)


def _problem(options: argparse.Namespace) -> Problem:
    note_idle_scenario(given := _given(options, PROBLEM_KEYS))
    return Problem(options.density, **given)


def _given(options: argparse.Namespace, keys: Mapping[str, Key]) -> dict[str, Any]:
    texts = {name: text for name in keys if (text := getattr(options, name)) is not None}
    return read_keys({k: t.split(",") if keys[k].takes_list else t for k, t in texts.items()}, keys)


def _print_curve(simulation: Simulation, columns: str, **resources: Any) -> Result:
    names = _COLUMNS.convert("--columns", [name.strip() for name in columns.split(",")])
    if "common_noise" in names and not simulation.problem.correlation:
        raise InputError("--columns has common_noise, and there is none. Add --correlation.")
    check_output_is_open()
    result = run_single(simulation, **resources)
    makers = {
        "t": lambda: result.t,
        "loss": lambda: result.loss,
        "front": lambda: front_of(simulation, result),
        "common_noise": lambda: simulation.problem.front.common_noise(result.t),
    }
    rows = zip(*(map(repr, makers[name]().tolist()) for name in names), strict=True)
    sys.stdout.write("".join(",".join(row) + "\n" for row in (names, *rows)))
    return result


def _field_csv(request: FieldRequest, result: Result) -> str:
    assert result.temperature is not None
    return "t,x,u\n" + "".join(
        f"{t!r},{x!r},{u!r}\n"
        for t, row in zip(request.times, result.temperature.tolist(), strict=True)
        for x, u in zip(request.centres.tolist(), row, strict=True)
    )
