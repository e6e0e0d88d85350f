"""Opening the datasets of a results folder."""

from __future__ import annotations

import os
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from stefan_sweep.basics.errors import InputError, StefanSweepWarning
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


def find_dataset(results: str | os.PathLike[str], study: str) -> Path:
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
        warnings.warn(message, StefanSweepWarning, stacklevel=3)
    return layout.dataset(study)


def open_study(results: str | os.PathLike[str], study: str) -> xr.Dataset:
    """A study's dataset. Values are read from disk when they are used, and only those."""
    from stefan_sweep.store import zarr_store

    return zarr_store.read(find_dataset(results, study))


def open_results(results: str | os.PathLike[str]) -> xr.DataTree:
    """All studies of a results folder, as a tree with a child for each."""
    import xarray as xr

    studies = find_results(results).studies()
    return xr.DataTree.from_dict({study: open_study(results, study) for study in studies})
