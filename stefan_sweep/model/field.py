"""The temperature field that a run may record."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stefan_sweep.basics.errors import InputError, located
from stefan_sweep.inputs import values
from stefan_sweep.inputs.lists import sequence
from stefan_sweep.inputs.values import Key
from stefan_sweep.model.decimals import shares_of
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.parameters import declared_keys, parameter

TIMES = sequence(values.NON_NEGATIVE)
FRONT = "front"
# The front shapes u up to about so many σ√t ahead of it.
LAYER = 3
# Fewer bins than these cannot show the front's way and that layer.
FEWEST_BINS = 30


def _read_end(key: str, value: Any) -> float | str:
    """Read `x_max`: a positive number, or the word `front`."""
    if isinstance(value, str) and value.strip()[:1].isalpha():
        if value == FRONT:
            return FRONT
        raise InputError(f"{key} = {values.shown(value)} is not known. Use a number, or {FRONT}.")
    return values.POSITIVE.convert(key, value)


_END = values.ValueType(_read_end, {"anyOf": [*values.POSITIVE.schema["anyOf"], {"const": FRONT}]})


@dataclass(frozen=True)
class FieldRequest:
    """Where to record u(t, x), the density of X + Λ among the survivors.

    Each time stands for the last mesh time t_m not after it. The survivors are those not
    counted in L_m, so their mass is 1 − L_m. A limit has those at the time itself, after any jump.
    u is the mean over each of `bins` equal bins of [x_min, x_max]. The first bin also takes the
    survivors left of it, whom the next step counts.
    With a leak or a reset there is no Λ, and u is the density of X among those who are not resting.
    """

    times: tuple[float, ...] = parameter(TIMES, "The times at which to record u(t, x).")
    x_max: float = parameter(
        _END,
        "The right end of the bins, or front to fit them to where the front travels. "
        "Default: where the mass ends.",
        None,
    )
    x_min: float = parameter(
        values.REAL, "The left end of the bins. Left out, it is lower if the front can fall.", 0.0
    )
    bins: int = parameter(
        values.whole(1, 10**5), "The number of equal bins of x.", 1000, always_stated=True
    )

    @property
    def edges(self) -> Floats:
        return np.linspace(self.x_min, self.x_max, self.bins + 1)

    @property
    def centres(self) -> Floats:
        return shares_of(self.x_min, self.x_max, range(1, 2 * self.bins, 2), 2 * self.bins)

    def steps(self, mesh_times: Floats) -> NDArray[np.intp]:
        """The index of the last mesh time that is not after each of the field's times."""
        # A typed time may fall a rounding error short of the mesh time that it means.
        return np.searchsorted(mesh_times, np.array(self.times) * (1 + 1e-12), "right") - 1


def bin_means(below: Floats, edges: Floats) -> Floats:
    """u in each bin, from the mass below each edge. The first bin takes all that lies below it."""
    return np.maximum(np.diff(below[..., 1:], prepend=0.0), 0) / np.diff(edges)


FIELD_KEYS = declared_keys(FieldRequest) | {
    "v_min": Key(values.REAL, "With neurons, in place of x_max: the lowest voltage.", unit="mV"),
    "v_max": Key(values.REAL, "With neurons, in place of x_min: the highest voltage.", unit="mV"),
}


def _read_field(key: str, value: Any) -> dict[str, Any]:
    """Read the key `field`: just its times, or a mapping that also has its bins."""
    if not isinstance(value, Mapping) or "from" in value:
        return {"times": TIMES.convert(key, value)}
    with located(f"{key}."):
        return values.read_keys(value, FIELD_KEYS)


FIELD = values.ValueType(_read_field, {"anyOf": [TIMES.schema, values.object_schema(FIELD_KEYS)]})
