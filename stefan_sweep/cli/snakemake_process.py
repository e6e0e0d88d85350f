"""What `stefan-sweep run` becomes: Snakemake's own command, in a process that we have prepared."""

import os

from stefan_sweep.basics.console import as_program
from stefan_sweep.basics.folders import home_folder, temporary_folder


def main() -> None:
    with as_program():
        temporary_folder()  # Snakemake needs one, and has no message for its lack
        if not home_folder():  # where it looks for profiles
            os.environ.setdefault("XDG_CONFIG_HOME", "/nonexistent")
        import snakemake.cli

        snakemake.cli.main()


if __name__ == "__main__":
    main()
