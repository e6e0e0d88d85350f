"""Which axis of the data goes across, which into colours, which into panels: the one choice.

A study's figures and `query --plot` both make it here.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from stefan_sweep.basics.errors import InputError
from stefan_sweep.datasets.curves import Index
from stefan_sweep.engines.request import REPEATS
from stefan_sweep.inputs.values import shown, suggestion
from stefan_sweep.model.densities import Floats
from stefan_sweep.report.charts import styles
from stefan_sweep.report.charts.model import Axis, Style
from stefan_sweep.report.naming import Naming, spread_points
from stefan_sweep.report.products import LONG_AXIS, MANY_REPEATS
from stefan_sweep.report.wording import symbol
from stefan_sweep.study.cases import NAME
from stefan_sweep.study.parameters import CASE

SIZES = ("n", "tolerance", "particles")
_MINOR = ("level", "quantile", "jump")
_MOST_NAMED_LINES, _MOST_SHADED_LINES = 12, 120


@dataclass(frozen=True)
class Wishes:
    """What the user has overruled. `log` says it for x, y, hue, or whichever shows the "values"."""

    x: str | None = None
    hue: str | None = None
    log: Mapping[str, bool] | None = None

    def is_log(self, usually: bool, *roles: str) -> bool:
        return next((self.log[r] for r in roles if self.log and r in self.log), usually)


class Legend(dict[str, Style]):
    """One style for each label, in all panels of a chart."""

    def __missing__(self, label: str) -> Style:
        self[label] = styles.of_kind(len(self))
        return self[label]

    def style(self, label: str) -> Style:
        return self[label] if label else Style(styles.INK, marker="circle")


class Roles:
    """`sizes` are the axes that vary and have no role yet."""

    def __init__(
        self, naming: Naming, sizes: Mapping[str, int], wishes: Wishes, legend: Legend
    ) -> None:
        self.naming, self.wishes, self.legend = naming, wishes, legend
        self.sizes = {axis: size for axis, size in sizes.items() if size > 1}
        keys = [*self.sizes, *(naming.case_keys if CASE in self.sizes else ())]
        for flag, key in (("--x", wishes.x), ("--hue", wishes.hue)):
            if key and keys and key not in keys:
                raise InputError(
                    f"{flag} = {shown(key)} does not vary here.{suggestion(key, keys)} "
                    f"Use one of: {', '.join(keys)}."
                )
        if wishes.x and wishes.x == wishes.hue:
            raise InputError(f"--x and --hue are both {wishes.x}. Change one.")
        wished = [naming.dim(key) for key in (wishes.x, wishes.hue) if key and keys]
        self.repeats = {k: n for k, n in self.sizes.items() if k in REPEATS and k not in wished}
        self.has_many_repeats = math.prod(self.repeats.values()) >= MANY_REPEATS

    def take(self, dims: Collection[str]) -> None:
        self.sizes = {axis: size for axis, size in self.sizes.items() if axis not in dims}

    def numeric_keys(self, dim: str) -> list[str]:
        return list(filter(self.naming.is_numeric, self.naming.case_keys if dim == CASE else [dim]))

    def is_long(self, dim: str) -> bool:
        return self.sizes[dim] >= LONG_AXIS and self.naming.is_numeric(dim)

    def longest_first(self) -> list[str]:
        """Numbers before names, and parameters before levels. Of two alike, α or the later."""
        ranks = {
            dim: (bool(self.numeric_keys(dim)), dim not in _MINOR, size, dim == "alpha")
            for dim, size in self.sizes.items()
        }
        return sorted(ranks, key=ranks.__getitem__)[::-1]

    def axis(self, key: str, role: str) -> Axis:
        """Sizes, and values that were spaced by ratios, get a logarithmic one."""
        values = np.unique(self.naming.values(key)).astype(float)
        is_geometric = values[0] > 0 and values[-1] >= 8 * values[0] and len(values) > 2
        if is_geometric:  # its middle value tells
            middle, ends = np.median(values), values[[0, -1]]
            is_geometric = abs(middle - np.sqrt(ends.prod())) < abs(middle - ends.mean()) / 2
        log = self.wishes.is_log(bool(key in SIZES or is_geometric), role)
        if log and values[0] <= 0:
            raise InputError(f"--log cannot show {key} = {values[0]:g}. Select values above 0.")
        ticks = values.tolist() if log and len(values) < LONG_AXIS else ()
        return Axis(symbol(key), log, ticks=ticks)

    def lines(self, most_panels: int, apart: Collection[str] = ()) -> "Lines":
        """All axes that are left become lines or panels. Those `apart` prefer panels."""
        naming, hue = self.naming, self.wishes.hue
        if not hue and (long := list(filter(self.is_long, self.longest_first()))):
            keys = self.numeric_keys(long[0])
            hue = "alpha" if "alpha" in keys else next(iter(keys), long[0])
        dims = [naming.dim(hue)] if hue else []
        is_shaded = bool(hue) and self.is_long(dims[0]) and naming.is_numeric(str(hue))
        if not hue:
            for dim in (dim for dim in self.longest_first() if dim not in apart):
                if not dims or math.prod(self.sizes[k] for k in (*dims, dim)) < LONG_AXIS:
                    dims.append(dim)
        own = {dim: size for dim, size in self.sizes.items() if dim in dims}
        self.take(dims)
        by_key = str(hue) if hue and dims == [CASE] and hue != CASE else ""
        lines = spread_points(own, _MOST_SHADED_LINES if is_shaded or by_key else _MOST_NAMED_LINES)
        panels, left_out = self.panels(most_panels)
        notes = [left_out, _left_out(len(lines), own, "lines")]
        if by_key and (others := [symbol(k) for k in naming.case_keys if k not in (hue, NAME)]):
            notes.append(f"The lines also differ in {', '.join(others)}.")
        if not (hue and is_shaded):
            labels = [naming.setting(by_key, k) if by_key else naming.describe(k) for k in lines]
            looks = map(self.legend.style, labels)
            return Lines(panels, list(zip(lines, looks, labels, strict=True)), None, notes)
        values = naming.values(hue).astype(float)
        scale = with_limits(self.axis(hue, "hue"), values)
        shades = [styles.of_share(scale.share(values[line[dims[0]]])) for line in lines]
        return Lines(panels, [(k, s, "") for k, s in zip(lines, shades, strict=True)], scale, notes)

    def panels(self, most: int) -> tuple[list[Index], str]:
        points = spread_points(self.sizes, most)
        return points, _left_out(len(points), self.sizes, "panels")


@dataclass(frozen=True)
class Lines:
    """Each panel has the same lines, with their styles and labels, or with one colour `scale`."""

    panels: Sequence[Index]
    each: Sequence[tuple[Index, Style, str]]
    scale: Axis | None
    notes: list[str]


def _left_out(count: int, sizes: Mapping[str, int], what: str) -> str:
    total, over = math.prod(sizes.values()), " and ".join(map(symbol, sizes))
    return f"Of the {total:,} {what} over {over}, {count} are shown, spread evenly." * (
        count < total
    )


def with_limits(axis: Axis, values: Floats) -> Axis:
    """A colour scale that spans the values."""
    known = axis.drawable(values)
    known = known[~np.isnan(known)]
    low, high = (known.min(), known.max()) if len(known) else (0.1, 1.0)
    if high - low <= 1e-9 * abs(high):
        low, high = (low / 2, 2 * high) if axis.log else (low - 0.05, high + 0.05)
    return Axis(axis.label, axis.log, (float(low), float(high)))
