"""`stefan-sweep plan` and `stefan-sweep status`. Both only read, so they work during a run."""

import argparse
import sys
from collections.abc import Collection
from typing import Any

from stefan_sweep.basics.process import making_lasting_objects
from stefan_sweep.cli.arguments import (
    add_command,
    add_config,
    add_cores,
    add_format,
    chosen_config,
    chosen_cores,
    print_rows,
)
from stefan_sweep.cluster.base import counted
from stefan_sweep.cluster.settings import AllocationSettings, SlurmSettings
from stefan_sweep.datasets.conditions import listed
from stefan_sweep.datasets.rows import Rows
from stefan_sweep.inputs.values import byte_size, duration
from stefan_sweep.pipeline.plan import Plan
from stefan_sweep.pipeline.submission import Submission
from stefan_sweep.pipeline.work_left import of_studies, total, wall_seconds
from stefan_sweep.store.packs import Store
from stefan_sweep.study.config import load_config

# No study can have this name.
_TOTAL = "(all)"
_MOST_FAILURES_SHOWN = 10


def add_commands(commands: Any) -> None:
    parser = add_command(commands, "plan", plan, "my.yaml --cores 8")
    add_config(parser)
    add_cores(parser)
    parser = add_command(commands, "status", status, "my.yaml")
    add_config(parser)
    add_format(parser)


@making_lasting_objects()
def plan(options: argparse.Namespace) -> None:
    """Show the cells that a run would simulate, what it would take, and each axis's values.

    A cell is one simulation. Time is on one core, and memory is for the largest cell or dataset.
    Cells that studies share count once in the total, which includes the report.
    """
    planned = Plan(load_config(chosen_config(options)), chosen_cores(options))
    costs = {name: of_studies(planned, [study]) for name, study in planned.config.studies.items()}
    rows = []
    for name, cost in (costs | {_TOTAL: total(planned)}).items():
        sizes = byte_size(cost.memory), byte_size(cost.disk)
        rows.append((name, cost.cells, cost.missing, duration(cost.seconds), *sizes))
    print_rows(Rows(["study", "cells", "to run", "core time", "memory", "disk"], rows))
    print()
    print_rows(_axes(planned))
    print(f"\n{_forecast(planned)}")
    planned.note_damage()


def _axes(planned: Plan) -> Rows:
    """A table of each study's axes as they were read, so that a slip shows before the run."""
    rows = []
    for name, study in planned.config.studies.items():
        axes = study.axes | {key: tuple(study.all_values(key)) for key in study.case_keys}
        axes |= {"reference": study.references} if study.references else {}
        rows += [(name, axis, listed(values)) for axis, values in axes.items()]
    return Rows(["study", "axis", "values"], rows)


def _forecast(planned: Plan) -> str:
    """One sentence on how long the run will take."""
    if not planned.outdated:
        return f"{planned.layout.root} is up to date."
    if planned.capacity is None:
        is_job = isinstance(planned.config.cluster, AllocationSettings)
        workers = "the nodes of its job" if is_job else "the scheduler's workers"
        return f"The time of the run depends on {workers}."
    cores = counted(planned.capacity.workers * planned.capacity.threads, "core")
    queue = ", once the jobs have started" * isinstance(planned.config.cluster, SlurmSettings)
    time = duration(wall_seconds(planned))
    return f"The run takes about {time} on {cores}{queue}, and writes to {planned.layout.root}."


def status(options: argparse.Namespace) -> None:
    """Show each study's done, failed and missing cells, during a run too.

    If the sweep was submitted, it also says how its job stands.
    """
    config = load_config(chosen_config(options))
    store, cells = Store(config.layout), config.cells
    logs = config.layout.failure_log("").parent.glob("*.log")
    failed = {log.stem: log for log in sorted(logs) if log.stem in cells and log.stem not in store}

    def counts(needed: Collection[str]) -> tuple[int, ...]:
        done, lost = (sum(cell in among for cell in needed) for among in (store.packs, failed))
        return len(needed), done, lost, len(needed) - done - lost

    rows = [(name, *counts(study.cells)) for name, study in config.studies.items()]
    columns = ["study", "cells", "done", "failed", "missing"]
    if options.format in (None, "table"):
        rows.append((_TOTAL, *counts(cells)))
    print_rows(Rows(columns, rows), options.format)
    if job := Submission.of(config.layout):
        is_table = options.format in (None, "table")
        print("\n" * is_table + job.describe(), file=sys.stdout if is_table else sys.stderr)
    for cell, log in list(failed.items())[:_MOST_FAILURES_SHOWN]:
        print(f"{cells[cell].name} failed. Log: {log}", file=sys.stderr)
    store.note_damage()
