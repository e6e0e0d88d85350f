"""A study's figures, as files for a paper."""

import io
import threading
from collections.abc import Mapping

import xarray as xr

from stefan_sweep.report.charts import CHARTS
from stefan_sweep.report.charts.model import PAPER
from stefan_sweep.report.figures.sheet import draw_chart
from stefan_sweep.report.view import StudyView

_FORMS: dict[str, dict] = {
    # With no date in it, the same data gives the same file.
    "pdf": {"metadata": {"CreationDate": None}},
    "png": {"dpi": 200, "pil_kwargs": {"compress_level": 3}},
}
# Matplotlib shares its caches of fonts and text between figures, and does not guard them.
_DRAWING = threading.Lock()


def figure_files(
    name: str, dataset: xr.Dataset, beside: Mapping[str, xr.Dataset]
) -> dict[str, bytes]:
    """The content of the figure's files, by their suffixes."""
    study = StudyView(dataset, beside)
    chart = CHARTS[name](study, PAPER)
    files = {}
    with _DRAWING:
        figure = draw_chart(chart, f"{study.title.removesuffix('.')}. {study.describe_fixed()}")
        for form, options in _FORMS.items():
            figure.savefig(content := io.BytesIO(), format=form, **options)
            files[form] = content.getvalue()
    return files
