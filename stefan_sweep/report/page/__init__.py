"""All studies in one page that opens offline."""

from collections.abc import Mapping
from html import escape

import xarray as xr


def render_page(datasets: Mapping[str, xr.Dataset], config_text: str) -> str:
    titles = "".join(f"<h2>{escape(dataset.attrs['title'])}</h2>" for dataset in datasets.values())
    return f"<!doctype html><meta charset=utf-8>{titles}<pre>{escape(config_text)}</pre>"
