"""Maps: a quantity in colour over two parameters, with the border of the region that jumps.

Two axes of a study make a grid of tiles. Two keys of its cases make scattered dots.
"""

import math
from dataclasses import replace

import numpy as np
import scipy
import xarray as xr
from numpy.typing import NDArray

from stefan_sweep.datasets.curves import Index
from stefan_sweep.model.densities import Floats
from stefan_sweep.report.charts import scales, styles
from stefan_sweep.report.charts.arrangement import left_out_note
from stefan_sweep.report.charts.model import Axis, Panel, Series, Style, Tiles
from stefan_sweep.report.charts.roles import Roles
from stefan_sweep.report.naming import evenly_chosen
from stefan_sweep.report.wording import significant, symbol

Mask = NDArray[np.bool_]
_MOST_TILES, _MOST_POINTS = 200, 20_000
# A logarithmic colour scale spans about this ratio at most.
_WIDEST_RATIO = 1e4
_JUMP_BORDER = Style(styles.VERMILION, width=1.4)
_INITIAL_JUMP_BORDER = Style("#ff7ad9", width=1.4)
_DOT = Style(styles.INK, "none", "circle")
_DOT_WITHOUT_VALUE = Style("#b0b0b0", "none", "circle", width=0.6)


def map_panels(
    values: xr.DataArray,
    first_jumps: xr.DataArray | None,
    roles: Roles,
    keys: tuple[str, str],
    colours: Axis,
    most: int,
) -> tuple[list[Panel], list[str]]:
    """A map over the keys (x, y) at each point of the other free axes, and the caption's notes.

    `first_jumps` are the times of the limits' first jumps, NaN where there is none. All maps
    share one colour scale.
    """
    naming, axes = roles.naming, (roles.axis(keys[0], "x"), roles.axis(keys[1], "y"))
    dims = list(dict.fromkeys(map(naming.dim, keys)))
    is_grid = len(dims) > 1
    roles.assign(dims)
    points, left_out = roles.panels(most)
    notes, kept = [left_out], {}
    for dim in dims:
        order = np.argsort(naming.values(dim)).tolist()
        kept[dim] = evenly_chosen(order, _MOST_TILES if is_grid else _MOST_POINTS)
        if len(kept[dim]) < len(order):
            notes.append(left_out_note(len(kept[dim]), len(order), f"values of {symbol(dim)}"))
    x, y = (naming.values(key)[kept[naming.dim(key)]].astype(float) for key in keys)

    def on_map(array: xr.DataArray, point: Index) -> Floats:
        """One panel's values, of shape (y, x) for tiles and (case,) for dots."""
        broadcast = array.variable.set_dims(dict(values.sizes))
        others = {dim: point.get(str(dim), 0) for dim in values.dims if dim not in dims}
        return broadcast.isel(others).isel(kept).transpose(*reversed(dims)).values

    low, high = scales.value_range(colours, np.array([on_map(values, point) for point in points]))
    if colours.logarithmic and low < high / _WIDEST_RATIO:
        low = 10.0 ** math.floor(math.log10(high / _WIDEST_RATIO))
    if colours.logarithmic and (values < low).any():
        notes.append(f"A {colours.label} below {significant(low, 1)} has the lightest colour.")
    scale, panels = replace(colours, limits=(low, high)), []
    for point in points:
        found, series, tiles, note = on_map(values, point), [], None, ""
        if is_grid:
            tiles = Tiles(x, y, _tile_edges(x, axes[0]), _tile_edges(y, axes[1]), found)
        else:
            has_value = ~np.isnan(scale.share(found))
            series.append(Series(x[~has_value], y[~has_value], _DOT_WITHOUT_VALUE))
            series.append(Series(x[has_value], y[has_value], _DOT, colour_values=found[has_value]))
        if first_jumps is not None:
            times = on_map(first_jumps, point)
            jumps = ~np.isnan(times)
            note = "all jump" if jumps.all() else "" if jumps.any() else "none jumps"
            for inside, style, label in (
                (times == 0, _INITIAL_JUMP_BORDER, "border of the jumps at t = 0"),
                (jumps, _JUMP_BORDER, "border of the jumps"),
            ):
                pieces = _tile_border(tiles, inside) if tiles else _dot_border(x, y, axes, inside)
                series.append(broken_line(pieces, style, label))
        title, where = naming.describe(point), naming.labels(point)
        panels.append(Panel(title, *axes, series, where, note, scale, tiles))
    return panels, notes


def _tile_edges(centres: Floats, axis: Axis) -> Floats:
    """The edges of tiles around rising centres: halfway between them, as the axis shows it."""
    places = np.log(centres) if axis.logarithmic else centres
    padded = np.pad(places, 1, "reflect", reflect_type="odd")
    edges = (padded[1:] + padded[:-1]) / 2
    return np.exp(edges) if axis.logarithmic else edges


def _tile_border(tiles: Tiles, inside: Mask) -> Floats:
    """The edges between tiles inside and outside a region, of shape (segment, end, coordinate).

    `inside` has the shape (y, x). A smooth contour would claim more than the tiles tell.
    """
    x, y = tiles.x_edges, tiles.y_edges
    vertical, horizontal = (np.argwhere(np.diff(inside, axis=axis)) for axis in (1, 0))
    segments = [[(x[c + 1], y[r]), (x[c + 1], y[r + 1])] for r, c in vertical]
    segments += [[(x[c], y[r + 1]), (x[c + 1], y[r + 1])] for r, c in horizontal]
    return np.reshape(segments, (-1, 2, 2))


def _dot_border(x: Floats, y: Floats, axes: tuple[Axis, Axis], inside: Mask) -> Floats:
    """The border between dots inside and outside a region, of shape (segment, end, coordinate).

    The dots are triangulated. A triangle with corners of both kinds has two sides that cross
    the border, and a segment joins their midpoints.
    """
    logarithmic = [axis.logarithmic for axis in axes]
    points = np.column_stack([x, y])
    points[:, logarithmic] = np.log(points[:, logarithmic])
    try:
        triangles = scipy.spatial.Delaunay((points - points[0]) / np.ptp(points, axis=0)).simplices
    except scipy.spatial.QhullError:  # all dots lie on one line
        triangles = np.empty((0, 3), int)
    sides = np.stack([triangles, np.roll(triangles, 1, axis=1)], axis=-1)
    midpoints = points[sides[inside[sides[..., 0]] != inside[sides[..., 1]]]].mean(axis=1)
    midpoints[:, logarithmic] = np.exp(midpoints[:, logarithmic])
    return midpoints.reshape(-1, 2, 2)


def broken_line(segments: Floats, style: Style, label: str) -> Series:
    """Segments as one series, in which a NaN lifts the pen after each."""
    padded = np.pad(segments, [(0, 0), (0, 1), (0, 0)], constant_values=np.nan)
    x, y = padded.reshape(-1, 2).T
    return Series(x, y, style, label)
