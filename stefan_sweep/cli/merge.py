"""`stefan-sweep merge`: the cells of several results folders in one."""

import argparse
import math
from pathlib import Path
from typing import Any

import numpy as np

from stefan_sweep.analysis.distances import Curve, m1_distance
from stefan_sweep.basics.errors import InputError, StefanSweepError
from stefan_sweep.cli.arguments import add_command, print_rows
from stefan_sweep.datasets.rows import Rows
from stefan_sweep.engines import ENGINES, SEARCHES, ResultKind
from stefan_sweep.model.simulation import Result
from stefan_sweep.solve import bracket_of
from stefan_sweep.store.disk import check_writable
from stefan_sweep.store.layout import Layout, results_path
from stefan_sweep.store.lock import ResultsLock
from stefan_sweep.store.merging import merge_cells
from stefan_sweep.store.packs import Store, StoredCell
from stefan_sweep.study.cell import digest

_MOST_FAULTS_SHOWN = 10
# Two processors may round apart. That moves a scheme's last digits, and the rows of a limit.
_ROUNDING, _LIMITS_APART = 1e-8, 1e-5
_STATED_ERRORS = "error_estimate", "limit_error"


def add_commands(commands: Any) -> None:
    parser = add_command(commands, "merge", merge, "laptop/results cluster/results results")
    parser.add_argument("sources", metavar="SOURCE", nargs="+", help="a results folder to read")
    parser.add_argument("destination", metavar="DEST", help="the one to add to, new or not")


def merge(options: argparse.Namespace) -> None:
    """Copy the cells of other results folders into one, and check them.

    The next run there simulates only what none of them had. The sources are not changed.
    """
    layout = Layout(results_path(options.destination))
    layout.check_format()
    if layout.root.exists() and not layout.root.is_dir():
        raise InputError(f"DEST = {layout.root} is a file. Name a results folder, new or not.")
    roots = {root.resolve(): root for root in map(results_path, options.sources)}
    if layout.root.resolve() in roots:
        raise InputError(f"{layout.root} is both a SOURCE and DEST. Name it once, and last.")
    try:
        sources = list(map(_source, roots.values()))
        with ResultsLock(layout) as lock:
            check_writable(layout.cells)
            layout.mark_format()
            tallies = merge_cells(sources, Store(layout), _fault, _agree, lock.check)
    except (FileNotFoundError, PermissionError) as error:
        raise StefanSweepError(
            f"{error.filename} cannot be read: {error.strerror}. If a run was writing there, merge "
            "again. What was copied stays."
        ) from None
    rows = [(str(t.source.layout.root), t.added, t.present, len(t.faults)) for t in tallies]
    print_rows(Rows(["source", "cells added", "already there", "faults"], rows))
    if faults := [fault for tally in tallies for fault in tally.faults]:
        lines = "".join(f"\n  {fault}" for fault in faults[:_MOST_FAULTS_SHOWN])
        more = len(faults[_MOST_FAULTS_SHOWN:])
        raise StefanSweepError(
            f"These were left out, and all else was merged:{lines}"
            + f"\n  and {more:,} more" * bool(more)
            + f"\nCopy a damaged file again. A run simulates what {layout.root} lacks."
        )


def _source(root: Path) -> Store:
    store = Store(Layout(root))
    if not (store.packs or store.damaged):
        raise InputError(
            f"SOURCE = {root} holds no cells. Give the folder that a config's key results names, "
            "with its folder cells."
        )
    return store


def _fault(cell_id: str, cell: StoredCell) -> str | None:
    """What is wrong with a stored cell, if anything, in words that follow its name."""
    if digest(cell.record["identity"]) != cell_id:
        return "is not the simulation that its id names"
    t, loss = cell.result.t, cell.result.loss
    ends_early = cell.result.diagnostics.keys() & {"endless_from", "solved_until"}
    is_known = np.isfinite(loss) | (np.isnan(loss) & bool(ends_early))
    is_mesh = np.isfinite(t).all() and (np.diff(t) >= 0).all()
    is_curve = t.shape == loss.shape[-1:] and is_known.all() and is_mesh
    return None if is_curve else "holds no curve"


def _agree(one: StoredCell, other: StoredCell) -> bool:
    """Whether two folders' copies of a cell are equal, as far as processors can make them."""
    kind, first, second = ENGINES[one.record["identity"]["engine"]].gives, one.result, other.result
    if kind in SEARCHES:
        (low, high), (other_low, other_high) = bracket_of(first), bracket_of(second)
        both_none = math.isnan(low) and math.isnan(other_low)
        return both_none or (low <= other_high and other_low <= high)
    if kind is ResultKind.STATES:
        pairs = ((rates, second.arrays[name]) for name, rates in first.arrays.items())
        return all(a.shape == b.shape and np.allclose(a, b, _LIMITS_APART, 0) for a, b in pairs)
    allowed, is_limit = _ROUNDING, kind is ResultKind.LIMIT_CURVE
    if is_limit or "restart" in one.record["identity"]:
        errors = (each.diagnostics.get(k, 0) for each in (first, second) for k in _STATED_ERRORS)
        allowed = _LIMITS_APART + sum(errors)
    pairs_of_curves = zip(_curves(first, is_limit), _curves(second, is_limit), strict=True)
    return all(m1_distance(*curves) <= allowed for curves in pairs_of_curves)


def _curves(result: Result, is_limit: bool) -> list[Curve]:
    """Each group's loss, in units of the horizon. One that ends early keeps its last value."""
    losses = np.fmax.accumulate(np.atleast_2d(result.loss), axis=1)
    return [Curve(result.t / result.t[-1], loss, is_limit) for loss in losses]
