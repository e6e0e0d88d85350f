"""Charts drawn by Matplotlib, as files for a paper. Start with `figure_files` below.

layout   the figure's size, its grid of panels, its legend and its caption
panel    one panel's series, ticks and title
latex    the float that includes a PDF
saving   one chart as the file that a user has named
"""

import io
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from stefan_sweep.report.charts.model import Chart
from stefan_sweep.report.matplotlib_import import importing_matplotlib
from stefan_sweep.report.wording import short_title

with importing_matplotlib():
    from matplotlib import style

    from stefan_sweep.report.figures.layout import add_caption, draw_chart
    from stefan_sweep.report.figures.panel import FONT_SIZE

# The arguments of `savefig`, for each suffix. In a vector file, `dpi` is that of maps.
FORMS: dict[str, dict[str, Any]] = {
    "png": {"dpi": 250, "pil_kwargs": {"compress_level": 3}},
    # With no date in it, the same data gives the same file.
    "pdf": {"dpi": 600, "metadata": {"CreationDate": None}},
    "svg": {"dpi": 300, "metadata": {"Date": None}},
}
_STYLE = {
    "axes.axisbelow": True,
    "axes.grid": True,
    "axes.linewidth": 0.6,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": "medium",
    "axes.titley": 1,
    "font.size": FONT_SIZE,
    "grid.color": "#e8e8e8",
    "grid.linewidth": 0.5,
    "legend.borderaxespad": 0.35,
    "legend.columnspacing": 1,
    "legend.frameon": False,
    "legend.handlelength": 1.8,
    "legend.handletextpad": 0.5,
    "legend.labelspacing": 0.25,
    "lines.markeredgewidth": 0.8,
    "lines.markersize": 3.6,
    "pdf.fonttype": 42,  # TrueType, since publishers refuse the default, Type 3
    "ps.fonttype": 42,  # PDFs read this too, and would else embed a second font for Greek letters
    "text.hinting": "none",  # it gains nothing at our resolution, and is slow
    "text.parse_math": False,  # a title is the user's text
}
# Matplotlib shares its settings and its caches between figures, and does not guard them.
_DRAWING = threading.Lock()


@contextmanager
def journal_style() -> Iterator[None]:
    """Draw in our style whatever the user's settings are, and in one thread at a time."""
    with _DRAWING, style.context(["default", _STYLE]):
        warnings.filterwarnings("ignore", "Glyph .* missing from font")  # it is drawn as a box
        yield


def figure_files(
    chart: Chart, forms: Iterable[str], title: str = "", settings: str = ""
) -> dict[str, bytes]:
    """Draw a chart once, and return its file's bytes for each of these suffixes.

    A PDF is for a paper, which sets the caption itself. The other forms are seen alone, so they
    carry the study's `title`, its `settings` and the caption below the panels.
    """
    files, area = {}, None
    heading = " ".join(filter(None, [short_title(title), settings]))
    with journal_style():
        figure = draw_chart(chart)
        for form in sorted(forms, key=lambda form: form != "pdf"):
            if form != "pdf" and area is None:
                area = add_caption(figure, [heading, chart.caption, *chart.hints])
            figure.savefig(content := io.BytesIO(), format=form, bbox_inches=area, **FORMS[form])
            files[form] = content.getvalue()
    return files
