"""What the commands' parsers share. Commands import their work only when they run."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

from stefan_sweep.resources import CONFIGS, DEFAULT_CONFIG


def add_command(
    commands: Any, name: str, action: Callable[[argparse.Namespace], None], example: str
) -> argparse.ArgumentParser:
    """The action's docstring is the command's help."""
    summary = (action.__doc__ or "").strip()
    parser = commands.add_parser(
        name,
        help=summary.splitlines()[0],
        description="\n".join(line.strip() for line in summary.splitlines()),
        epilog=f"example:\n  stefan-sweep {name} {example}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.set_defaults(action=action)
    return parser


def config_path(text: str) -> Path:
    """A file, or else a shipped config: `quick` and `config/quick.yaml` work in any folder."""
    path = Path(text).expanduser()
    shipped = CONFIGS / f"{path.stem}.yaml"
    is_shipped_name = text in (path.stem, f"config/{shipped.name}") and shipped.is_file()
    return shipped if is_shipped_name and not path.is_file() else path


def add_config(parser: argparse.ArgumentParser) -> None:
    names = ", ".join(sorted(path.stem for path in CONFIGS.glob("*.yaml")))
    parser.add_argument(
        "config",
        metavar="CONFIG",
        nargs="?",
        type=config_path,
        default=DEFAULT_CONFIG,
        help=f"a YAML file, or a shipped config: {names} (default: {DEFAULT_CONFIG.stem})",
    )
