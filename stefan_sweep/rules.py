"""The one object that the rules use: their paths, and the work of their jobs."""

import json
import logging
import os
import re
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar

from stefan_sweep.basics.console import messages_not_tracebacks
from stefan_sweep.basics.resources import CONFIG_VARIABLE, DEFAULT_CONFIG, GIVEN_VARIABLE
from stefan_sweep.cluster.machine import usable_cores
from stefan_sweep.pipeline import terminal
from stefan_sweep.pipeline.jobs import Jobs
from stefan_sweep.pipeline.plan import Plan
from stefan_sweep.pipeline.snakemake_command import PlannedAhead, read_where_started
from stefan_sweep.pipeline.stamps import JOB, WHOLE_STUDY, Stamps
from stefan_sweep.report import products
from stefan_sweep.store.disk import writing
from stefan_sweep.study.config import Config, load_config, read_config

EXECUTOR = "stefan-sweep"


class Sweep:
    """A config as Snakemake's rules see it. The Snakefile makes one each time it is read.

    The executor finds the one of the main Snakefile under `main`. A module's is not there.
    """

    main: ClassVar["Sweep | None"] = None

    def __init__(self, workflow: Any, config: Mapping[str, Any], snakefile: str) -> None:
        self.workflow, self.is_module = workflow, snakefile != workflow.main_snakefile
        given = workflow.resource_settings
        self.cores = given.cores or min(given.nodes or usable_cores(), usable_cores())
        terminal.prepare(self.is_module)
        with messages_not_tracebacks():
            read = PlannedAhead.config or read_where_started(lambda: self._read_config(config))
            plan = PlannedAhead.plan or Plan(read, self.cores)
            self.stamps = Stamps(plan, not workflow.is_main_process)
            self.jobs = Jobs(self.stamps, most_tasks=given.nodes)  # that is --jobs
            if workflow.is_main_process:
                plan.note_damage()
                with writing(self.stamps.root):
                    self.stamps.mirror()
        # What paths in the results folder start with. Snakemake warns about a leading "./".
        self.studies, self.results = read.studies, str(read.layout.root / "_").removesuffix("_")
        self.stamp, self.job = f"{self.stamps.root}/{{study}}", JOB
        self.study_pattern = "|".join(map(re.escape, self.studies))
        self._errors: list[str] = []
        if not self.is_module:
            Sweep.main = self
        if not workflow.is_main_process:  # this process is one job's, and so is ours to stop
            terminal.on_interrupt(self.jobs.stop)

    def cells(self, wildcards: Any) -> list[str]:
        """The stamps of the `simulate` jobs that a study needs.

        Under another executor that is one job for the whole study. A dry run, `--dag` and their
        like show the jobs as our executor runs them.
        """
        workflow, study = self.workflow, wildcards.study
        executor = workflow.executor_plugin and workflow.executor_plugin.name
        if executor not in (None, "dryrun") and workflow.is_main_process:
            with messages_not_tracebacks():
                self.stamps.hold()
        if not self.is_module and executor in (None, "dryrun", "touch", EXECUTOR):
            return self.stamps.of_study(study)
        simulated = re.escape(str(self.stamps.root)) + "/.*/alpha="  # a module's rules are renamed
        forced = (file for rule in workflow.dag.forcerules for file in rule.output)
        if workflow.is_main_process and any(re.match(simulated, file) for file in forced):
            (self.stamps.root / study / "forced").touch()
        return [f"{self.stamps.root}/{study}/{WHOLE_STUDY}"]

    def analysed(self, wildcards: Any) -> list[str]:
        """The stamp of the last of `measure` and `fit` that the study needs, if any."""
        study = self.studies[wildcards.study]
        stage = "fitted" if study.has_rates else "measured"
        return [f"{self.stamps.root}/{study.name}/{stage}"] if study.references else []

    def published(self, wildcards: Any = None) -> list[str]:
        """The stamps of the study's dataset and of those shown beside it, or of all datasets."""
        study = wildcards and self.studies[wildcards.study]
        names = [study.name, *study.beside] if study else self.studies
        return [f"{self.stamps.root}/{name}/published" for name in names]

    def products(self) -> list[str]:
        """The paths of all studies' CSV files, tables and figures."""
        return [
            f"{self.results}{name}/{file}"
            for name, study in self.studies.items()
            for file in products.files(study)
        ]

    def started(self) -> None:
        """Take over the terminal and the signals, once Snakemake has set its own handler."""
        if self.jobs.shared:
            terminal.on_interrupt(self.jobs.stop)
            if not self.workflow.output_settings.verbose:
                self._errors = terminal.hush(logging.getLogger("snakemake.logging"))

    def finished(self, succeeded: bool) -> None:
        """Print where the results are, or what went wrong."""
        if (run := self.jobs.shared) and succeeded:
            terminal.announce(run)
        elif run:
            lines = [*self.jobs.problems, *terminal.troubles(run)] or self._errors
            print("Error:", "\n".join(lines or ["A job failed."]), file=sys.stderr)

    def _read_config(self, config: Mapping[str, Any]) -> Config:
        """Read the file itself: Snakemake's copy has lost repeated keys and typed forms."""
        keys, files = dict(config), []
        if not self.is_module and (handed := os.environ.get(GIVEN_VARIABLE)):
            keys, folder = json.loads(Path(handed).read_bytes())
            return read_config(keys, Path(folder))
        if not self.is_module:
            given = self.workflow.config_settings
            keys = dict(given.config)
            files = [Path(f) for f in (os.environ.get(CONFIG_VARIABLE), *given.configfiles) if f]
        if "file" in keys:
            files.append(Path(str(keys.pop("file"))).absolute())
        return load_config(*files or [DEFAULT_CONFIG], overrides=keys)
