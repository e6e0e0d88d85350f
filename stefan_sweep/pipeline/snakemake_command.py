"""How Snakemake is started on our workflow."""

import sys

from stefan_sweep.basics.resources import PROFILE, SNAKEFILE

# A site's profile is for workflows of other kinds.
IGNORED_VARIABLE = "SNAKEMAKE_PROFILE"


def snakemake_command(cores: int, dry_run: bool = False) -> list[str]:
    command = [sys.executable, "-P", "-m", "stefan_sweep.cli.snakemake_process"]
    command += ["--dry-run"] if dry_run else ["--quiet", "host"]
    command += ["--snakefile", str(SNAKEFILE), "--workflow-profile", str(PROFILE)]
    return [*command, "--cores", str(cores)]
