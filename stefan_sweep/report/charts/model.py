"""A chart as plain data: rows of panels, each with two axes and some series."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stefan_sweep.model.densities import Floats
from stefan_sweep.report.wording import distinct

Dash = Literal["solid", "dash", "dot", "dashdot", "none"]
# The label of a position on each of some axes of a study, such as {"alpha": "0.5"}.
Labels = Mapping[str, str]


@dataclass(frozen=True)
class Medium:
    """Where a chart is shown, which decides how many panels it may have.

    Paper shows all panels at once. The page has pickers, which are menus that choose among them.
    """

    most_panels: int
    has_pickers: bool


PAPER = Medium(most_panels=16, has_pickers=False)
SCREEN = Medium(most_panels=96, has_pickers=True)


@dataclass(frozen=True)
class Style:
    """The look of a series. The names of dashes and markers are Plotly's, and widths are points."""

    colour: str
    dash: Dash = "solid"
    marker: str = ""
    width: float = 1.1


@dataclass(frozen=True, eq=False)
class Series:
    """One line or set of dots. `x`, `y` and all other sequences have an entry for each point.

    label           its name in the legend, which means the same in all panels
    remark          what holds in this panel alone, such as a fitted rate
    end_label       a text at the line's right end
    stepped         whether y is constant up to the next x
    band            the lower and upper edges of a shaded range around it
    bars            the left and right edges of bars, which are drawn in place of a line
    hollow          which points are not to be trusted, and get hollow markers
    where           the pickers' choices for which the page shows it
    colour_values   values that colour its points, on the panel's colour scale
    """

    x: Floats
    y: Floats
    style: Style
    label: str = ""
    remark: str = ""
    end_label: str = ""
    stepped: bool = False
    band: tuple[Floats, Floats] | None = None
    bars: tuple[Floats, Floats] | None = None
    hollow: Sequence[bool] = ()
    where: Labels = field(default_factory=dict)
    colour_values: Floats | None = None

    @property
    def full_label(self) -> str:
        return ": ".join(distinct([self.label, self.remark]))


@dataclass(frozen=True, eq=False)
class Tiles:
    """A heat map. `values` has the shape (y, x), and is shown on the panel's colour scale.

    `x` and `y` are the tiles' centres. The edges have one entry more.
    """

    x: Floats
    y: Floats
    x_edges: Floats
    y_edges: Floats
    values: Floats


@dataclass(frozen=True)
class Axis:
    """An x axis, a y axis or a colour scale. With no `limits`, it spans its data.

    `ticks` are values to prefer as ticks, such as the study's own n. An axis of categories has
    their `names`, one for each tick.
    """

    label: str
    logarithmic: bool = False
    limits: tuple[float, float] | None = None
    ticks: Sequence[float] = ()
    names: Sequence[str] = ()

    @property
    def scale(self) -> Literal["log", "linear"]:
        """The kind of axis, as Matplotlib and Plotly both call it."""
        return "log" if self.logarithmic else "linear"

    def drawable(self, values: Floats) -> Floats:
        """The values, with NaN for those that have no place on the axis."""
        values = np.asarray(values, dtype=float)
        least = 0 if self.logarithmic else -np.inf
        return np.where((least < values) & (values < np.inf), values, np.nan)

    def share(self, values: ArrayLike) -> Floats:
        """The values' positions, from 0 at the lower limit to 1 at the upper.

        Values from 0 up to the lower limit get 0, so a logarithmic colour scale can show them.
        """
        assert self.limits
        values, limits = np.asarray(values), np.array(self.limits)
        values = self.drawable(np.where(values >= 0, np.maximum(values, limits[0]), values))
        if self.logarithmic:
            values, limits = np.log(values), np.log(limits)
        return (values - limits[0]) / np.ptp(limits)


@dataclass(frozen=True)
class Panel:
    """One plot. Its `note` follows the title, and the page shows it for the choices `where`.

    Its `caption` has the sentences of the chart's that hold for it, but not for all panels.
    """

    title: str
    x: Axis
    y: Axis
    series: list[Series]
    where: Labels = field(default_factory=dict)
    note: str = ""
    colour_scale: Axis | None = None
    tiles: Tiles | None = None
    caption: str = ""

    def _drawable_points(self, series: Series) -> NDArray[np.bool_]:
        """Which points of the series have a place on both axes."""
        return ~np.isnan(self.x.drawable(series.x) + self.y.drawable(series.y))

    def shows(self, series: Series) -> bool:
        """Whether any point of the series has a place on the axes."""
        return bool(self._drawable_points(series).any())

    @property
    def drawn(self) -> list[Series]:
        """The series to draw, with added dots for isolated points, which no line would show."""
        shown, dots = list(filter(self.shows, self.series)), []
        for one in shown:
            has_value = np.pad(self._drawable_points(one), 1)
            isolated = has_value[1:-1] & ~has_value[:-2] & ~has_value[2:]
            is_line = not (one.style.marker or one.bars) and one.colour_values is None
            if isolated.any() and is_line:
                style = replace(one.style, dash="none", marker="circle")
                dots.append(Series(one.x[isolated], one.y[isolated], style, where=one.where))
        return shown + dots

    @property
    def is_empty(self) -> bool:
        return not (self.tiles or any(map(self.shows, self.series)))


@dataclass(frozen=True)
class Chart:
    """One figure. Its `notes` are the caption's sentences.

    `hints` are advice to the study's author, and stay out of a paper.
    """

    title: str
    rows: list[list[Panel]]
    notes: list[str]
    hints: Sequence[str] = ()

    @property
    def caption(self) -> str:
        return " ".join(distinct([*(panel.caption for panel in self.panels), *self.notes]))

    @property
    def columns(self) -> int:
        return max(map(len, self.rows))

    @property
    def panels(self) -> list[Panel]:
        return [panel for row in self.rows for panel in row]
