"""`stefan-sweep init` and `stefan-sweep schema`: help with writing a config."""

import argparse
import json
import os
import shlex
import sys
from typing import Any

from stefan_sweep.basics.console import notice
from stefan_sweep.basics.errors import InputError
from stefan_sweep.basics.resources import CONFIGS
from stefan_sweep.cli.arguments import add_command
from stefan_sweep.inputs.values import shown, user_path
from stefan_sweep.study.config import CONFIG_IN_FOLDER
from stefan_sweep.study.schema import config_schema


def add_commands(commands: Any) -> None:
    parser = add_command(commands, "init", init, "study")
    parser.add_argument("folder", metavar="DIR", type=user_path, help="made if it is not there")
    add_command(commands, "schema", schema, "> schema.json")


def init(options: argparse.Namespace) -> None:
    """Write a short config to start from, as DIR/config.yaml.

    DIR/schema.json lets an editor complete and check it. Nothing is overwritten.
    """
    config = options.folder / CONFIG_IN_FOLDER
    if os.path.lexists(config):
        raise InputError(f"{config} exists, and is left as it is. Choose another folder.")
    files = {
        config: (CONFIGS / "starter.yaml").read_text(encoding="utf-8"),
        options.folder / "schema.json": _schema_text(),
    }
    try:
        options.folder.mkdir(parents=True, exist_ok=True)
        for path, text in files.items():
            if os.path.lexists(path):
                notice(f"{path} exists, and is left as it is.")
                continue
            with path.open("x", encoding="utf-8") as file:
                file.write(text)
    except OSError as error:
        raise InputError(
            f"DIR = {shown(options.folder)} cannot hold the config: {error.strerror}. "
            "Choose a folder that you can write to."
        ) from None
    enter = "" if options.folder.samefile(".") else f"cd {shlex.quote(str(options.folder))} && "
    print(f"Wrote {config}. Next: {enter}stefan-sweep run {config.name}", file=sys.stderr)


def schema(options: argparse.Namespace) -> None:
    """Print the JSON Schema of a config, for editors."""
    sys.stdout.write(_schema_text())


def _schema_text() -> str:
    return json.dumps(config_schema(), indent=1) + "\n"
