"""How Snakemake is started on our workflow, perhaps in another folder than the user's."""

from collections.abc import Callable
from contextlib import chdir
from dataclasses import replace
from pathlib import Path

from stefan_sweep.basics.folders import started_in
from stefan_sweep.basics.resources import PROFILE, SNAKEFILE
from stefan_sweep.pipeline.plan import Plan
from stefan_sweep.store.layout import Layout
from stefan_sweep.study.config import Config

# This names a site's profile, which is for workflows of other kinds.
IGNORED_VARIABLE = "SNAKEMAKE_PROFILE"


class PlannedAhead:
    """What `stefan-sweep run` has made before it became Snakemake, for the Snakefile to take up."""

    config: Config | None = None
    plan: Plan | None = None


def snakemake_arguments(cores: int, dry_run: bool = False) -> list[str]:
    """The arguments that start Snakemake with our Snakefile and our profile."""
    words = ["--dry-run"] if dry_run else ["--quiet", "host"]
    words += ["--snakefile", str(SNAKEFILE), "--workflow-profile", str(PROFILE)]
    return [*words, "--cores", str(cores)]


def read_where_started(read: Callable[[], Config]) -> Config:
    """Read a config so that its relative paths start from the folder that the user was in."""
    if started_in() == Path():
        return read()
    with chdir(started_in()):
        config = read()
        return replace(config, layout=Layout(config.layout.root.absolute()))
