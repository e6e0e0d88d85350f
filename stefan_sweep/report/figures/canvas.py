"""Lines and text placed on a figure in inches from its top left corner.

A grid has many small panels, so it does without Matplotlib's axes, ticks and layout engines.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Polygon
from matplotlib.text import Text
from matplotlib.transforms import Affine2D

from stefan_sweep.model.densities import Floats
from stefan_sweep.report.charts.model import Style
from stefan_sweep.report.charts.styles import INK

Coordinates = Sequence[float] | Floats

_FAMILY = "DejaVu Sans"  # ships with Matplotlib, and has Greek and superscripts
_DASHES: dict[str, Any] = {
    "solid": "-",
    "dash": (0, (4, 2.5)),
    "dot": (0, (1, 1.5)),
    "dashdot": (0, (5, 1.5, 1, 1.5)),
    "none": "none",
}
_MARKERS = {"circle": "o", "square": "s", "triangle-up": "^", "diamond": "d", "triangle-down": "v"}
SWATCH = 0.24


@dataclass(frozen=True)
class Box:
    left: float
    top: float
    width: float
    height: float

    @property
    def right(self) -> float:
        return self.left + self.width

    @property
    def bottom(self) -> float:
        return self.top + self.height


def text_width(text: str, size: float) -> float:
    """An estimate in inches, on the wide side."""
    return (0.62 * len(text) - 0.28 * sum(map(text.count, " .,:/()ijlft"))) * size / 72


def line_height(size: float) -> float:
    return 1.4 * size / 72


class Canvas:
    def __init__(self, width: float, height: float) -> None:
        self.figure = Figure(figsize=(width, height), facecolor="white")
        self.figure.set_layout_engine("none")
        self._inches = Affine2D().scale(1, -1).translate(0, height) + self.figure.dpi_scale_trans
        self._font_file = font_manager.findfont(_FAMILY)
        self._font = font_manager.get_font(self._font_file)

    def text(
        self, x: float, y: float, text: str, size: float, align: str = "left", **options: Any
    ) -> None:
        """One line, centred on the height y. What the font lacks is shown as a box."""
        known = "".join(c if self._font.get_char_index(ord(c)) else "□" for c in text)
        font = font_manager.FontProperties(fname=self._font_file, size=size)
        options = {"color": INK, "va": "center_baseline", "parse_math": False, **options}
        self._add(Text(x, y, known, fontproperties=font, ha=align, usetex=False, **options))

    def line(self, x: Coordinates, y: Coordinates, style: Style, **options: Any) -> None:
        line = Line2D(
            x,
            y,
            color=style.colour,
            linestyle=_DASHES[style.dash],
            linewidth=style.width,
            marker=_MARKERS.get(style.marker, "none"),
            markersize=3.6,
            markeredgewidth=0.8,
            **options,
        )
        self._add(line)

    def segments(self, ends: Sequence[tuple[float, float, float, float]], style: Style) -> None:
        """Separate strokes, each as x, y, x, y."""
        x = np.ravel([(x0, x1, np.nan) for x0, _, x1, _ in ends])
        self.line(x, np.ravel([(y0, y1, np.nan) for _, y0, _, y1 in ends]), style)

    def area(self, x: Coordinates, y: Coordinates, colour: str, opacity: float) -> None:
        self._add(Polygon(np.column_stack([x, y]), facecolor=colour, alpha=opacity, linewidth=0))

    def entry(self, x: float, y: float, style: Style, text: str, size: float) -> None:
        """A sample of a line, and what it means."""
        self.line(np.linspace(x, x + SWATCH - 0.05, 3), [y] * 3, style, markevery=[1])
        self.text(x + SWATCH, y, text, size)

    def _add(self, artist: Any) -> None:
        artist.set_transform(self._inches)
        artist.set_zorder(1)  # so that what is added later lies on top
        self.figure.add_artist(artist)
