"""Which axis of the data goes across, which into lines and colours, and which into panels.

A study's figures and `query --plot` both choose here, by the rules in docs/figures.md, "Any
selection". A *dim* is an axis of the data. A *key* is a coordinate along one: the axis itself, or
on the axis `case` any parameter that varies with the case.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from stefan_sweep.basics.errors import InputError
from stefan_sweep.datasets.curves import Index
from stefan_sweep.inputs.values import shown, suggestion
from stefan_sweep.report.charts import scales, styles
from stefan_sweep.report.charts.arrangement import left_out_note
from stefan_sweep.report.charts.model import Axis, Style
from stefan_sweep.report.naming import Naming, spread_points
from stefan_sweep.report.products import LONG_AXIS, MANY_REPEATS
from stefan_sweep.report.wording import symbol
from stefan_sweep.study.cases import NAME
from stefan_sweep.study.parameters import CASE

# The keys that set how finely a problem is resolved. Errors are powers of them.
RESOLUTION_KEYS = ("n", "tolerance", "particles")
# The axes that belong to a variable, and are no parameters.
_VARIABLES_OWN_AXES = ("level", "quantile", "tranche", "jump", "state")
_MOST_NAMED_LINES, _MOST_SHADED_LINES = 12, 120


@dataclass(frozen=True)
class PlotFlags:
    """The user's choices, from the flags `--x`, `--hue` and `--log`. None leaves the choice to us.

    `log` says whether a role is logarithmic. The roles are "x", "y", "hue", and "values" for
    whichever of these shows the variable.
    """

    x: str | None = None
    hue: str | None = None
    log: Mapping[str, bool] | None = None

    def is_logarithmic(self, default: bool, *roles: str) -> bool:
        """The user's choice for the first of these roles that has one, or else the default."""
        return next((self.log[r] for r in roles if self.log and r in self.log), default)


class StylesByLabel(dict[str, Style]):
    """Gives each new label the next style, so that a label looks the same in all panels."""

    def __missing__(self, label: str) -> Style:
        self[label] = styles.categorical(len(self))
        return self[label]

    def style(self, label: str) -> Style:
        """The label's style. A line with no label is black."""
        return self[label] if label else Style(styles.INK, marker="circle")


class PanelLine(NamedTuple):
    """One line of a panel. Its `point` adds to the panel's index."""

    point: Index
    style: Style
    label: str


class LinePlan(NamedTuple):
    """The panels' indices and the lines that each has, named by labels or by a colour `scale`."""

    panels: list[Index]
    lines: list[PanelLine]
    scale: Axis | None
    notes: list[str]


