"""Snakemake's own command, in a process that we have prepared.

`stefan-sweep run` becomes it. A run from Python starts this module as a program.
"""

import os
import sys

from stefan_sweep.basics.console import as_program
from stefan_sweep.basics.folders import home_folder, temporary_folder
from stefan_sweep.basics.process import making_lasting_objects


def become_snakemake(arguments: list[str]) -> None:
    """Run Snakemake in this process, so that every signal reaches it, and exit with its status."""
    temporary_folder()  # Snakemake needs one, and has no message for its lack
    if not home_folder():  # where it looks for profiles
        os.environ.setdefault("XDG_CONFIG_HOME", "/nonexistent")
    with making_lasting_objects():
        import snakemake.cli

    sys.argv[1:] = arguments
    snakemake.cli.main()


if __name__ == "__main__":
    with as_program():
        become_snakemake(sys.argv[1:])
