"""`stefan-sweep query`: numbers from a results folder."""

import argparse
from typing import TYPE_CHECKING, Any

from stefan_sweep.basics.console import notice
from stefan_sweep.basics.errors import InputError
from stefan_sweep.cli.arguments import add_command, add_format, print_rows, print_saved
from stefan_sweep.datasets.conditions import read_conditions
from stefan_sweep.datasets.opening import checked_attributes, find_results, reading_study
from stefan_sweep.datasets.rows import Rows
from stefan_sweep.datasets.statistic_variables import STATISTICS
from stefan_sweep.inputs.values import user_path

if TYPE_CHECKING:
    from stefan_sweep.datasets.selection import Selection


_LOG_CHOICES = ("values", "x", "y", "xy", "hue", "x,y", "x,hue", "y,hue", "x,y,hue", "none")


def add_commands(commands: Any) -> None:
    example = "out mine loss alpha=0.7 a=3 n=25,50 t=0:1e-5 --format csv"
    parser = add_command(commands, "query", query, example)
    parser.add_argument("results", metavar="RESULTS", help="the results folder")
    parser.add_argument("study", metavar="STUDY", nargs="?", help="left out, list the studies")
    parser.add_argument(
        "variable",
        metavar="VARIABLE",
        nargs="?",
        help="such as loss, error or rate,rate_low,rate_high; left out, list the variables",
    )
    parser.add_argument(
        "conditions",
        metavar="axis=value",
        nargs="*",
        default=[],
        help="a value (n=50), a list (n=25,50), or a range with its ends (n=25:100, n=50:)",
    )
    add_format(parser)
    parser.add_argument(
        "--plot",
        metavar="FILE",
        type=user_path,
        help="draw it, as .png, .svg, or .pdf with its caption in .tex",
    )
    parser.add_argument("--x", metavar="AXIS", help="what goes across the plot")
    parser.add_argument("--hue", metavar="AXIS", help="what colours its lines")
    parser.add_argument(
        "--log",
        nargs="?",
        const="values",
        choices=_LOG_CHOICES,
        metavar="AXES",
        help="make axes logarithmic: alone, the variable's own; or any of x, y and hue, "
        "as in x,y; or none",
    )


def query(options: argparse.Namespace) -> None:
    """Select values from a study's dataset, or list what there is.

    A loss is given at each run's own mesh times. With t=VALUE it is given at that time.
    """
    if options.plot and options.variable is None:
        raise InputError("--plot needs a study and a variable, as in: query out mine loss.")
    for flag in ("x", "hue", "log"):
        if getattr(options, flag) and not options.plot:
            raise InputError(f"--{flag} changes a plot. Add --plot FILE, or leave it out.")
    if options.study is None:
        layout, keys = find_results(options.results), ["cells", "density", "title"]
        found = [(s, *map(checked_attributes(layout, s).get, keys)) for s in layout.studies()]
        print_rows(Rows(["study", *keys], found), options.format)
        return
    from stefan_sweep.datasets import selection  # only here, since xarray is slow to import
    from stefan_sweep.datasets.statistics import held_fixed_notes

    with reading_study(options.results, options.study) as study:
        if options.variable is None:
            print_rows(selection.list_variables(study), options.format)
            if options.format in (None, "table"):
                print()
                print_rows(selection.list_parameters(study))
            return
        variables = list(dict.fromkeys(options.variable.split(",")))
        chosen = selection.select(study, variables, read_conditions(options.conditions))
        if STATISTICS.keys() & chosen.names:
            for note in held_fixed_notes(study):
                notice(note)
        if options.plot:
            _plot(chosen, options)
        if options.format or not options.plot:
            if not (rows := chosen.rows()).values:
                notice(f"There is no {variables[0]} in this selection.")
            print_rows(rows, options.format)


def _plot(chosen: "Selection", options: argparse.Namespace) -> None:
    """Draw the selection into the file that --plot names."""
    from stefan_sweep.report.charts.roles import PlotFlags
    from stefan_sweep.report.charts.selection import selection_chart
    from stefan_sweep.report.figures.saving import check_picture_name, save_chart

    check_picture_name("--plot", options.plot)
    log = options.log and {role: role in options.log for role in ("x", "y", "hue")}
    plot_flags = PlotFlags(
        options.x, options.hue, {"values": True} if options.log == "values" else log
    )
    print_saved(save_chart(selection_chart(chosen, plot_flags), options.plot))
