"""Relative paths mean what the user meant, even if Snakemake was sent to another folder."""

from collections.abc import Callable
from contextlib import chdir
from dataclasses import replace
from pathlib import Path

from stefan_sweep.basics.folders import started_in
from stefan_sweep.store.layout import Layout
from stefan_sweep.study.config import Config


def read_where_started(read: Callable[[], Config]) -> Config:
    if started_in() == Path():
        return read()
    with chdir(started_in()):
        config = read()
        return replace(config, layout=Layout(config.layout.root.absolute()))
