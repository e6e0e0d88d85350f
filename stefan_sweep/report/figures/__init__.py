"""A study's figures."""

import io
from collections.abc import Mapping
from itertools import islice

import xarray as xr
from matplotlib.figure import Figure

from stefan_sweep.curves import StudyCurves


def figure_files(
    name: str, dataset: xr.Dataset, beside: Mapping[str, xr.Dataset]
) -> dict[str, bytes]:
    figure, curves = Figure(), StudyCurves(dataset)
    axes = figure.subplots()
    for index in islice(curves.indices(), 8):
        run = curves.run(index)
        axes.step(run.t, run.loss, where="post")
    files = {}
    for form in ("pdf", "png"):
        figure.savefig(content := io.BytesIO(), format=form)
        files[form] = content.getvalue()
    return files
