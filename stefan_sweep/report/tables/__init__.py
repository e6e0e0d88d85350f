"""A study's tables."""

from collections.abc import Mapping

import xarray as xr

_VARIABLES = {"rates": "rate", "particle_rates": "particle_rate", "errors": "error"}


def table_files(name: str, dataset: xr.Dataset, beside: Mapping[str, xr.Dataset]) -> dict[str, str]:
    values = dataset["loss"].max("t") if name == "loss" else dataset[_VARIABLES.get(name, name)]
    text = values.to_series().head(500).to_string()
    return {"md": f"```\n{text}\n```\n", "tex": f"\\begin{{verbatim}}\n{text}\n\\end{{verbatim}}\n"}
