"""Any quantity over any axes: as lines, a map, a fan or a histogram, whichever suits them."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from stefan_sweep.analysis.repeats import quantiles
from stefan_sweep.basics.errors import InputError
from stefan_sweep.datasets.curves import Index
from stefan_sweep.datasets.variables import VARIABLES
from stefan_sweep.model.densities import Floats
from stefan_sweep.report.charts import fans, parts
from stefan_sweep.report.charts.maps import map_panels
from stefan_sweep.report.charts.model import Axis, Panel, Series, Style
from stefan_sweep.report.charts.roles import SIZES, Legend, Roles, Wishes, with_limits
from stefan_sweep.report.naming import Naming
from stefan_sweep.report.products import LONG_AXIS
from stefan_sweep.report.wording import counted_repeats, exact, joined, symbol
from stefan_sweep.study.parameters import CASE

Drawn = tuple[list[Panel], list[str]]
_MOST_MARKED_POINTS, _MOST_NAMES = 30, 12
_WIDEST_BRACKET = 0.01
# By how the names of variables begin.
_FALLING = ("error", "noise", "seconds", "steps", "bound", "window_error")
_ABSENCES = {"first_jump": "There is no jump", "time_to_level": "The level is not reached"}


@dataclass(frozen=True)
class Quantity:
    """`band` is an interval around the values. One that `falls` is a power of the sizes.

    `absence` says what it means where a value is not finite.
    """

    values: xr.DataArray
    label: str
    band: tuple[xr.DataArray, xr.DataArray] | None = None
    first_jumps: xr.DataArray | None = None
    falls: bool = False
    absence: str = ""


def quantity_panels(quantity: Quantity, wishes: Wishes, most: int, legend: Legend) -> Drawn:
    values = quantity.values
    sizes = {str(dim): size for dim, size in values.sizes.items()}
    roles = Roles(Naming(values), sizes, wishes, legend)
    if not roles.sizes:
        raise InputError("--plot needs two or more values, along some axis. Select more.")
    if roles.sizes == roles.repeats and not roles.has_many_repeats:
        roles.repeats = {}
    roles.take(roles.repeats)
    blank = int((~np.isfinite(values.values)).sum())
    absence = quantity.absence or f"The {quantity.label} has no finite value"
    notes = [f"{absence} in {blank:,} of {values.size:,} cases."]
    more: list[str]
    if not roles.sizes:
        axis = Axis(quantity.label, wishes.is_log(False, "x", "values"))
        panels, more = [fans.histogram("", values.values.ravel(), axis, {})], []
    elif keys := _map_keys(roles):
        middle = _middle(values, roles)
        colours = Axis(quantity.label, wishes.is_log(_is_wide(middle, 100), "hue", "values"))
        panels, more = map_panels(middle, quantity.first_jumps, roles, keys, colours, most)
        more.append(_repeats_note(roles, "Colours", ""))
    else:
        panels, more = _line_panels(quantity, roles, most)
    return panels, notes * bool(blank) + more


def named(study: xr.Dataset, name: str, values: xr.DataArray) -> Quantity:
    """A dataset's variable. A single level goes into its label."""
    label, jumps = VARIABLES[name].title or name, study.get("first_jump_t")
    if values.sizes.get("level") == 1:
        label = f"{label} {exact(values['level'].item())}"
    if jumps is not None and not set(jumps.dims) <= set(values.dims):
        jumps = None
    absence = next((text for start, text in _ABSENCES.items() if name.startswith(start)), "")
    if name.startswith("time_to_level") and values.isnull().any():
        absence = ""
    if name.startswith("first_jump") and (study["solved_until"] < study["horizon"]).any():
        absence = "There is no jump, or the solver gave up,"
    if name.endswith("jump_at_alpha"):
        low, high = study["no_jump_at_alpha"], study["jump_at_alpha"]
        values = values.where(high - low <= _WIDEST_BRACKET * low)
        absence = "No α jumps, or the bracket is wide,"
    return Quantity(values, label, None, jumps, name.startswith(_FALLING), absence)


