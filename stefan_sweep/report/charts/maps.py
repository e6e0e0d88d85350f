"""A quantity over two long axes, or over two keys of many cases, with the border of the jumps."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import xarray as xr

from stefan_sweep.datasets.curves import Index
from stefan_sweep.model.densities import Floats
from stefan_sweep.report.charts import borders, styles
from stefan_sweep.report.charts.model import Axis, Panel, Series, Style, Tiles
from stefan_sweep.report.charts.roles import Roles, with_limits
from stefan_sweep.report.naming import evenly
from stefan_sweep.report.wording import significant

_MOST_TILES, _MOST_POINTS = 200, 20_000
_WIDEST_RATIO = 1e4
_BORDER = Style(styles.VERMILION, width=1.4)
_AT_ONCE = Style("#ff7ad9", width=1.4)
_NO_VALUE = Style("#b0b0b0", "none", "circle", width=0.6)


def map_panels(
    values: xr.DataArray,
    first_jumps: xr.DataArray | None,
    roles: Roles,
    keys: tuple[str, str],
    colours: Axis,
    most: int,
) -> tuple[list[Panel], list[str]]:
    naming, axes = roles.naming, (roles.axis(keys[0], "x"), roles.axis(keys[1], "y"))
    dims = list(dict.fromkeys(map(naming.dim, keys)))
    roles.take(dims)
    points, left_out = roles.panels(most)
    notes, kept = [left_out], {}
    for dim in dims:
        order = np.argsort(naming.values(dim)).tolist()
        kept[dim] = evenly(order, _MOST_TILES if len(dims) > 1 else _MOST_POINTS)
        if len(kept[dim]) < len(order):
            notes.append(f"Of the {len(order):,} values of {dim}, {len(kept[dim]):,} are shown.")
    x, y = (naming.values(key)[kept[naming.dim(key)]].astype(float) for key in keys)

    def at(array: xr.DataArray, point: Index) -> Floats:
        spread = array.variable.set_dims(dict(values.sizes))
        others = {dim: point.get(str(dim), 0) for dim in values.dims if dim not in dims}
        return spread.isel(others).isel(kept).transpose(*reversed(dims)).values

    scale = with_limits(colours, np.concatenate([at(values, point).ravel() for point in points]))
    assert scale.limits
    low, high = scale.limits
    if scale.log and low < high / _WIDEST_RATIO:
        low = 10.0 ** math.floor(math.log10(high / _WIDEST_RATIO))
        scale = replace(scale, limits=(low, high))
    if scale.log and (values < low).any():
        notes.append(f"A {scale.label} below {significant(low, 1)} has the lightest colour.")
    panels = []
    for point in points:
        found, series, tiles = at(values, point), [], None
        if len(dims) > 1:
            tiles = Tiles(x, y, borders.edges(x, axes[0]), borders.edges(y, axes[1]), found)
        else:
            known = ~np.isnan(scale.share(found))
            series.append(Series(x[~known], y[~known], _NO_VALUE))
            dots = Style(styles.INK, "none", "circle")
            series.append(Series(x[known], y[known], dots, shades=found[known]))

        def border(inside: np.ndarray, tiles: Tiles | None = tiles) -> tuple[Floats, Floats]:
            if tiles:
                return borders.between_tiles(tiles, inside)
            return borders.between_points(x, y, axes, inside)

        note = ""
        if first_jumps is not None:
            note, lines = _jumping_region(at(first_jumps, point), border)
            series += lines
        title, where = naming.describe(point), naming.labels(point)
        panels.append(Panel(title, *axes, series, where, note, scale, tiles))
    return panels, notes


def _jumping_region(
    times: Floats, border: Callable[[np.ndarray], tuple[Floats, Floats]]
) -> tuple[str, list[Series]]:
    jumps = ~np.isnan(times)
    note = "all jump" if jumps.all() else "" if jumps.any() else "none jumps"
    return note, [
        Series(*border(times == 0), _AT_ONCE, "border of the jumps at t = 0"),
        Series(*border(jumps), _BORDER, "border of the jumps"),
    ]
