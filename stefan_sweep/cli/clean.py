"""`stefan-sweep clean`: remove the stored cells that no config needs."""

import argparse
import sys
from collections import defaultdict
from collections.abc import Collection, Mapping
from typing import Any

from stefan_sweep.cli.arguments import add_command, print_rows
from stefan_sweep.datasets.rows import Rows
from stefan_sweep.inputs.values import byte_size
from stefan_sweep.pipeline.rounds import blocks_of
from stefan_sweep.store.disk import writing
from stefan_sweep.store.layout import Layout
from stefan_sweep.store.lock import ResultsLock
from stefan_sweep.store.packs import Store
from stefan_sweep.study.cell import Cell
from stefan_sweep.study.config import config_path, load_config

_MOST_CELLS_NAMED = 3


def add_commands(commands: Any) -> None:
    parser = add_command(commands, "clean", clean, "my.yaml other.yaml")
    parser.add_argument(
        "configs",
        metavar="CONFIG",
        nargs="+",
        type=config_path,
        help="every config whose cells are to stay",
    )
    parser.add_argument("-y", "--yes", action="store_true", help="remove without asking")


def clean(options: argparse.Namespace) -> None:
    """Remove the stored cells that none of the configs needs.

    It shows what it would remove, and asks first. Datasets, tables and figures stay.
    """
    configs = [load_config(path) for path in options.configs]
    needed = {key: cell for config in configs for key, cell in config.cells.items()}
    for layout in {config.layout.root.resolve(): config.layout for config in configs}.values():
        layout.check_format()
        if not layout.cells.is_dir():
            _say(f"{layout.root} holds no cells.")
            continue
        with ResultsLock(layout) as lock:
            _clean_folder(layout, lock, needed, options.yes)


def _clean_folder(
    layout: Layout, lock: ResultsLock, needed: Mapping[str, Cell], agreed: bool
) -> None:
    """Show the cells of one folder that are not `needed`, and remove them if the user agrees."""
    store = Store(layout)
    estimates = (cell for cell in needed.values() if cell.original.simulation.goal)
    kept = {*needed, *(block for cell in estimates for block in blocks_of(cell, store))}
    unwanted = [cell for cell in store.packs if cell not in kept]
    if not unwanted:
        _say(f"All {len(store.packs):,} cells in {layout.root} are needed.")
        return
    print_rows(_by_study(sorted(store.names[cell] for cell in unwanted)))
    sys.stdout.flush()
    what = f"{len(unwanted):,} of the {len(store.packs):,} cells in {layout.root}"
    if not (agreed or _confirmed(f"Remove {what}?")):
        _say(f"Nothing was removed. With --yes, this removes {what} without asking.")
        return
    lock.check()
    before = _size(layout)
    with writing(layout.cells):
        store.prune(unwanted)
    _say(f"Removed {what}, which freed {byte_size(max(0, before - _size(layout)))}.")


def _by_study(names: Collection[str]) -> Rows:
    """A table of the cells with these names: for each study, their number and a few examples."""
    points = defaultdict(list)
    for name in names:
        study, _, point = name.partition("/")
        points[study].append(point)
    rows = [
        (study, len(found), "  ".join(found[:_MOST_CELLS_NAMED])) for study, found in points.items()
    ]
    return Rows(["made for", "cells to remove", "such as"], rows)


def _confirmed(question: str) -> bool:
    """Ask the user. Without a terminal the answer is no."""
    if not (sys.stdin and sys.stdin.isatty()):
        return False
    print(f"{question} [y/N] ", end="", file=sys.stderr, flush=True)
    return sys.stdin.readline().strip().lower() in ("y", "yes")


def _size(layout: Layout) -> int:
    return sum(path.stat().st_size for path in layout.cells.glob("*.npz"))


def _say(message: str) -> None:
    print(message, file=sys.stderr)
