"""The border of a region on a map, as a line that NaN breaks between its pieces."""

import numpy as np
import scipy

from stefan_sweep.model.densities import Floats
from stefan_sweep.report.charts.model import Axis, Tiles


def edges(centres: Floats, axis: Axis) -> Floats:
    """Those of tiles around rising centres: halfway between them, as the axis shows it."""
    places = np.log(centres) if axis.log else centres
    middles = (places[1:] + places[:-1]) / 2
    found = np.r_[2 * places[0] - middles[0], middles, 2 * places[-1] - middles[-1]]
    return np.exp(found) if axis.log else found


def between_tiles(tiles: Tiles, inside: np.ndarray) -> tuple[Floats, Floats]:
    """`inside` has a row for each y. The line claims no more than the tiles know."""
    x, y = tiles.x_edges, tiles.y_edges
    upright = np.argwhere(inside[:, 1:] != inside[:, :-1])
    level = np.argwhere(inside[1:] != inside[:-1])
    pieces = [[(x[c + 1], y[r]), (x[c + 1], y[r + 1])] for r, c in upright]
    pieces += [[(x[c], y[r + 1]), (x[c + 1], y[r + 1])] for r, c in level]
    return _joined(np.reshape(pieces, (-1, 2, 2)))


def between_points(
    x: Floats, y: Floats, axes: tuple[Axis, Axis], inside: np.ndarray
) -> tuple[Floats, Floats]:
    """It runs halfway between neighbours that differ."""
    logs = [axis.log for axis in axes]
    points = np.column_stack([np.log(v) if log else v for v, log in zip((x, y), logs, strict=True)])
    try:
        triangles = scipy.spatial.Delaunay((points - points[0]) / np.ptp(points, axis=0)).simplices
    except scipy.spatial.QhullError:  # they lie on one line
        triangles = np.empty((0, 3), int)
    sides = np.stack([triangles, np.roll(triangles, 1, axis=1)], axis=-1)
    crossed = sides[inside[sides[..., 0]] != inside[sides[..., 1]]]
    middles = points[crossed].mean(axis=1)
    middles[:, logs] = np.exp(middles[:, logs])
    return _joined(middles.reshape(-1, 2, 2))


def _joined(pieces: Floats) -> tuple[Floats, Floats]:
    points = np.concatenate([pieces, np.full((len(pieces), 1, 2), np.nan)], axis=1).reshape(-1, 2)
    return points[:, 0], points[:, 1]
