"""The styles of series: colours that colour-blind readers can tell apart, dashes and markers."""

from dataclasses import replace

import numpy as np

from stefan_sweep.model.densities import Floats
from stefan_sweep.report.charts.model import Dash, Style

INK = "#111111"
# For lines that are no data, such as an expected slope.
GUIDE = Style("#666666", "dash", width=0.8)
# The palette of Okabe and Ito, without its yellow, which is faint on white.
BLUE, VERMILION, GREEN = "#0072b2", "#d55e00", "#009e73"
_PALETTE = (BLUE, VERMILION, GREEN, "#cc79a7", "#e69f00", "#56b4e9", INK, "#8c8c8c")
_MARKERS = ("circle", "square", "triangle-up", "diamond", "triangle-down")
_DASHES: tuple[Dash, ...] = ("solid", "dashdot", "dot", "dash")
# RGB values along viridis, which darkens steadily and so keeps its order in grey too.
_RAMP = [(189, 210, 38), (84, 197, 104), (31, 158, 137), (44, 114, 142), (64, 67, 135), (68, 1, 84)]


def categorical(number: int, variant: int = 0) -> Style:
    """The style of one of several things with no order. Its variants share its colour."""
    dash = _DASHES[(variant + number // len(_PALETTE)) % len(_DASHES)]
    marker = _MARKERS[(number + variant) % len(_MARKERS)]
    return Style(_PALETTE[number % len(_PALETTE)], dash, marker)


def ordered(rank: int, count: int, marked: bool = False) -> Style:
    """The style of one of `count` things in order, from light to dark."""
    share = rank / (count - 1) if count > 1 else 0.7
    share = 0.25 + 0.65 * share if count in (2, 3) else share
    return replace(on_colour_scale(share), marker=_MARKERS[rank % len(_MARKERS)] if marked else "")


def on_colour_scale(share: float | Floats) -> Style:
    """The style at a position on the colour scale, from 0 to 1."""
    places = np.linspace(0, 1, len(_RAMP))
    channels = (round(np.interp(share, places, channel)) for channel in zip(*_RAMP, strict=True))
    return Style("#" + "".join(f"{channel:02x}" for channel in channels))


COLOUR_SCALE = [on_colour_scale(share).colour for share in np.linspace(0, 1, len(_RAMP))]
