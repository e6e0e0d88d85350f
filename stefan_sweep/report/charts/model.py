"""A chart as panels of series, ready for any plotting library."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from stefan_sweep.model.densities import Floats
from stefan_sweep.report.wording import distinct

Dash = Literal["solid", "dash", "dot", "dashdot", "none"]
Labels = Mapping[str, str]


@dataclass(frozen=True)
class Medium:
    """Paper shows all its panels at once. A screen holds more, and shows those that are picked."""

    most_panels: int
    has_pickers: bool


PAPER = Medium(most_panels=16, has_pickers=False)
SCREEN = Medium(most_panels=96, has_pickers=True)


@dataclass(frozen=True)
class Style:
    colour: str
    dash: Dash = "solid"
    marker: str = ""
    width: float = 1.1


@dataclass(frozen=True, eq=False)
class Series:
    """`label` means the same in all panels. `remark`, such as a fitted rate, is this panel's own.

    `spread` holds the lowest and highest seed, and `hollow` marks the points not to be trusted.
    `end_label` stands at the line's right end. `where` lets a picker single the series out.
    `shades` colour its points, by the panel's scale.
    """

    x: Floats
    y: Floats
    style: Style
    label: str = ""
    remark: str = ""
    end_label: str = ""
    stepped: bool = False
    spread: tuple[Floats, Floats] | None = None
    hollow: Sequence[bool] = ()
    where: Labels = field(default_factory=dict)
    shades: Floats | None = None

    @property
    def full_label(self) -> str:
        return ": ".join(distinct([self.label, self.remark]))


@dataclass(frozen=True, eq=False)
class Tiles:
    """A map. Its `values` have a row for each y, and are coloured by the panel's scale."""

    x: Floats
    y: Floats
    x_edges: Floats
    y_edges: Floats
    values: Floats


@dataclass(frozen=True)
class Axis:
    """`ticks` are the values worth naming, such as the study's own n, or stand for `names`."""

    label: str
    log: bool = False
    limits: tuple[float, float] | None = None
    ticks: Sequence[float] = ()
    names: Sequence[str] = ()

    def drawable(self, values: Floats) -> Floats:
        """The values, with NaN for those that have no place on the axis."""
        values = np.asarray(values, dtype=float)
        return np.where(np.isfinite(values) & ((values > 0) | (not self.log)), values, np.nan)

    def share(self, values: Any) -> Floats:
        """How far between its limits they are. What is less, down to 0, is at the lower."""
        assert self.limits
        limits = np.array(self.limits)
        values = self.drawable(np.where(values >= 0, np.maximum(values, limits[0]), values))
        values, (low, high) = (np.log(values), np.log(limits)) if self.log else (values, limits)
        return (values - low) / (high - low)


@dataclass(frozen=True)
class Panel:
    title: str
    x: Axis
    y: Axis
    series: list[Series]
    where: Labels = field(default_factory=dict)
    note: str = ""
    colours: Axis | None = None
    tiles: Tiles | None = None

    def _placed(self, series: Series) -> NDArray[np.bool_]:
        """Which of its points have a place on the axes."""
        return ~np.isnan(self.x.drawable(series.x) + self.y.drawable(series.y))

    def shows(self, series: Series) -> bool:
        return bool(self._placed(series).any())

    @property
    def drawn(self) -> list[Series]:
        """The series that show, and dots for those of their points that no line reaches."""
        shown, dots = list(filter(self.shows, self.series)), []
        for one in shown:
            known = np.pad(self._placed(one), 1)
            lone = known[1:-1] & ~known[:-2] & ~known[2:]
            if lone.any() and not one.style.marker and one.shades is None:
                style = replace(one.style, dash="none", marker="circle")
                dots.append(Series(one.x[lone], one.y[lone], style, where=one.where))
        return shown + dots

    @property
    def is_empty(self) -> bool:
        return not (self.tiles or any(map(self.shows, self.series)))


@dataclass(frozen=True)
class Chart:
    """Its `notes` make up its caption. `hints` are for its author, and stay out of a paper."""

    title: str
    rows: list[list[Panel]]
    notes: list[str]
    hints: Sequence[str] = ()

    @property
    def caption(self) -> str:
        return " ".join(distinct(self.notes))

    @property
    def columns(self) -> int:
        return max(map(len, self.rows))

    @property
    def panels(self) -> list[Panel]:
        return [panel for row in self.rows for panel in row]
