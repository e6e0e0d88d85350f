"""The command `stefan-sweep`. Data goes to standard output, and notices to standard error."""

import argparse
import os
import sys
from collections.abc import Sequence

from stefan_sweep.cli import run, simulate
from stefan_sweep.console import messages_not_tracebacks
from stefan_sweep.version import __version__


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        prog="stefan-sweep",
        description="Parameter sweeps for the supercooled Stefan problem.",
        epilog="example: stefan-sweep init study && stefan-sweep run study/config.yaml",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for module in (run, simulate):
        module.add_commands(commands)
    options = parser.parse_args(arguments)
    try:
        with messages_not_tracebacks():
            options.action(options)
            sys.stdout.flush()
    except BrokenPipeError:  # the reader, such as `head`, has all that it wants
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except KeyboardInterrupt:
        raise SystemExit(130) from None
