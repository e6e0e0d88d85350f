"""The key `asset_correlation`, which is ρ², and stands for the model's `correlation` ρ."""

from collections.abc import Mapping
from decimal import Context, Decimal
from typing import Any

from stefan_sweep.basics.errors import InputError

CORRELATIONS = ("correlation", "asset_correlation")


class _FromAssets(float):
    """A correlation that was worked out and not given, so that a problem's copy may hold both."""


def correlation_from_assets(keys: Mapping[str, Any]) -> dict[str, float]:
    """The `correlation` that the `asset_correlation` among these keys stands for, if there is one.

    The root is that of the typed decimal, so that 0.09 gives just the cells of 0.3.
    """
    if (square := keys.get("asset_correlation")) is None:
        return {}
    if keys.get("correlation") and not isinstance(keys["correlation"], _FromAssets):
        raise both_correlations()
    return {"correlation": _FromAssets(Decimal(repr(square)).sqrt(Context(prec=40)))}


def both_correlations() -> InputError:
    return InputError(
        "asset_correlation is the square of correlation, and both are given. Keep one."
    )
