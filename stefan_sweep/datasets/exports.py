"""The CSV files of a results folder: a dataset's variables as text, at full precision."""

from collections.abc import Sequence

import xarray as xr

from stefan_sweep.datasets.coordinates import case_keys, with_case_keys
from stefan_sweep.datasets.rows import as_plain_text
from stefan_sweep.datasets.statistic_variables import STATISTICS
from stefan_sweep.datasets.structure import Structure
from stefan_sweep.datasets.variables import variables_of_run
from stefan_sweep.engines import ResultKind
from stefan_sweep.engines.request import REPEAT
from stefan_sweep.inputs.values import label

# Each label on these axes gets a column of its own, such as time_to_level_0.5.
_COLUMN_AXES = ("level", "quantile", "tranche", "reference_n")
MOST_REPEAT_ROWS = 10_000


def outcomes_csv(dataset: xr.Dataset) -> str:
    """The outcomes, with a row for each run. Those of a limit that is a reference are left out.

    Of many repeats it has only the first, and at least one at each point.
    """
    if (kind := Structure.read(dataset).kind) is ResultKind.REPEATS:
        kept = max(MOST_REPEAT_ROWS * dataset.sizes[REPEAT] // dataset["final_loss"].size, 1)
        dataset, kind = dataset.isel({REPEAT: slice(kept)}), ResultKind.MESH_CURVE
    declared = variables_of_run(kind)
    return variables_csv(dataset, [k for k in declared if declared[k].is_outcome and k in dataset])


def statistics_csv(dataset: xr.Dataset) -> str:
    """The statistics, with a row for each set of runs that differ only in their chance."""
    return variables_csv(dataset, [name for name in STATISTICS if name in dataset])


def variables_csv(dataset: xr.Dataset, names: Sequence[str]) -> str:
    """Variables that share their axes, with a column for each axis and for each key of a case."""
    columns = {name: dataset[name].variable for name in names}
    for axis in _COLUMN_AXES:
        labels = dataset[axis].values.tolist() if axis in dataset.dims else []
        split: dict[str, xr.Variable] = {}
        for name, column in columns.items():
            parts = {f"{name}_{label(v)}": k for k, v in enumerate(labels) if axis in column.dims}
            split |= {head: column.isel({axis: k}) for head, k in parts.items()} or {name: column}
        columns = split
    dims = list(map(str, max(columns.values(), key=lambda column: column.ndim).dims))
    keys = with_case_keys(dims, case_keys(dataset))
    table = xr.Dataset(columns, {key: dataset[key].variable for key in keys})
    frame = table.to_dataframe(dims).reset_index() if dims else table.expand_dims("_").to_pandas()
    for key in keys:
        if dataset[key].dtype.kind in "OUT":
            frame[key] = frame[key].map(as_plain_text)
    return frame[[*keys, *columns]].to_csv(lineterminator="\n", index=False)
