"""`stefan-sweep run`: the Snakemake workflow, from any folder."""

import argparse
import json
import os
import sys
from typing import Any

from stefan_sweep.cli.arguments import (
    add_command,
    add_config,
    add_cores,
    chosen_config,
    chosen_cores,
)
from stefan_sweep.resources import SNAKEFILE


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
    config, cores = chosen_config(options), str(chosen_cores(options))
    # Snakemake reads the value as YAML, and the quotes keep any path as it is.
    file = json.dumps(str(config), ensure_ascii=False)
    command = [sys.executable, "-P", "-m", "snakemake", *options.snakemake]
    command += ["--snakefile", str(SNAKEFILE), "--cores", cores, "--config", f"file={file}"]
    command += ["--dry-run"] if options.dry_run else ["--quiet", "host"]
    # Becoming Snakemake, rather than its parent, lets every signal reach it.
    os.execv(sys.executable, command)
