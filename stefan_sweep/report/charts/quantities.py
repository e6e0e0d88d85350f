"""Panels for one number per run, over any axes: lines, a map, a fan or a histogram.

`quantity_panels` chooses the form, by the rules in docs/figures.md, "Any selection".
"""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from stefan_sweep.analysis.sampling import quantiles
from stefan_sweep.basics.errors import InputError
from stefan_sweep.datasets.curves import Index
from stefan_sweep.datasets.variables import VARIABLES
from stefan_sweep.engines.request import RANDOM_AXES
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.search import THRESHOLD, Search
from stefan_sweep.report.charts.maps import map_panels
from stefan_sweep.report.charts.model import Axis, Panel, Series, Style
from stefan_sweep.report.charts.roles import RESOLUTION_KEYS, PlotFlags, Roles, StylesByLabel
from stefan_sweep.report.charts.series import fan, histogram, mean_with_range, median_with_quantiles
from stefan_sweep.report.naming import Naming
from stefan_sweep.report.products import LONG_AXIS
from stefan_sweep.report.wording import (
    counted_repeats,
    exact,
    joined,
    named,
    unit_of,
    when,
    with_unit,
    worded,
)
from stefan_sweep.study.parameters import CASE

PanelsAndNotes = tuple[list[Panel], list[str]]
_MOST_MARKED_POINTS, _MOST_NAMES = 30, 12
_POSITIONS = ("x", "voltage")
# A threshold is shown only if its bracket is at most this share of α, or of the interval.
_WIDEST_BRACKET = 0.01
# The beginnings of the names of variables that vary as powers of n or N.
_POWER_LAWS = ("error", "noise", "seconds", "steps", "bound", "window_error")


@dataclass(frozen=True)
class Quantity:
    """A variable to draw, with what its picture must know of it.

    interval       the lower and upper ends of an interval around the values
    first_jumps    the times of the limits' first jumps, whose region a map outlines
    is_power_law   whether it varies as a power of n or N, and so suits logarithmic axes
    absence        what a value that is not finite means, as the start of a sentence
    """

    values: xr.DataArray
    label: str
    interval: tuple[xr.DataArray, xr.DataArray] | None = None
    first_jumps: xr.DataArray | None = None
    is_power_law: bool = False
    absence: str = ""


def quantity_panels(
    quantity: Quantity, plot_flags: PlotFlags, most: int, label_styles: StylesByLabel
) -> PanelsAndNotes:
    """The panels for the quantity, about `most` at the most, and the caption's notes.

    Repeats alone make a histogram, two long axes make a map, and all else makes lines.
    """
    values = quantity.values
    sizes = {str(dim): size for dim, size in values.sizes.items()}
    roles = Roles(Naming(values), sizes, plot_flags, label_styles)
    if not roles.sizes:
        raise InputError("--plot needs two or more values, along some axis. Select more.")
    if roles.sizes == roles.repeats and not roles.has_many_repeats:
        roles.repeats = {}
    roles.assign(roles.repeats)
    missing = int((~np.isfinite(values.values)).sum())
    absence = quantity.absence or f"The {quantity.label} has no finite value"
    notes = [f"{absence} in {missing:,} of {values.size:,} cases."] if missing else []
    if not roles.sizes:
        axis = Axis(quantity.label, plot_flags.is_logarithmic(False, "x", "values"))
        return [histogram("", values.values.ravel(), axis, {})], notes
    if keys := _map_keys(roles):
        middle = _over_repeats(values, roles)
        logarithmic = plot_flags.is_logarithmic(_is_wide(middle, 100), "hue", "values")
        colours = Axis(quantity.label, logarithmic)
        panels, more = map_panels(middle, quantity.first_jumps, roles, keys, colours, most)
        more.append(_repeats_note(roles, "Colours", ""))
    else:
        panels, more = _line_panels(quantity, roles, most)
    return panels, notes + more


def variable_quantity(study: xr.Dataset, name: str, values: xr.DataArray) -> Quantity:
    """The Quantity for some `values` of the study's variable of this name."""
    label, jumps = worded(study, VARIABLES[name].title) or name, study.get("first_jump_t")
    if values.sizes.get("level") == 1:
        label = f"{label} {exact(values['level'].item())}"
    if values.sizes.get("quantile") == 1:
        label = f"{label} at {exact(values['quantile'].item())}"
    if jumps is not None and not set(jumps.dims) <= set(values.dims):
        jumps = None
    absence = ""
    if name.startswith("time_to_level") and values.notnull().all():
        absence = "The level is not reached"
    if name.startswith("first_jump"):
        is_unsolved = (study["solved_until"] < study["horizon"]).any()
        absence = "There is no jump" + when(is_unsolved, ", or the solver gave up,")
    if name.endswith("jump_at_alpha"):
        low, high = study["no_jump_at_alpha"], study["jump_at_alpha"]
        values = values.where(high - low <= _WIDEST_BRACKET * low)
        absence = "No α jumps, or the bracket is wide,"
    if name.startswith(THRESHOLD):
        search = Search.of(study.attrs)
        assert search
        width = study["threshold_high"] - study["threshold_low"]
        values = values.where(width <= _WIDEST_BRACKET * (search.high - search.low))
        label, absence = (
            f"threshold of {named(search.key)}",
            "None was found, or its bracket is wide,",
        )
    label = with_unit(label, unit_of(study, name))
    return Quantity(
        values, label, None, jumps, name.startswith(_POWER_LAWS), worded(study, absence)
    )


