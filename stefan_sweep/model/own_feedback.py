"""The key `feedback`: the name of a law, or the knots of a user's own."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from stefan_sweep.basics.errors import InputError, warn
from stefan_sweep.inputs.columns.wanted import Wanted
from stefan_sweep.inputs.values import LAST_DIGITS, ValueType, label, shown, suggestion
from stefan_sweep.model.feedback import FEEDBACK_LAWS, ThroughKnots
from stefan_sweep.model.knots import KnotReader, Knots

FEEDBACK_KNOTS = KnotReader(
    x="h",
    y="G",
    x_noun="share",
    y_noun="feedback",
    x_column=Wanted("h", ("h", "loss", "l"), "h_column"),
    y_column=Wanted("the feedback", ("g", "feedback"), "column"),
    example="[[0, 0], [0.2, 0.1], [1, 1.5]]",
    remedy_for_step="For a sudden rise, make one h a little larger.",
    remedy_for_start="Subtract that from every value.",
)
MOST_KNOTS = 2000
# The solvers measure the front's way in units of α, so G(1) must be within this factor of 1.
_FURTHEST_FROM_ONE = 100
# No piece may be flatter or steeper than the chord to G(1) by more than this factor.
_MOST_BEND = 1e6


def make_feedback(key: str, given: Any, folder: Path = Path()) -> str | ThroughKnots:
    """Return a law's name as it is, and make the law for knots. Those of G(h) = h give `linear`."""
    if isinstance(given, ThroughKnots) or (isinstance(given, str) and given in FEEDBACK_LAWS):
        return given
    if isinstance(given, str) and re.fullmatch(r"\w*", given) and not (folder / given).is_file():
        raise InputError(
            f"{key} = {shown(given)} is not known.{suggestion(given, FEEDBACK_LAWS)} Use one of: "
            f"{', '.join(FEEDBACK_LAWS)}, or knots [h, G], or the path of a file of them."
        )
    knots = FEEDBACK_KNOTS.read(key, given, folder)
    _check(key, knots)
    h, g = knots.x, knots.y
    if np.allclose(h, g, rtol=LAST_DIGITS, atol=0):
        return "linear"
    if h[-1] < 1 - LAST_DIGITS:
        warn(f"{key} ends at h = {label(h[-1])}, and goes on straight. Add a knot at h = 1.")
    return ThroughKnots(knots.digest, knots.name, np.append(h, g))


def _check(key: str, knots: Knots) -> None:
    h, g = knots.x, knots.y
    if not 1 < len(h) <= MOST_KNOTS:
        raise InputError(f"{key} has {len(h):,} knots with [0, 0]. Give from 2 to {MOST_KNOTS:,}.")
    if h[-1] > 1 + LAST_DIGITS:
        raise InputError(
            f"{key} has a knot at h = {label(h[-1])}, and a loss is a share of at most 1. "
            "Divide percentages by 100, and check that h comes before G."
        )
    slopes = np.diff(g) / np.diff(h)

    def piece(k: int) -> str:
        return f"from [{label(h[k])}, {label(g[k])}] to [{label(h[k + 1])}, {label(g[k + 1])}]"

    for k in np.flatnonzero(slopes <= 0)[:1].tolist():
        raise InputError(
            f"{key} does not rise {piece(k)}. Each knot must be higher than the last. For a piece "
            "that is as good as flat, use a tiny slope, such as 1e-4."
        )
    whole = g[-1] + slopes[-1] * (1 - h[-1])
    if not 1 / _FURTHEST_FROM_ONE <= whole <= _FURTHEST_FROM_ONE:
        raise InputError(
            f"{key} has G(1) = {whole:.3g}, which must be from {1 / _FURTHEST_FROM_ONE} to "
            f"{_FURTHEST_FROM_ONE}. Divide G by {whole:.3g}, and multiply alpha by as much."
        )
    for k in np.flatnonzero(np.abs(np.log(slopes / whole)) > np.log(_MOST_BEND))[:1].tolist():
        raise InputError(
            f"{key} has the slope {slopes[k]:.3g} {piece(k)}. Keep each slope from "
            f"{whole / _MOST_BEND:.3g} to {whole * _MOST_BEND:.3g}."
        )


FEEDBACK = ValueType(
    make_feedback, {"anyOf": [{"enum": list(FEEDBACK_LAWS)}, *FEEDBACK_KNOTS.schema["anyOf"]]}
)
