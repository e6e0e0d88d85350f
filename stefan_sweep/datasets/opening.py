"""Opening the datasets of a results folder, so that a damaged file never reads as numbers.

xarray and Zarr are imported only where they are used, so that listing the studies is quick.
"""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from stefan_sweep.basics.errors import InputError, StefanSweepWarning
from stefan_sweep.datasets import release_1_0
from stefan_sweep.datasets.corrected import correction_notice
from stefan_sweep.inputs.values import shown, suggestion
from stefan_sweep.store.checksums import CHECKSUMS, DamagedDataset, verify
from stefan_sweep.store.layout import Layout, results_path

if TYPE_CHECKING:
    import xarray as xr

# Checking so many takes a tenth of a second. A dataset's other files are checked as they are read.
_BYTES_CHECKED_AT_ONCE = 100e6


def find_results(results: str | os.PathLike[str]) -> Layout:
    """The layout of a results folder. One without datasets, or of a newer format, is refused."""
    layout = Layout(results_path(results))
    layout.check_format()
    if not layout.studies():
        raise InputError(
            f"{layout.root} holds no finished study. Give the folder that the config's key "
            "results names, or run the sweep first."
        )
    return layout


def open_study(results: str | os.PathLike[str], study: str) -> xr.Dataset:
    """A study's dataset.

    A lost or altered file raises a `StefanSweepError`: at once, or if it is large, when it is read.

    Parameters
    ----------
    results
        The results folder.
    study
        The study's name in the config.

    Returns
    -------
    xarray.Dataset
        Its curves, outcomes, errors and rates. Values are read from disk when they are used.

    Examples
    --------
    After `stefan-sweep run starter`:

    >>> from stefan_sweep import open_study
    >>> open_study("out", "mine").loss.dims
    ('a', 'alpha', 'n', 'seed', 't')
    """
    layout = find_results(results)
    if study not in (studies := layout.studies()):
        raise InputError(
            f"{layout.root} has no study {shown(study)}.{suggestion(study, studies)} "
            f"Its studies are: {', '.join(studies)}."
        )
    dataset = read_checked(layout, study)
    if message := correction_notice(dataset.attrs):
        warnings.warn(message, StefanSweepWarning, stacklevel=2)
    if layout.outdated_notice(study).exists():
        message = f"{study} is of an earlier config: the run that rebuilds it has not finished."
        warnings.warn(message, StefanSweepWarning, stacklevel=2)
    return dataset


def checked_attributes(layout: Layout, study: str) -> dict[str, object]:
    """A dataset's attributes, once its files have passed their checks."""
    with _reporting_damage(layout.dataset(study)):
        _check_files(layout, study)
    return layout.dataset_attributes(study)


def _check_files(layout: Layout, study: str) -> dict[str, str] | None:
    """Check a dataset's files, and return their checksums. Release 1.0.0 wrote none."""
    path = layout.dataset(study)
    if "checksums" in layout.dataset_attributes(study) or (path / CHECKSUMS).exists():
        return verify(path, _BYTES_CHECKED_AT_ONCE)
    release_1_0.check_files(path)
    return None


def read_checked(layout: Layout, study: str) -> xr.Dataset:
    """Open a dataset with its checks, but without the warnings that `open_study` gives users."""
    from stefan_sweep.store import zarr_store

    with _reporting_damage(path := layout.dataset(study)):
        checksums = _check_files(layout, study)
        dataset = zarr_store.read(path, checksums)
        if not checksums:
            release_1_0.check_values(path, dataset)
    return dataset


@contextmanager
def _reporting_damage(path: Path) -> Iterator[None]:
    """Turn a library's failure to read or decode a dataset into a message with the remedy."""
    try:
        yield
    except (InputError, BrokenPipeError):
        raise
    except (OSError, ValueError, RuntimeError) as error:
        raise DamagedDataset(path, str(error)) from None


@contextmanager
def reading_study(results: str | os.PathLike[str], study: str) -> Iterator[xr.Dataset]:
    """`open_study` for a with block, in which a chunk that cannot be decoded gives a message."""
    dataset = open_study(results, study)
    with _reporting_damage(results_path(results) / study):
        yield dataset


def open_results(results: str | os.PathLike[str]) -> xr.DataTree:
    """All studies of a results folder.

    Parameters
    ----------
    results
        The results folder.

    Returns
    -------
    xarray.DataTree
        A child for each study, as `open_study` gives it.

    Examples
    --------
    After `stefan-sweep run starter`:

    >>> from stefan_sweep import open_results
    >>> round(open_results("out")["jump"].first_jump_size.item(), 3)
    0.741
    """
    import xarray as xr

    studies = find_results(results).studies()
    return xr.DataTree.from_dict({study: open_study(results, study) for study in studies})
