"""`stefan-sweep run`: the Snakemake workflow, from any folder."""

import argparse
import os
from pathlib import Path
from typing import Any

from stefan_sweep.basics.errors import StefanSweepError
from stefan_sweep.basics.folders import CACHE_VARIABLE, ORIGIN_VARIABLE, cache_folder, is_writable
from stefan_sweep.basics.process import making_lasting_objects
from stefan_sweep.basics.resources import CONFIG_VARIABLE, GIVEN_VARIABLE
from stefan_sweep.cli.arguments import (
    add_command,
    add_config,
    add_cores,
    chosen_config,
    chosen_cores,
)
from stefan_sweep.cli.compiling import compile_ahead
from stefan_sweep.cli.snakemake_process import become_snakemake
from stefan_sweep.cluster.settings import LocalSettings
from stefan_sweep.cluster.standby import Standby
from stefan_sweep.engines import module_of
from stefan_sweep.pipeline.plan import Plan
from stefan_sweep.pipeline.snakemake_command import (
    IGNORED_VARIABLE,
    PlannedAhead,
    snakemake_arguments,
)
from stefan_sweep.store.lock import is_in_use
from stefan_sweep.study.cell import digest
from stefan_sweep.study.config import load_config

# The standby worker keeps a copy of the plan. A larger one is not worth its memory.
_MOST_CELLS_COPIED = 20_000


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
    # The user's words come last, and so win.
    words = _in_a_writable_folder(options.snakemake)
    if not words:  # these may change the config, and the folder from which it is read
        _plan_ahead(config, cores, options.dry_run)
    os.environ[CONFIG_VARIABLE] = str(config.absolute())
    for variable in (IGNORED_VARIABLE, GIVEN_VARIABLE):
        os.environ.pop(variable, None)
    become_snakemake(snakemake_arguments(cores, options.dry_run) + words)


@making_lasting_objects()
def _plan_ahead(path: Path, cores: int, is_dry: bool) -> None:
    """Plan before Snakemake starts and makes its folder, since a refusal must leave nothing."""
    config = load_config(path)
    was_in_use = is_in_use(config.layout)
    plan = Plan(config, cores)
    # Another run may be over by the time that the Snakefile looks for one, and the plan be stale.
    PlannedAhead.config, PlannedAhead.plan = config, None if was_in_use else plan
    if is_dry or not (plan.missing and isinstance(config.cluster, LocalSettings)):
        return
    needed = [cell.original.simulation for cell in plan.missing]
    if cores > 1 and not Path(".snakemake").exists():
        compile_ahead(needed)
    if len(config.cells) <= _MOST_CELLS_COPIED:
        engines = set(map(module_of, needed))
        Standby.prepare([f"stefan_sweep.engines.{name}" for name in sorted(engines)])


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
