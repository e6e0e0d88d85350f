"""`stefan-sweep run`: the Snakemake workflow, from any folder."""

import argparse
import os
import sys
import warnings
from pathlib import Path
from typing import Any

from stefan_sweep.basics.errors import StefanSweepError
from stefan_sweep.basics.folders import CACHE_VARIABLE, ORIGIN_VARIABLE, cache_folder, is_writable
from stefan_sweep.basics.resources import CONFIG_VARIABLE, GIVEN_VARIABLE
from stefan_sweep.cli.arguments import (
    add_command,
    add_config,
    add_cores,
    chosen_config,
    chosen_cores,
)
from stefan_sweep.cli.compiling import compile_ahead
from stefan_sweep.cluster.settings import LocalSettings
from stefan_sweep.pipeline.plan import Plan
from stefan_sweep.pipeline.snakemake_command import IGNORED_VARIABLE, snakemake_command
from stefan_sweep.study.cell import digest
from stefan_sweep.study.config import load_config


def add_commands(commands: Any) -> None:
    parser = add_command(commands, "run", run, "my.yaml --cores 8")
    add_config(parser)
    add_cores(parser)
    parser.add_argument("-n", "--dry-run", action="store_true", help="show the jobs, and run none")
    parser.add_argument(
        "--snakemake", nargs=argparse.REMAINDER, default=[], help="pass the rest on to Snakemake"
    )


def run(options: argparse.Namespace) -> None:
    """Run a config's studies, simulating only the cells that are missing."""
    config, cores = chosen_config(options), chosen_cores(options)
    # Snakemake makes its folder before it reads a config, and a refused one must leave nothing.
    is_pipe = os.path.exists(config) and config.is_fifo()  # noqa: PTH110 (as in config_path)
    if not (Path(".snakemake").exists() or options.snakemake or is_pipe):  # a pipe is read once
        with warnings.catch_warnings(action="ignore"):  # the run itself gives the notices
            plan = Plan(load_config(config), cores)
        if isinstance(plan.config.cluster, LocalSettings) and cores > 1 and not options.dry_run:
            compile_ahead(cell.simulation.engine for cell in plan.missing)
    os.environ[CONFIG_VARIABLE] = str(config.absolute())
    for variable in (IGNORED_VARIABLE, GIVEN_VARIABLE):
        os.environ.pop(variable, None)
    # The user's words come last, and so win.
    command = snakemake_command(cores, options.dry_run) + _in_a_writable_folder(options.snakemake)
    # Becoming Snakemake, rather than its parent, lets every signal reach it.
    os.execv(sys.executable, command)


def _in_a_writable_folder(words: list[str]) -> list[str]:
    """The user's words for Snakemake, with `--directory` added if it cannot write here.

    Snakemake keeps notes in its working folder, which then is one in the cache.
    """
    os.environ.pop(ORIGIN_VARIABLE, None)
    notes = Path(".snakemake")
    chosen = any(word.startswith(("-d", "--dir")) for word in words)
    if chosen or is_writable(notes if notes.exists() else Path()):
        return words
    origin = str(Path.cwd())
    folder = cache_folder(f"snakemake-{digest(origin)[:16]}")
    if folder is None:
        raise StefanSweepError(
            f"Snakemake needs a folder for its notes, and neither {origin} nor the cache is "
            f"writable. Set {CACHE_VARIABLE} to a folder that is."
        )
    os.environ[ORIGIN_VARIABLE] = origin
    return ["--directory", str(folder), *map(_anchored, words)]


def _anchored(word: str) -> str:
    """One of Snakemake's words, made absolute if it is a path, such as a target or a report."""
    flag, equals, value = word.partition("=") if word.startswith("-") else ("", "", word)
    path = Path(value)
    is_inside = len(path.parts) > 1 and os.path.lexists(path.parts[0])
    is_report = path.suffix in (".html", ".zip") and "=" not in value
    return f"{flag}{equals}{path.absolute()}" if is_inside or is_report else word