def _map_keys(roles: Roles) -> tuple[str, str] | None:
    wishes, long = roles.wishes, list(filter(roles.is_long, roles.longest_first()))
    if wishes.hue or (wishes.x and roles.naming.dim(wishes.x) not in long):
        return None
    if CASE in long and len(keys := roles.numeric_keys(CASE)) == 2:
        keys = sorted(keys, key=lambda key: key != "alpha")
    else:
        keys = [key for dim in long if len(own := roles.numeric_keys(dim)) == 1 for key in own]
        keys = [key for key in keys if len(set(v := roles.naming.values(key).tolist())) == len(v)]
        keys = sorted(keys[:2], key=lambda key: key not in ("x", "alpha")) + keys[2:]
    if wishes.x:
        keys = [wishes.x, *(key for key in keys if key != wishes.x)] if wishes.x in keys else []
    return (keys[0], keys[1]) if len(keys) > 1 else None


def _is_wide(array: xr.DataArray, ratio: float) -> bool:
    """Whether the values span so many times their least, and most of them would be squeezed."""
    values = array.values[np.isfinite(array.values) & (array.values != 0)]
    if not len(values) or values.min() < 0:
        return False
    return bool(values.max() > ratio * values.min() and np.median(values) < values.max() / 10)


def _middle(values: xr.DataArray, roles: Roles) -> xr.DataArray:
    if not roles.has_many_repeats:
        return values.mean(list(roles.repeats), skipna=False) if roles.repeats else values
    last = values.transpose(..., *roles.repeats)
    like = last.isel(dict.fromkeys(roles.repeats, 0), drop=True)
    return like.copy(data=quantiles(last.values.reshape(*like.shape, -1), [0.5])[..., 0])


def _repeats_note(roles: Roles, what: str, bands: str) -> str:
    middle = "medians" if roles.has_many_repeats else "means"
    repeats = counted_repeats(roles.repeats)
    return repeats and f"{what} are {middle} over the {repeats}{bands}."


def _across(quantity: Quantity, roles: Roles) -> list[str]:
    """The key of the x axis. Many cases that vary in several keys get a panel for each."""
    if roles.wishes.x:
        return [roles.wishes.x]
    hue = roles.wishes.hue and roles.naming.dim(roles.wishes.hue)
    free = [dim for dim in roles.longest_first() if dim != hue or dim == CASE]
    if not free:
        raise InputError(f"--hue = {roles.wishes.hue} leaves nothing to go across. Leave it out.")
    is_open = quantity.falls or not roles.is_long(free[0])
    first = ("x", *(("t", *SIZES) if is_open else ()))
    dim = next((dim for dim in first if dim in free), free[0])
    keys = [key for key in roles.numeric_keys(dim) if key != roles.wishes.hue]
    is_plain = len(keys) == len(roles.naming.case_keys) == 1 or roles.sizes[dim] >= LONG_AXIS
    return keys if dim == CASE and keys and is_plain else [dim]


