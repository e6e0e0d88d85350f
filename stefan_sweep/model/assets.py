"""The key `asset_correlation`, which is ρ², and stands for the model's `correlation` ρ."""

from collections.abc import Mapping
from decimal import Context, Decimal
from typing import Any

from stefan_sweep.basics.errors import InputError

CORRELATIONS = ("correlation", "asset_correlation")


class _NotGiven(float):
    """A correlation that is the default or was worked out, so a problem's copy may hold both."""


NO_CORRELATION = _NotGiven(0.0)


def correlation_from_assets(keys: Mapping[str, Any]) -> dict[str, float]:
    """The `correlation` that the `asset_correlation` among these keys stands for, if there is one.

    The root is that of the typed decimal, so that 0.09 gives just the cells of 0.3.
    """
    given = keys.get("correlation")
    if (square := keys.get("asset_correlation")) is None:
        return {"correlation": NO_CORRELATION} if isinstance(given, _NotGiven) else {}
    if not isinstance(given, _NotGiven | None):
        raise both_correlations()
    return {"correlation": _NotGiven(Decimal(repr(square)).sqrt(Context(prec=40)))}


def both_correlations() -> InputError:
    return InputError(
        "asset_correlation is the square of correlation, and both are given. Keep one."
    )
