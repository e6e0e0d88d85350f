"""A whole sweep from Python."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr

from stefan_sweep.basics.errors import InputError, StefanSweepWarning
from stefan_sweep.basics.floating_point import default_float_errors
from stefan_sweep.cluster.machine import CORES, usable_cores
from stefan_sweep.cluster.settings import ExistingSettings
from stefan_sweep.datasets.opening import open_study
from stefan_sweep.inputs.values import shown
from stefan_sweep.pipeline.hosted import run_hosted
from stefan_sweep.pipeline.plan import Plan
from stefan_sweep.pipeline.terminal import cell_warnings
from stefan_sweep.study.config import Config, config_path, load_config, read_config
from stefan_sweep.study.from_python import as_plain

# A dataset up to this size is read at once, and so outlasts a later run that replaces it.
_BYTES_LOADED = 100e6


def run(
    config: Mapping[str, Any] | str | os.PathLike[str],
    *,
    client: Any = None,
    cores: int | None = None,
    results: str | os.PathLike[str] | None = None,
) -> xr.DataTree:
    """Run a config's studies as `stefan-sweep run` does, with the same folder and cells.

    A notebook shows a progress bar. An interrupt ends all that the run started, and keeps the
    finished cells.

    Parameters
    ----------
    config
        A dict of a config's keys, a path, or the name of a shipped config. In a dict a density
        may be anything that `Problem` takes, and a list may be an array. Its numbers count as they
        are, so `numpy.linspace` does not give typed decimals as a range does. `cases` may be a
        DataFrame, whose index counts if it has a name or holds names.
    client
        A Dask client of yours. It stands for the config's `cluster`, as one of the kind
        `existing`, and stays open. After an interrupt its workers finish the tasks that they have
        begun, since Dask cannot stop those.
    cores
        The most cores that a local cluster uses. Default: all.
    results
        The results folder, in place of the config's.

    Returns
    -------
    xarray.DataTree
        A child for each study. A dataset of up to 100 MB is in memory, and a larger one is read
        as it is used.

    Examples
    --------
    >>> import stefan_sweep
    >>> study = {"density": "point:x=0.5", "alpha": [0.5, 1], "horizon": 0.2, "engine": "limit"}
    >>> tree = stefan_sweep.run({"results": "answers", "studies": {"start": study}})
    >>> tree["start"].first_jump_size.values.round(4).tolist()
    [nan, 0.4106]
    """
    with default_float_errors():
        read = _read(config, {} if results is None else {"results": os.fspath(results)})
        if client is not None:
            read = replace(read, cluster=ExistingSettings(client=_checked(client)))
        plan = Plan(read, usable_cores() if cores is None else CORES.convert("cores", cores))
        run_hosted(plan)
    for message in cell_warnings(plan):
        warnings.warn(message, StefanSweepWarning, stacklevel=2)
    datasets = {name: open_study(read.layout.root, name) for name in read.studies}
    loaded = {
        k: each.load() if each.nbytes <= _BYTES_LOADED else each for k, each in datasets.items()
    }
    return xr.DataTree.from_dict(loaded)


def _read(config: Any, overrides: dict[str, Any]) -> Config:
    if isinstance(config, Mapping):
        return read_config(as_plain(config) | overrides, Path())
    if isinstance(config, str | os.PathLike):
        return load_config(config_path(os.fspath(config)), overrides=overrides)
    raise InputError(f"config = {shown(config)} is not one. Give a dict, or the path of a file.")


def _checked(client: Any) -> Any:
    from distributed import Client

    if not isinstance(client, Client):
        raise InputError(
            f"client is a {type(client).__name__}. Give a Client of Dask, as in Client(cluster)."
        )
    if client.asynchronous or client.status != "running":
        state = "asynchronous" if client.asynchronous else client.status
        raise InputError(f"client is {state}. Give an ordinary one that is connected.")
    return client
