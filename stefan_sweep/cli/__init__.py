"""The command `stefan-sweep`. Data goes to standard output, and notices to standard error.

Start with `main` below. Each of these modules adds its commands by `add_commands`:

    start       init, schema            query       query
    run         run                     merge       merge
    submit      submit                  clean       clean
    progress    plan, status            animate     animate
    simulate    simulate, estimate, limit, steady
    inverse     calibrate, threshold, critical

`parser`, `arguments` and `model_flags` hold what they share. `repeats` prints for
`simulate --repeats` and `estimate`. `run` becomes `snakemake_process`, and starts `compiling`.
"""

import argparse
import sys
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from stefan_sweep.basics.console import as_program, messages_not_tracebacks
from stefan_sweep.basics.process import limit_library_threads, restart_if_names_are_ascii
from stefan_sweep.version import __version__

if TYPE_CHECKING:
    from stefan_sweep.cli.parser import CommandParser


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="stefan-sweep",
        description="Parameter sweeps for the supercooled Stefan problem.",
        epilog="example: stefan-sweep init study && stefan-sweep run study/config.yaml",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    add_commands(parser)
    return parser


def add_commands(parser: argparse.ArgumentParser) -> Mapping[str, "CommandParser"]:
    # These load NumPy, which must wait until `main` has limited its threads.
    from stefan_sweep.cli import (
        animate,
        clean,
        inverse,
        merge,
        progress,
        query,
        run,
        simulate,
        start,
        submit,
    )
    from stefan_sweep.cli.parser import CommandParser

    commands = parser.add_subparsers(metavar="COMMAND", required=True, parser_class=CommandParser)
    for module in (start, run, submit, progress, query, merge, clean, simulate, inverse, animate):
        module.add_commands(commands)
    return commands.choices


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command. A caller that gives `arguments` keeps its process's settings as they are."""
    if arguments is None:
        restart_if_names_are_ascii()
        if sys.argv[1:2] == ["run"]:  # this process becomes Snakemake, and its copy a worker
            limit_library_threads()
            if not sys.flags.safe_path:
                del sys.path[0]  # a file in the user's folder must not pass for a library
    try:
        with as_program() if arguments is None else messages_not_tracebacks():
            words = sys.argv[1:] if arguments is None else arguments
            options = build_parser().parse_args(words or ["--help"])
            options.action(options)
    except KeyboardInterrupt:
        raise SystemExit(130) from None
