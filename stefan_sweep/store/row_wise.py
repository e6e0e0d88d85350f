"""A variable that may be too large for memory, and is made a row at a time."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr


@dataclass(frozen=True)
class RowWise:
    """`fill(k, row)` writes the k-th row along the last axis, in C order, over NaN or False."""

    dims: tuple[str, ...]
    shape: tuple[int, ...]
    fill: Callable[[int, np.ndarray], None]
    dtype: type = float
    attrs: dict[str, Any] = field(default_factory=dict)

    def rows(self, first: int, count: int) -> np.ndarray:
        block: np.ndarray = np.full(
            (count, self.shape[-1]), np.nan if self.dtype is float else 0, self.dtype
        )
        for place, row in enumerate(block, first):
            self.fill(place, row)
        return block

    def whole(self) -> xr.Variable:
        return xr.Variable(self.dims, self.rows(0, math.prod(self.shape[:-1])).reshape(self.shape))