class Roles:
    """Hands out the axes of the data to their roles, one after another.

    `sizes` holds the free axes: those that vary and have no role yet. `repeats` holds the axes of
    seeds and scenarios, which are summarised unless the user has given them a role.
    """

    def __init__(
        self,
        naming: Naming,
        sizes: Mapping[str, int],
        plot_flags: PlotFlags,
        label_styles: StylesByLabel,
    ) -> None:
        self.naming, self.plot_flags, self.label_styles = naming, plot_flags, label_styles
        self.sizes = {axis: size for axis, size in sizes.items() if size > 1}
        keys = [*self.sizes, *(naming.case_keys if CASE in self.sizes else ())]
        for flag, key in (("--x", plot_flags.x), ("--hue", plot_flags.hue)):
            if key and keys and key not in keys:
                raise InputError(
                    f"{flag} = {shown(key)} does not vary here.{suggestion(key, keys)} "
                    f"Use one of: {', '.join(keys)}."
                )
        if plot_flags.x and plot_flags.x == plot_flags.hue:
            raise InputError(f"--x and --hue are both {plot_flags.x}. Change one.")
        requested = [naming.dim(key) for key in (plot_flags.x, plot_flags.hue) if key and keys]
        self.repeats = {
            k: n for k, n in self.sizes.items() if k in naming.random_axes and k not in requested
        }
        self.has_many_repeats = math.prod(self.repeats.values()) >= MANY_REPEATS

    def assign(self, dims: Collection[str]) -> None:
        """Note that these axes have got a role, and are no longer free."""
        self.sizes = {axis: size for axis, size in self.sizes.items() if axis not in dims}

    def numeric_keys(self, dim: str) -> list[str]:
        """The keys along an axis whose values are numbers."""
        return list(filter(self.naming.is_numeric, self.naming.case_keys if dim == CASE else [dim]))

    def is_long(self, dim: str) -> bool:
        """Whether an axis has too many numbers for a legend."""
        return self.sizes[dim] >= LONG_AXIS and self.naming.is_numeric(dim)

    def longest_first(self) -> list[str]:
        """The free axes, the best for a scale first.

        Numbers come before names, parameters before a variable's own axes, and long before short. A
        tie goes to α, and then to the later axis.
        """
        ranks = {
            dim: (
                bool(self.numeric_keys(dim)),
                dim not in _VARIABLES_OWN_AXES,
                size,
                dim == "alpha",
            )
            for dim, size in self.sizes.items()
        }
        return sorted(ranks, key=ranks.__getitem__)[::-1]

    def axis(self, key: str, role: str) -> Axis:
        """The axis for a numeric key, in the role "x", "y" or "hue".

        It is logarithmic for a resolution, and for values that are spaced by ratios: those whose
        median is much nearer to the geometric mean of their ends than to the arithmetic mean.
        """
        values = np.unique(self.naming.values(key)).astype(float)
        middle, ends = np.median(values), values[[0, -1]]
        is_geometric = len(values) > 2 and 0 < 8 * ends[0] <= ends[1]
        if is_geometric:
            is_geometric = abs(middle - np.sqrt(ends.prod())) < abs(middle - ends.mean()) / 2
        logarithmic = self.plot_flags.is_logarithmic(
            bool(key in RESOLUTION_KEYS or is_geometric), role
        )
        if logarithmic and values[0] <= 0:
            raise InputError(f"--log cannot show {key} = {values[0]:g}. Select values above 0.")
        ticks = values.tolist() if logarithmic and len(values) < LONG_AXIS else ()
        return Axis(self.naming.heading(key), logarithmic, ticks=ticks)

    def colour_scale(self, key: str) -> Axis:
        """The colour scale that spans a numeric key's values."""
        axis = self.axis(key, "hue")
        return replace(axis, ticks=(), limits=scales.value_range(axis, self.naming.values(key)))

    def lines(self, most_panels: int, apart: Collection[str] = ()) -> LinePlan:
        """Turn all free axes into lines and panels. The axes `apart` become panels if they can.

        The lines follow `--hue`, or else the longest axis if it is long. Failing both, they
        follow as many short axes as fit into a legend.
        """
        naming, hue = self.naming, self.plot_flags.hue or self._longest_key()
        dims = [naming.dim(hue)] if hue else self._short_axes(apart)
        has_scale = bool(hue) and self.is_long(dims[0]) and naming.is_numeric(hue)
        is_case_key = dims == [CASE] and hue not in ("", CASE)
        sizes = {dim: size for dim, size in self.sizes.items() if dim in dims}
        self.assign(dims)
        most_lines = _MOST_SHADED_LINES if has_scale or is_case_key else _MOST_NAMED_LINES
        points = spread_points(sizes, most_lines)
        panels, left_out = self.panels(most_panels)
        notes = [left_out, _left_out(len(points), sizes, "lines")]
        if is_case_key and (rest := [symbol(k) for k in naming.case_keys if k not in (hue, NAME)]):
            notes.append(f"The lines also differ in {', '.join(rest)}.")
        scale = self.colour_scale(hue) if has_scale else None

        def line(point: Index) -> PanelLine:
            if scale:
                share = scale.share(naming.values(hue)[point[dims[0]]])
                return PanelLine(point, styles.on_colour_scale(share), "")
            label = naming.setting(hue, point) if is_case_key else naming.describe(point)
            return PanelLine(point, self.label_styles.style(label), label)

        return LinePlan(panels, list(map(line, points)), scale, notes)

    def _longest_key(self) -> str:
        """The key of the longest free axis, if that is long, and else "". Of a case's keys, α."""
        if not (long := list(filter(self.is_long, self.longest_first()))):
            return ""
        keys = self.numeric_keys(long[0])
        return "alpha" if "alpha" in keys else next(iter(keys), long[0])

    def _short_axes(self, apart: Collection[str]) -> list[str]:
        """The first free axis not `apart`, and further ones while their points stay few."""
        dims: list[str] = []
        for dim in (dim for dim in self.longest_first() if dim not in apart):
            if not dims or math.prod(self.sizes[k] for k in (*dims, dim)) < LONG_AXIS:
                dims.append(dim)
        return dims

    def panels(self, most: int) -> tuple[list[Index], str]:
        """The indices of at most `most` panels over the free axes, and a note on any left out."""
        points = spread_points(self.sizes, most)
        return points, _left_out(len(points), self.sizes, "panels")


def _left_out(shown: int, sizes: Mapping[str, int], what: str) -> str:
    over = " and ".join(map(symbol, sizes))
    return left_out_note(shown, math.prod(sizes.values()), f"{what} over {over}")