def _map_keys(roles: Roles) -> tuple[str, str] | None:
    """The keys for the x and y axes of a map, or None if the data or the flags ask for lines.

    A map needs two long axes without repeated values, or many cases in just two numeric keys.
    """
    plot_flags, long = roles.plot_flags, list(filter(roles.is_long, roles.longest_first()))
    if plot_flags.hue or (plot_flags.x and roles.naming.dim(plot_flags.x) not in long):
        return None
    if CASE in long and len(keys := roles.numeric_keys(CASE)) == 2:
        keys = sorted(keys, key=lambda key: key != "alpha")
    else:
        keys = [key for dim in long if len(own := roles.numeric_keys(dim)) == 1 for key in own]
        keys = [key for key in keys if len(set(v := roles.naming.values(key).tolist())) == len(v)]
        keys = sorted(keys[:2], key=lambda key: key not in (*_POSITIONS, "alpha")) + keys[2:]
    if plot_flags.x:
        keys = (
            [plot_flags.x, *(key for key in keys if key != plot_flags.x)]
            if plot_flags.x in keys
            else []
        )
    return (keys[0], keys[1]) if len(keys) > 1 else None


def _is_wide(array: xr.DataArray, ratio: float) -> bool:
    """Whether a linear axis would squeeze most values, and they span more than this ratio."""
    values = array.values[np.isfinite(array.values) & (array.values != 0)]
    if not len(values) or values.min() < 0:
        return False
    return bool(values.max() > ratio * values.min() and np.median(values) < values.max() / 10)


def _over_repeats(values: xr.DataArray, roles: Roles) -> xr.DataArray:
    """The values' mean over a few repeats, or their median over many."""
    if not roles.has_many_repeats:
        return values.mean(list(roles.repeats), skipna=False) if roles.repeats else values
    last = values.transpose(..., *roles.repeats)
    like = last.isel(dict.fromkeys(roles.repeats, 0), drop=True)
    return like.copy(data=quantiles(last.values.reshape(*like.shape, -1), [0.5])[..., 0])


def _repeats_note(roles: Roles, what: str, bands: str) -> str:
    """The caption's sentence on how repeats are summarised, or "" if there are none."""
    middle = "medians" if roles.has_many_repeats else "means"
    repeats = counted_repeats(roles.repeats)
    return repeats and f"{what} are {middle} over the {repeats}{bands}."


def _x_keys(quantity: Quantity, roles: Roles) -> list[str]:
    """The key of the x axis, or several if many cases vary in several. Each gets its own panels.

    The position x is preferred. The time and the resolution come next, unless another axis is long
    and the quantity is no power law.
    """
    if roles.plot_flags.x:
        return [roles.plot_flags.x]
    hue = roles.plot_flags.hue and roles.naming.dim(roles.plot_flags.hue)
    free = [dim for dim in roles.longest_first() if dim != hue or dim == CASE]
    if not free:
        raise InputError(
            f"--hue = {roles.plot_flags.hue} leaves nothing to go across. Leave it out."
        )
    prefers_resolution = quantity.is_power_law or not roles.is_long(free[0])
    first = (*_POSITIONS, *(("t", *RESOLUTION_KEYS) if prefers_resolution else ()))
    dim = next((dim for dim in first if dim in free), free[0])
    keys = [key for key in roles.numeric_keys(dim) if key != roles.plot_flags.hue]
    are_keys_enough = len(keys) == len(roles.naming.case_keys) == 1 or roles.sizes[dim] >= LONG_AXIS
    return keys if dim == CASE and keys and are_keys_enough else [dim]


