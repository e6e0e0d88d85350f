"""A run inside a user's Python, such as a notebook.

The cells are simulated from this process, since the user's Dask client lives in it.
Snakemake then makes the rest in a process of its own, since it takes over the signal
handlers and the working folder.
"""

import json
import os
import signal
import subprocess
import sys
import tempfile
from contextlib import closing, suppress
from pathlib import Path

from stefan_sweep.basics.errors import StefanSweepError
from stefan_sweep.basics.folders import ORIGIN_VARIABLE, temporary_folder
from stefan_sweep.basics.process import with_our_path
from stefan_sweep.basics.resources import GIVEN_VARIABLE
from stefan_sweep.cluster.logs import DASK_LOGGERS, loggers_restored
from stefan_sweep.pipeline.plan import Plan
from stefan_sweep.pipeline.run import Run
from stefan_sweep.pipeline.snakemake_command import IGNORED_VARIABLE, snakemake_arguments
from stefan_sweep.pipeline.terminal import troubles
from stefan_sweep.report import products

_SECONDS_TO_STOP = 10
_SNAKEMAKE = (sys.executable, "-P", "-m", "stefan_sweep.cli.snakemake_process")


def run_hosted(plan: Plan) -> None:
    """Make all that the plan lacks, and raise an error if any of it fails."""
    plan.note_damage()
    if plan.missing:
        _simulate(plan)
    root, studies = plan.layout.root, plan.config.studies
    files = (root / name / file for name, each in studies.items() for file in products.files(each))
    if not (plan.report_is_current and all(map(Path.exists, [plan.layout.report, *files]))):
        _make_the_rest(plan)


def _simulate(plan: Plan) -> None:
    with loggers_restored(["stefan_sweep", *DASK_LOGGERS]), closing(Run(plan)) as run:
        run.simulate(plan.missing)
    if lines := troubles(run):
        raise StefanSweepError("\n".join(lines))


def _make_the_rest(plan: Plan) -> None:
    """Run Snakemake on the same config, in a scratch folder, for all that follows the cells."""
    print(f"Making the datasets, tables and figures in {plan.layout.root}", file=sys.stderr)
    config = plan.config
    with tempfile.TemporaryDirectory(prefix="stefan-sweep-", dir=temporary_folder()) as scratch:
        handed = Path(scratch, "config.json")
        handed.write_text(json.dumps([config.given, str(config.folder)]), "ascii")
        ours = {GIVEN_VARIABLE: str(handed), ORIGIN_VARIABLE: str(Path.cwd()), "TMPDIR": scratch}
        variables = with_our_path(os.environ) | ours
        variables.pop(IGNORED_VARIABLE, None)
        with subprocess.Popen(
            [*_SNAKEMAKE, *snakemake_arguments(plan.cores), "--directory", scratch],
            env=variables,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            start_new_session=True,  # so that it hears of an interrupt once, from us
        ) as snakemake:
            try:
                printed = snakemake.communicate()[0].decode(errors="replace")
            finally:
                _stop(snakemake)
    if snakemake.returncode:
        _, marked, message = printed.rpartition("\nError: ")
        raise StefanSweepError(message.strip() if marked else printed.removeprefix("Error: "))


def _stop(process: subprocess.Popen[bytes]) -> None:
    """Ask a process to end, and kill it with its children if it does not."""
    try:
        process.terminate()
        with suppress(subprocess.TimeoutExpired):
            process.wait(_SECONDS_TO_STOP)
    finally:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()
