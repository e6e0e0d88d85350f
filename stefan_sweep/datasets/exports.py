"""A dataset's variables as CSV files, at full precision."""

from collections.abc import Sequence

import xarray as xr

from stefan_sweep.datasets.rows import as_plain_text
from stefan_sweep.datasets.variables import OUTCOMES, STATISTICS, case_keys, with_case_keys
from stefan_sweep.inputs.values import label

# A value on one of these has a column of its own, such as time_to_level_0.5.
_ACROSS = ("level", "quantile")


def outcomes_csv(dataset: xr.Dataset) -> str:
    """A row for each run. The jumps of a reference are no outcomes of the runs."""
    of_limits = ("first_jump_t", "first_jump_size", "solved_until") if "loss" in dataset else ()
    return variables_csv(dataset, [k for k in OUTCOMES if k in dataset and k not in of_limits])


def statistics_csv(dataset: xr.Dataset) -> str:
    return variables_csv(dataset, [name for name in STATISTICS if name in dataset])


def variables_csv(dataset: xr.Dataset, names: Sequence[str]) -> str:
    columns = {name: dataset[name].variable for name in names}
    for axis in _ACROSS:
        labels = dataset[axis].values.tolist() if axis in dataset.dims else []
        spread: dict[str, xr.Variable] = {}
        for name, column in columns.items():
            parts = {f"{name}_{label(v)}": k for k, v in enumerate(labels) if axis in column.dims}
            spread |= {head: column.isel({axis: k}) for head, k in parts.items()} or {name: column}
        columns = spread
    dims = list(map(str, next(iter(columns.values())).dims))
    keys = with_case_keys(dims, case_keys(dataset))
    table = xr.Dataset(columns, {key: dataset[key].variable for key in keys})
    frame = table.to_dataframe(dims).reset_index() if dims else table.expand_dims("_").to_pandas()
    for key in keys:
        if dataset[key].dtype.kind in "OUT":
            frame[key] = frame[key].map(as_plain_text)
    return frame[[*keys, *columns]].to_csv(lineterminator="\n", index=False)
