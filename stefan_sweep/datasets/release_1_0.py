"""The checks that are possible on a dataset of release 1.0.0, which has no checksums.

Zarr reads a lost chunk as NaN or 0, without a word. So we look for chunks that must exist, and for
values that contradict each other.
"""

import json
from decimal import Decimal
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import yaml

from stefan_sweep.engines import NOISY
from stefan_sweep.store.checksums import DamagedDataset, read_member

if TYPE_CHECKING:
    import xarray as xr

# That release wrote no file for a chunk of only NaN, False or 0, and these may have such chunks.
_MAY_BE_EMPTY = ("rate", "local_rate", "particle_rate", "printed_rate", "jump_", "bound_", "seed")


def check_files(path: Path) -> None:
    """Refuse a dataset whose metadata differs from its consolidated copy, or that lacks a chunk."""
    for name, expected in json.loads(read_member(path, ".zmetadata"))["metadata"].items():
        # Zarr adds an entry of its own to the copy of a group.
        found = json.loads(read_member(path, name))
        if not name.endswith(".zgroup") and json.dumps(found) != json.dumps(expected):
            raise DamagedDataset(path, f"its file {name} was altered")
        variable, _, kind = name.partition("/")
        if kind == ".zarray" and not variable.startswith(_MAY_BE_EMPTY):
            counts = [
                -(-size // n) for size, n in zip(found["shape"], found["chunks"], strict=True)
            ]
            for chunk in product(*map(range, counts or [1])):
                if not (path / variable / (file := ".".join(map(str, chunk)))).is_file():
                    raise DamagedDataset(path, f"its file {variable}/{file} is missing")


def check_values(path: Path, dataset: "xr.Dataset") -> None:
    """Refuse a dataset whose seeds or rates, which may lack chunks, contradict the rest of it."""
    seeds = dataset["seed"].values.tolist() if "seed" in dataset.dims else []
    typed = yaml.load(dataset.attrs["config"], yaml.BaseLoader).get("seed", 1)
    if seeds and set(seeds) != {int(Decimal(seed)) for seed in np.ravel(typed).tolist()}:
        raise DamagedDataset(path, "its seeds are missing")
    if "rate" not in dataset:
        return
    if len(seeds) < 2 and dataset["rate_low"].notnull().any():
        raise DamagedDataset(path, "it has the intervals of another study")
    if _lacks_intervals(dataset, len(seeds)) or _lacks_rates(dataset):
        raise DamagedDataset(path, "its rates are missing")


def _lacks_intervals(dataset: "xr.Dataset", seeds: int) -> bool:
    """Whether a noisy rate of several seeds lacks its interval, or the flag for one around 0."""
    low, high = dataset["rate_low"], dataset["rate_high"]
    due = dataset["rate"].notnull() & dataset["engine"].isin(NOISY) & (seeds > 1)
    missing = due & (low + high).isnull()
    unflagged = (low < 0) & (high > 0) & ~dataset["rate_unreliable"]
    return bool((missing | unflagged).any())


def _lacks_rates(dataset: "xr.Dataset") -> bool:
    """Whether a rate over all meshes is NaN, although all its local rates are known."""
    along = "n" if "n" in dataset.dims else "tolerance"
    meshes = dataset.sizes[along]
    due = dataset["local_rate"].count(along) == meshes - 1
    fits_all = meshes > 1 and not dataset.attrs["fit_from"]
    return fits_all and bool((due & dataset["rate"].isnull()).any())
