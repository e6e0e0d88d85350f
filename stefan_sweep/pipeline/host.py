"""All that reaches into Snakemake: its settings, its config and its console.

The settings are made here, not in a profile, so that they hold from any folder, and where the
workflow is another's module.
"""

import logging
import signal
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from snakemake.logging import logger
from snakemake.settings.enums import RerunTrigger

from stefan_sweep.basics.resources import DEFAULT_CONFIG
from stefan_sweep.cluster.machine import usable_cores
from stefan_sweep.study.config import Config, load_config


class Host:
    """`is_main` is false where our Snakefile is a module, whose user keeps their own settings."""

    def __init__(self, workflow: Any) -> None:
        self.workflow = workflow
        self.is_main = workflow.modifier.is_main_snakefile()
        self.errors: list[str] = []
        self.cores = workflow.resource_settings.cores or usable_cores()

    def around_execution(self, start: Callable[[], None], finish: Callable[[bool], None]) -> None:
        """Snakemake fixes its settings after it has read the Snakefile, so ours go in later.

        It also ignores a module's onstart and onerror, so there `start` and `finish` stand in.
        """
        workflow, execute = self.workflow, self.workflow.execute

        def also_start(users_onstart: Callable[[Any], None], log: Any) -> None:
            users_onstart(log)
            start()

        def with_our_settings(*arguments: Any, **named: Any) -> Any:
            # Jobs stay in this process, where they share one cluster and one set of imports.
            workflow.execution_settings.use_threads = True
            if self.is_main:
                self._take_charge()
            else:
                workflow._onstart = partial(also_start, workflow._onstart)
            succeeded = False
            try:
                result, succeeded = execute(*arguments, **named), True
                return result
            finally:
                finish(succeeded)

        workflow.execute = with_our_settings

    def force(self, outputs: set[str]) -> None:
        """Remake these wherever a target depends on them, even if the target itself exists.

        Snakemake's own --forcerun would make them targets too, and so simulate every study.
        """
        build = self.workflow._build_dag

        def build_with_forced() -> None:
            self.workflow.dag.forcefiles.update(outputs)
            build()

        self.workflow._build_dag = build_with_forced

    def _take_charge(self) -> None:
        execution = self.workflow.execution_settings
        execution.keep_going = True
        # Our own lock dies with the process, and builds are judged by their content.
        execution.lock, execution.ignore_incomplete = False, True
        self.workflow.dag_settings.rerun_triggers = {RerunTrigger.MTIME}
        self.workflow.scheduling_settings.max_jobs_per_timespan = None

    def read_config(self, config: Mapping[str, Any]) -> Config:
        """Read the file itself: Snakemake's copy has lost repeated keys and typed forms."""
        settings = self.workflow.config_settings
        keys = dict(settings.config if self.is_main else config)
        files = list(settings.configfiles) if self.is_main else []
        if "file" in keys:
            files.append(Path(str(keys.pop("file"))).absolute())
        return load_config(*files or [DEFAULT_CONFIG], overrides=keys)

    def wanted_tasks(self) -> set[str]:
        return {task for job in self.workflow.dag.needrun_jobs() if (task := _task_of(job))}

    def follow(self, seconds: Callable[[str], float]) -> None:
        """Have Snakemake wait for cells in the order in which they start, not in a random one."""
        scheduler = self.workflow.scheduler
        select = scheduler.job_selector

        def in_order(jobs: Any) -> Any:
            waiting = {job for job in jobs if _task_of(job)}
            others = set(jobs) - waiting
            first = list(select(others)) if others else []
            return first + sorted(waiting, key=lambda job: -seconds(_task_of(job)))

        scheduler.job_selector = in_order

    def hush(self) -> None:
        """Keep job messages off the console. Snakemake's own log file still has them."""

        def keep_errors(record: logging.LogRecord) -> bool:
            if record.levelno >= logging.ERROR:
                self.errors.append(record.getMessage())
            return False

        if not self.workflow.output_settings.verbose:
            for handler in logger.handlers:
                if isinstance(handler, logging.StreamHandler) and not hasattr(
                    handler, "baseFilename"
                ):
                    handler.addFilter(keep_errors)

    def forget_receipts(self) -> None:
        """Drop Snakemake's record, a file each, of outputs that will never be made again."""
        for job in filter(_task_of, self.workflow.dag.jobs):
            with suppress(OSError):
                self.workflow.persistence.cleanup_metadata(job.output[0])


def _task_of(job: Any) -> str:
    return getattr(job, "wildcards_dict", {}).get("stefan_task", "")


def on_interrupt(stop: Callable[[str], None]) -> None:
    """Snakemake waits for running jobs after a signal, so they must be told to end."""

    def handle(number: int, frame: object) -> None:
        stop(signal.Signals(number).name)
        # A second signal must not cut the clean-up short.
        for each in signals:
            signal.signal(each, lambda *_: None)
        raise KeyboardInterrupt

    signals = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup ignores it
        signals.append(signal.SIGHUP)
    if threading.current_thread() is threading.main_thread():
        for number in signals:
            signal.signal(number, handle)
