"""Snakemake's executor `stefan-sweep`, which hands each `simulate` job to the run's Dask cluster.

Snakemake imports every plugin for every workflow, so this one loads the package only when used.
"""

import json
import sys
from functools import partial
from itertools import chain
from typing import TYPE_CHECKING, Any

from snakemake_interface_common.exceptions import WorkflowError
from snakemake_interface_executor_plugins.executors.base import SubmittedJobInfo
from snakemake_interface_executor_plugins.executors.real import RealExecutor
from snakemake_interface_executor_plugins.settings import CommonSettings, ExecMode

if TYPE_CHECKING:
    from stefan_sweep.study.cell import Cell

common_settings = CommonSettings(
    non_local_exec=True, implies_no_shared_fs=False, job_deploy_sources=False
)


class Executor(RealExecutor):
    """Starts no process: each job becomes a request to the one run that all of them share."""

    cores = "all"

    def __post_init__(self) -> None:
        from stefan_sweep.rules import Sweep

        if Sweep.main is None:
            raise WorkflowError(
                "The executor stefan-sweep runs only its own Snakefile. For another workflow, "
                "which may use that one as a module, choose another with --executor."
            )
        self.sweep = Sweep.main
        if needed := list(self.dag.needrun_jobs()):
            self.cells = {job: self._cells(job) for job in needed if not job.is_local}
            self.run = self.sweep.jobs.share_run(list(chain(*self.cells.values())))

    def run_jobs(self, jobs: list[Any]) -> None:
        from stefan_sweep.pipeline.run import Request

        for job in jobs:
            self.run_job_pre(job)
            # Snakemake's marker of a started job would outlive a kill, and block the next run.
            self.report_job_submission(SubmittedJobInfo(job), register_job=False)
        # All at once, so that the longest start first.
        self.run.submit([Request(self.cells[job], partial(self._ended, job)) for job in jobs])

    def run_job(self, job: Any) -> None:
        self.run_jobs([job])

    def shutdown(self) -> None:
        self.sweep.jobs.close()

    cancel = shutdown

    def get_python_executable(self) -> str:
        return sys.executable

    def get_exec_mode(self) -> ExecMode:
        return ExecMode.REMOTE

    def _cells(self, job: Any) -> "list[Cell]":
        return self.sweep.stamps.job(json.loads(job.properties())["wildcards"])

    def _ended(self, job: Any, succeeded: bool, text: str) -> None:
        from stefan_sweep.pipeline.jobs import write_log

        write_log(job.log[0], text)
        (self.report_job_success if succeeded else self.report_job_error)(SubmittedJobInfo(job))
