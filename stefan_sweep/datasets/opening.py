"""Opening the datasets of a results folder."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from stefan_sweep.basics.errors import InputError, StefanSweepError, StefanSweepWarning
from stefan_sweep.inputs.values import shown, suggestion, user_path
from stefan_sweep.store.layout import Layout

if TYPE_CHECKING:
    import xarray as xr


def find_results(results: str | os.PathLike[str]) -> Layout:
    """A results folder that has datasets, in a format that this release knows."""
    layout = Layout(user_path(results))
    layout.check_format()
    if not layout.studies():
        raise InputError(
            f"{layout.root} holds no finished study. Give the folder that the config's key "
            "results names, or run the sweep first."
        )
    return layout


def open_study(results: str | os.PathLike[str], study: str) -> xr.Dataset:
    """A study's dataset. Values are read from disk when they are used, and only those."""
    from stefan_sweep.store import zarr_store

    layout = find_results(results)
    if study not in (studies := layout.studies()):
        raise InputError(
            f"{layout.root} has no study {shown(study)}.{suggestion(study, studies)} "
            f"Its studies are: {', '.join(studies)}."
        )
    if not layout.dataset_attributes(study):
        raise InputError(f"{layout.dataset(study)} is damaged. Run the sweep to rebuild it.")
    if layout.outdated_notice(study).exists():
        message = f"{study} is of an earlier config: the run that rebuilds it has not finished."
        warnings.warn(message, StefanSweepWarning, stacklevel=2)
    return zarr_store.read(layout.dataset(study))


@contextmanager
def reading_study(results: str | os.PathLike[str], study: str) -> Iterator[xr.Dataset]:
    """Like open_study, but a store that cannot be decoded becomes a message."""
    try:
        yield open_study(results, study)
    except (InputError, BrokenPipeError):
        raise
    except (OSError, ValueError, RuntimeError) as error:
        raise StefanSweepError(
            f"The dataset of {study} cannot be read ({error}). If a run was replacing it, ask "
            "again. If not, delete it and run the sweep, which rebuilds it from the stored cells."
        ) from None


def open_results(results: str | os.PathLike[str]) -> xr.DataTree:
    """All studies of a results folder, as a tree with a child for each."""
    import xarray as xr

    studies = find_results(results).studies()
    return xr.DataTree.from_dict({study: open_study(results, study) for study in studies})
