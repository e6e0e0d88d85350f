"""What the commands' parsers share. Commands import slow libraries only when they run."""

import argparse
import ast
import inspect
import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from stefan_sweep.basics.console import notice
from stefan_sweep.basics.resources import CONFIGS, DEFAULT_CONFIG
from stefan_sweep.basics.spelling import spelled
from stefan_sweep.basics.streams import write_data
from stefan_sweep.cluster.machine import CORES, usable_cores
from stefan_sweep.datasets.rows import FORMATS, Rows, as_table
from stefan_sweep.study.config import CONFIG_IN_FOLDER, config_path


def add_command(
    commands: Any, name: str, action: Callable[[argparse.Namespace], None], example: str
) -> argparse.ArgumentParser:
    """Add a command that calls `action`, whose docstring is its help."""
    summary = (action.__doc__ or _stripped_docstring(action)).strip()
    parser = commands.add_parser(
        name,
        help=summary.splitlines()[0].replace("%", "%%"),
        description="\n".join(line.strip() for line in summary.splitlines()),
        epilog=f"example:\n  stefan-sweep {name} {example}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.set_defaults(action=action)
    return parser


def _stripped_docstring(function: Callable[..., None]) -> str:
    """Read a docstring from the source, since PYTHONOPTIMIZE=2 drops it from the function."""
    definition: Any = ast.parse(inspect.getsource(function)).body[0]
    return ast.get_docstring(definition) or ""


def add_config(parser: argparse.ArgumentParser) -> None:
    names = ", ".join(sorted(path.stem for path in CONFIGS.glob("*.yaml")))
    parser.add_argument(
        "config",
        metavar="CONFIG",
        nargs="?",
        type=config_path,
        help=f"a YAML file, or a shipped config: {names} (default: {DEFAULT_CONFIG.stem})",
    )


def chosen_config(options: argparse.Namespace) -> Path:
    """The config that the user named, or else the paper's."""
    if options.config is None and Path(CONFIG_IN_FOLDER).exists():
        notice(f"These are the paper's studies. For yours, add {CONFIG_IN_FOLDER} to the command.")
    return options.config or DEFAULT_CONFIG


def add_cores(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--cores", help="cores to use on this machine (default: all)")


def chosen_cores(options: argparse.Namespace) -> int:
    if options.cores in (None, "all"):
        return usable_cores()
    return CORES.convert("--cores", options.cores)


def add_format(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--format", choices=FORMATS, help="table (the default) has six digits, csv and json all"
    )


def print_rows(rows: Rows, form: str | None = None) -> None:
    """Write rows to standard output, as an aligned table or in the format that was asked for."""
    if form and form != "table":
        write_data(FORMATS[form](rows))
        return

    def spell(value: Any) -> Any:  # before the columns are aligned, since it changes widths
        return spelled(value, sys.stdout.encoding) if isinstance(value, str) else value

    values = [list(map(spell, row)) for row in rows.values]
    sys.stdout.write(as_table(replace(rows, columns=list(map(spell, rows.columns)), values=values)))


def listed_columns(text: str | None) -> list[str]:
    """The names in the value of --columns, or none if that was not given."""
    return [] if text is None else [name.strip() for name in text.split(",")]


def print_saved(paths: list[Path]) -> None:
    for path in paths:
        print(f"Wrote {path}", file=sys.stderr)
