"""Charts as files for a paper."""

import io
import threading
import warnings
from collections.abc import Iterable
from typing import Any

from stefan_sweep.report.charts.model import Chart
from stefan_sweep.report.matplotlib_import import importing_matplotlib

with importing_matplotlib():
    from matplotlib import style

    from stefan_sweep.report.figures.sheet import SIZES, draw_chart

FORMS: dict[str, dict[str, Any]] = {
    "png": {"dpi": 200, "pil_kwargs": {"compress_level": 3}},
    # With no date in it, the same data gives the same file.
    "pdf": {"metadata": {"CreationDate": None}},
    "svg": {"metadata": {"Date": None}},
}
_STYLE = {
    "axes.axisbelow": True,
    "axes.grid": True,
    "axes.linewidth": 0.6,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": "medium",
    "axes.titley": 1,
    "grid.color": "#e8e8e8",
    "grid.linewidth": 0.5,
    "legend.borderaxespad": 0.2,
    "legend.columnspacing": 1,
    "legend.edgecolor": "none",
    "legend.labelspacing": 0.25,
    "lines.markeredgewidth": 0.8,
    "lines.markersize": 3.6,
    "text.parse_math": False,  # a title is the user's text
} | dict.fromkeys(["legend.fontsize", "xtick.labelsize", "ytick.labelsize"], "small")
# Matplotlib shares its settings and its caches between figures, and does not guard them.
_DRAWING = threading.Lock()


def figure_files(chart: Chart, heading: str, forms: Iterable[str]) -> dict[str, bytes]:
    """The content of the figure's files, by their suffixes."""
    files, size = {}, {"font.size": SIZES[chart.columns][2]}
    with _DRAWING, style.context(["default", _STYLE, size]):
        warnings.filterwarnings("ignore", "Glyph .* missing from font")  # it is drawn as a box
        figure = draw_chart(chart, heading)
        for form in forms:
            figure.savefig(content := io.BytesIO(), format=form, **FORMS[form])
            files[form] = content.getvalue()
    return files
