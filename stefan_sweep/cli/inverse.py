"""`stefan-sweep calibrate`, `threshold` and `critical`: from an outcome to the parameters."""

import argparse
import sys
from typing import Any

from stefan_sweep.basics.errors import InputError
from stefan_sweep.basics.streams import check_output_is_open
from stefan_sweep.calibration.observations import POPULATION
from stefan_sweep.cli.arguments import add_command, add_format, print_rows, print_saved
from stefan_sweep.cli.model_flags import (
    GAMMA,
    NOT_IN_LIMIT,
    OPTIONAL_KEYS,
    add_flags,
    add_problem,
    given_keys,
    given_problem,
)
from stefan_sweep.dispatch.single import run_fit, run_single
from stefan_sweep.engines.request import SEARCH_KEYS, build_search, build_threshold
from stefan_sweep.inputs.lists import INTERVAL
from stefan_sweep.inputs.values import shown, user_path
from stefan_sweep.model.physics import PHYSICS
from stefan_sweep.model.search import THRESHOLD_KEYS, Search

_UNLISTED = (*NOT_IN_LIMIT, "groups")
# A fit ends at its data's last time, so it needs no horizon.
_ANY_HORIZON = 1e100
_FINAL_LOSS = {"final_loss": THRESHOLD_KEYS["final_loss"]}


def add_commands(commands: Any) -> None:
    example = (
        "defaults.csv --density uniform:low=0.5,high=1.5 --vary alpha=0:2 --vary drift=-1:1 "
        "--population 5000 --plot fit.pdf"
    )
    parser = add_command(commands, "calibrate", calibrate, example)
    parser.add_argument(
        "data", metavar="DATA", help="a file with the columns t and defaults, or t, loss and stderr"
    )
    _add_vary(parser, "A number of the model or its density to fit, and its bounds. Repeat it.")
    add_flags(parser, {"population": POPULATION})
    parser.add_argument(
        "--plot", metavar="FILE", type=user_path, help="Draw the fit into a PDF, PNG or SVG file."
    )
    add_format(parser)
    add_problem(parser, OPTIONAL_KEYS, (*_UNLISTED, "horizon"))
    example = "--density point:x=0.5 --alpha 1 --horizon 1 --vary drift=0:2"
    parser = add_command(commands, "threshold", threshold, example)
    _add_vary(parser, "The number of the model or its density to search, and its interval.")
    add_flags(parser, _FINAL_LOSS)
    add_problem(parser, OPTIONAL_KEYS, _UNLISTED, PHYSICS)
    parser = add_command(commands, "critical", critical, f"{GAMMA} --horizon 1")
    add_problem(parser, SEARCH_KEYS, unlisted=NOT_IN_LIMIT)


def _add_vary(parser: argparse.ArgumentParser, help: str) -> None:
    parser.add_argument(
        "--vary", metavar="KEY=LOW:HIGH", action="append", default=[], required=True, help=help
    )


def _varied(options: argparse.Namespace) -> dict[str, tuple[float, float]]:
    """The interval of each key that --vary names."""
    found = {}
    for text in options.vary:
        key, has_interval, interval = map(str.strip, text.partition("="))
        if not has_interval:
            raise InputError(f"--vary = {shown(text)} has no interval. Write it as drift=0:2.")
        if key in found:
            raise InputError(f"--vary names {shown(key)} twice. Keep one.")
        found[key] = INTERVAL.convert(f"--vary {shown(key)}", interval)
    return found


def _stand_ins(varied: dict[str, tuple[float, float]]) -> dict[str, float]:
    return {key: high for key, (_, high) in varied.items() if key in ("alpha", "horizon")}


def _print_row(row: dict[str, float]) -> None:
    sys.stdout.write(f"{','.join(row)}\n{','.join(map(repr, row.values()))}\n")


def calibrate(options: argparse.Namespace) -> None:
    """Fit some of a problem's numbers to data, and print each with its 95% interval.

    DATA has the defaults in the period that ends at each t, out of --population. Or it has a loss
    that was measured with independent errors. The search covers the whole box of --vary. Notices
    say if the model does not fit, or if the data cannot tell some numbers apart.
    """
    from stefan_sweep.datasets.fit import estimate_rows, fit_dataset, remarks  # slow to import

    if options.plot:
        from stefan_sweep.report.charts.fit import fit_chart
        from stefan_sweep.report.figures.saving import check_picture_name, save_chart

        check_picture_name("--plot", options.plot)
    varied = _varied(options)
    problem = given_problem(options, **{"horizon": _ANY_HORIZON} | _stand_ins(varied))
    check_output_is_open()
    fit = fit_dataset(*run_fit(problem, options.data, varied, options.population))
    print_rows(estimate_rows(fit), options.format)
    is_for_people = options.format in (None, "table")
    print(
        *[""] * is_for_people,
        *remarks(fit),
        sep="\n",
        file=sys.stdout if is_for_people else sys.stderr,
    )
    if options.plot:
        print_saved(save_chart(fit_chart(fit), options.plot))


def threshold(options: argparse.Namespace) -> None:
    """Print the value of one number at which the front begins or ceases to jump.

    With --final-loss, it is the value that gives that loss. The CSV has threshold_low and
    threshold_high, which differ by at most 1e-4 of the interval, and the outcome at each: the
    final loss, or 1 for a jump and 0 for none.
    """
    if len(varied := _varied(options)) > 1:
        raise InputError("--vary is given twice, and a threshold is of one number. Keep one.")
    ((key, (low, high)),) = varied.items()
    search = Search(key, low, high, **given_keys(options, _FINAL_LOSS))
    simulation = build_threshold(given_problem(options, **_stand_ins(varied)), search)
    check_output_is_open()
    _print_row(run_single(simulation).threshold._asdict())


def critical(options: argparse.Namespace) -> None:
    """Print the least α at which the front jumps, as the CSV no_jump_at_alpha,jump_at_alpha.

    The two differ by 1e-4 of their size. A jump at time zero counts.
    """
    keys = given_keys(options, SEARCH_KEYS)
    search = build_search(options.density, keys.pop("horizon"), keys)
    check_output_is_open()
    _print_row(run_single(search).bracket._asdict())