def _line_panels(quantity: Quantity, roles: Roles, most: int) -> PanelsAndNotes:
    """Panels of lines, of dots for cases and names, or of one fan for many repeats.

    If `--hue` names a key on the same axis as x, that key colours single dots, and not lines.
    """
    naming, plot_flags, keys = roles.naming, roles.plot_flags, _x_keys(quantity, roles)
    dim, colour_key = naming.dim(keys[0]), None
    if plot_flags.hue and naming.dim(plot_flags.hue) == dim:
        colour_key, roles.plot_flags = plot_flags.hue, replace(plot_flags, hue=None)
    roles.assign([dim])
    plan = roles.lines(max(most // len(keys), 1))
    scale = plan.scale
    if colour_key and naming.is_numeric(colour_key):
        scale = roles.colour_scale(colour_key)
    is_power = quantity.is_power_law and keys[0] in RESOLUTION_KEYS
    is_wide = _is_wide(_over_repeats(quantity.values, roles), 1000)
    logarithmic = (is_power or is_wide) and not (quantity.values == 0).any()
    y = Axis(quantity.label, plot_flags.is_logarithmic(logarithmic, "y", "values"))
    is_ordered = dim != CASE or len(naming.case_keys) == 1
    is_fan = roles.has_many_repeats and len(plan.lines) == 1 and not colour_key
    is_fan = is_fan and naming.is_numeric(keys[0]) and keys[0] != CASE and is_ordered

    def rows(array: xr.DataArray, index: Index) -> Floats:
        """One line's values, of shape (x, repeat)."""
        line = array.variable.isel(index).transpose(dim, ...)
        return line.values.reshape(array.sizes[dim], -1).astype(float)

    summary = median_with_quantiles if roles.has_many_repeats else mean_with_range
    panels = []
    for point in plan.panels:
        for key in keys:
            x, across = x_positions(roles, key)
            order, series = np.argsort(x, kind="stable"), []
            is_curve = is_ordered and not across.names and key not in (CASE, *RANDOM_AXES)
            for index, style, label in plan.lines:
                at = {**point, **index}
                found = rows(quantity.values, at)[order]
                if is_fan:
                    series += fan(x[order], found)
                    continue
                one = summary(x[order], found, _line_style(style, is_curve, len(x)), label)
                if plan.scale:  # the bands of so many lines would hide each other
                    one = replace(one, band=None)
                elif quantity.interval:
                    low, high = (rows(end, at)[order, 0] for end in quantity.interval)
                    one = replace(one, band=(low, high))
                series += _dots_by_key(one, roles, colour_key, order) if colour_key else [one]
            title, where = naming.describe(point), naming.labels(point)
            panels.append(Panel(title, across, y, series, where, colour_scale=scale))
    spans = "5% to 95%" if roles.has_many_repeats else "them"
    bands = "" if plan.scale else f", and bands span {spans}"
    fan_note = f"Fans are over the {counted_repeats(roles.repeats)}."
    if y.logarithmic and (off := int((quantity.values <= 0).sum())):
        plan.notes.append(f"The logarithmic axis leaves out {off:,} values of 0 or less.")
    return panels, [*plan.notes, fan_note if is_fan else _repeats_note(roles, "Lines", bands)]


def _dots_by_key(dots: Series, roles: Roles, key: str, order: NDArray[np.intp]) -> list[Series]:
    """Colour the cases' dots by a key: on a scale for numbers, and with a series for each name.

    `order` gives the case of each dot.
    """
    naming = roles.naming
    if naming.is_numeric(key):
        return [replace(dots, colour_values=naming.values(key)[order].astype(float))]
    labels = np.array([joined(naming.setting(key, {CASE: k}), dots.label) for k in order])
    looks = {k: replace(roles.label_styles[k], dash="none") for k in labels.tolist()}
    return [Series(dots.x[labels == k], dots.y[labels == k], look, k) for k, look in looks.items()]


def x_positions(roles: Roles, key: str) -> tuple[Floats, Axis]:
    """The position of each of a key's values, and their axis. Names stand at 0, 1, 2 and so on."""
    naming, dim = roles.naming, roles.naming.dim(key)
    values = naming.values(key).tolist()
    if naming.is_numeric(key) and (key != CASE or len(values) > _MOST_NAMES):
        return np.array(values, float), roles.axis(key, "x")
    texts = [
        naming.describe({dim: k}) if key == CASE else naming.value(key, {dim: k})
        for k in range(len(values))
    ]
    names = list(dict.fromkeys(texts))
    axis = Axis(named(key), False, (-0.5, len(names) - 0.5), list(range(len(names))), names)
    return np.array(list(map(names.index, texts)), float), axis


def _line_style(style: Style, is_curve: bool, count: int) -> Style:
    """The style as dots alone, or for a curve as a line that has markers if its points are few."""
    if not is_curve:
        return replace(style, dash="none", marker=style.marker or "circle")
    return replace(style, marker=when(count <= _MOST_MARKED_POINTS, style.marker or "circle"))