def _line_panels(quantity: Quantity, roles: Roles, most: int) -> Drawn:
    naming, wishes, keys = roles.naming, roles.wishes, _across(quantity, roles)
    dim, shading = naming.dim(keys[0]), None
    if wishes.hue and naming.dim(wishes.hue) == dim:
        shading, roles.wishes = wishes.hue, replace(wishes, hue=None)
    roles.take([dim])
    lines = roles.lines(max(most // len(keys), 1))
    scale = lines.scale
    if shading and naming.is_numeric(shading):
        scale = with_limits(roles.axis(shading, "hue"), naming.values(shading).astype(float))
    is_power = quantity.falls and keys[0] in SIZES
    is_wide = _is_wide(_middle(quantity.values, roles), 1000)
    is_log = (is_power or is_wide) and not (quantity.values == 0).any()
    y = Axis(quantity.label, wishes.is_log(is_log, "y", "values"))
    is_ordered = dim != CASE or len(naming.case_keys) == 1
    is_fan = roles.has_many_repeats and len(lines.each) == 1 and not shading
    is_fan = is_fan and naming.is_numeric(keys[0]) and keys[0] != CASE and is_ordered

    def rows(array: xr.DataArray, index: Index) -> Floats:
        spread = array.variable.isel(index).transpose(dim, ...)
        return spread.values.reshape(array.sizes[dim], -1).astype(float)

    panels = []
    for point in lines.panels:
        for key in keys:
            x, across = _places(roles, key)
            order, series = np.argsort(x, kind="stable"), []
            is_curve = is_ordered and not across.names
            for index, style, label in lines.each:
                at = {**point, **index}
                found = rows(quantity.values, at)[order]
                if is_fan:
                    series += fans.fan(x[order], found)
                    continue
                look = _look(style, is_curve and key not in ("case", "seed", "scenario"), len(x))
                one = _summary(x[order], found, look, label, roles, bool(lines.scale))
                if quantity.band and not lines.scale:
                    low, high = (rows(end, at)[order, 0] for end in quantity.band)
                    one = replace(one, spread=(low, high))
                series += _coloured(one, roles, shading, order) if shading else [one]
            title, where = naming.describe(point), naming.labels(point)
            panels.append(Panel(title, across, y, series, where, colours=scale))
    spans = "5% to 95%" if roles.has_many_repeats else "them"
    bands = "" if lines.scale else f", and bands span {spans}"
    fan_note = f"Fans are over the {counted_repeats(roles.repeats)}."
    off = y.log * int((quantity.values <= 0).sum())
    lines.notes.append(f"The logarithmic axis leaves out {off:,} values of 0 or less." * bool(off))
    return panels, [*lines.notes, fan_note if is_fan else _repeats_note(roles, "Lines", bands)]


def _coloured(dots: Series, roles: Roles, key: str, order: np.ndarray) -> list[Series]:
    """The cases' dots, by another of their keys."""
    naming = roles.naming
    if naming.is_numeric(key):
        return [replace(dots, shades=naming.values(key)[order].astype(float))]
    labels = np.array([joined(naming.setting(key, {CASE: k}), dots.label) for k in order])
    return [
        Series(dots.x[labels == k], dots.y[labels == k], _look(roles.legend[k], False, 0), k)
        for k in dict.fromkeys(labels.tolist())
    ]


def _places(roles: Roles, key: str) -> tuple[Floats, Axis]:
    """Names stand at 0, 1, 2 and so on."""
    naming, dim = roles.naming, roles.naming.dim(key)
    values = naming.values(key).tolist()
    if naming.is_numeric(key) and (key != CASE or len(values) > _MOST_NAMES):
        return np.array(values, float), roles.axis(key, "x")
    texts = [
        naming.describe({dim: k}) if key == CASE else naming.value(key, {dim: k})
        for k in range(len(values))
    ]
    names = list(dict.fromkeys(texts))
    axis = Axis(symbol(key), False, (-0.5, len(names) - 0.5), list(range(len(names))), names)
    return np.array(list(map(names.index, texts)), float), axis


def _look(style: Style, is_curve: bool, count: int) -> Style:
    if not is_curve:
        return replace(style, dash="none", marker=style.marker or "circle")
    return replace(style, marker=(style.marker or "circle") * (count <= _MOST_MARKED_POINTS))


def _summary(
    x: Floats, values: Floats, style: Style, label: str, roles: Roles, is_shaded: bool
) -> Series:
    if roles.has_many_repeats:
        low, median, high = quantiles(values, [0.05, 0.5, 0.95]).T
        found = Series(x, median, style, label, spread=(low, high))
    else:
        found = parts.over_seeds(x, values, style, label)
    return replace(found, spread=None) if is_shaded else found
