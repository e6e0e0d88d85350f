"""An undercooled liquid that freezes from a flat front at x = 0, in SI units.

For the diffusivity κ, the heat capacity c, the latent heat ℓ and the undercooling ΔT(x):

    volatility = √(2κ),    alpha = (c/ℓ)·∫ ΔT dx,    density = ΔT/∫ ΔT dx

The model's front is then the solid's edge in metres, and the temperature is −u·∫ ΔT dx.
docs/freezing.md is the guide.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import scipy

from stefan_sweep.basics.errors import InputError, warn
from stefan_sweep.inputs.columns.wanted import Wanted
from stefan_sweep.inputs.values import POSITIVE, REAL, Key, ValueType, choice, label
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.densities.formulas import Uniform
from stefan_sweep.model.densities.from_files import Tabulated
from stefan_sweep.model.densities.piecewise import running_mass
from stefan_sweep.model.field import FRONT, FieldRequest
from stefan_sweep.model.groups import AS_GIVEN
from stefan_sweep.model.knots import KnotReader, Knots
from stefan_sweep.model.physics.base import Measure, Physics

# Liquid water at 0 °C, by IAPWS. The diffusivity is the conductivity over density times capacity.
MATERIALS = {
    "water": {
        "diffusivity": 0.55565 / (999.843 * 4219.44),
        "heat_capacity": 4219.44,
        "latent_heat": 333421.0,
    }
}
_METRES = "metres", r"\b([cmuµμnk]m|microns?|inch|ft)\b"
# A header such as "T (K)" names the temperature itself, and "T_m - T" the undercooling.
_KELVIN = "kelvin below the melting point", r"^(t|temp\w*)\b(?!.*[-−])|\bmk\b|°f"
UNDERCOOLING_KNOTS = KnotReader(
    x="x",
    y="undercooling",
    x_noun="position",
    y_noun="undercooling",
    x_column=Wanted("x", ("x", "position", "distance", "depth"), "x_column", unit=_METRES),
    y_column=Wanted(
        "the undercooling", ("undercooling", "supercooling", "dt", "δt"), "column", unit=_KELVIN
    ),
    example="[[0, 10], [0.002, 5]]",
    remedy_for_step="For a step, make one x a little larger.",
)
# A half-line is cut off so many standard deviations of diffusion beyond its last front. The liquid
# that is left out would have moved that by 1e-11 of its way.
_REACH = 7
_BELOW_MELTING = "Give the kelvin below the melting point, which is 10 for water at −10 °C."


def _undercooling(key: str, value: Any) -> float:
    if (kelvin := REAL.convert(key, value)) <= 0:
        raise InputError(f"{key} = {label(kelvin)} is not above 0. {_BELOW_MELTING}")
    return kelvin


def neumann_constant(stefan_number: float) -> float:
    """The λ of Neumann's front 2λ√(κt), which solves √π·λ·exp(λ²)·erfc(λ) = St, for St < 1."""

    def excess(constant: float) -> float:
        return math.sqrt(math.pi) * constant * scipy.special.erfcx(constant) - stefan_number

    return scipy.optimize.brentq(excess, 0, 2 / math.sqrt(1 - stefan_number), xtol=1e-300)


def neumann_share(x: Floats, front: float, stefan_number: float) -> Floats:
    """The share of the undercooling that is left at x in Neumann's solution with this front."""
    constant = neumann_constant(stefan_number)
    z = constant * np.maximum(x / front, 1)
    return 1 - np.exp(constant**2 - z**2) * scipy.special.erfcx(z) / scipy.special.erfcx(constant)


@dataclass(frozen=True, eq=False)
class Freezing(Physics):
    """A liquid that is undercooled on a half-line, in a layer, or by a table over x."""

    kind = "freezing"
    example = "{material: water, undercooling: 10}"
    block = Key(
        AS_GIVEN,
        f"An undercooled liquid in SI units, in place of the model's keys: {example}. The "
        "horizon is then in s.",
    )
    keys: ClassVar = {
        "undercooling": Key(
            ValueType(_undercooling, POSITIVE.schema),
            "How far the liquid is below its melting point. It may be a table over x in metres: "
            "pairs [x, undercooling], or a file of them.",
            unit="K",
        ),
        "material": Key(choice(MATERIALS), "The liquid, which sets the next three keys."),
        "diffusivity": Key(POSITIVE, "The liquid's thermal diffusivity.", unit="m^2/s"),
        "heat_capacity": Key(POSITIVE, "The liquid's specific heat capacity.", unit="J/(kg*K)"),
        "latent_heat": Key(POSITIVE, "The specific latent heat of freezing.", unit="J/kg"),
        "depth": Key(
            POSITIVE,
            "The thickness of the undercooled layer, beyond which the liquid is at its melting "
            "point. Without it the undercooled liquid has no end.",
            unit="m",
        ),
    }
    table_keys = ("undercooling",)
    free_keys = ("horizon",)
    meanings: ClassVar = {
        "alpha": "in proportion to the undercooling",
        "density": "the undercooling's profile",
        "loss": "the front over alpha",
        "volatility": "√(2·diffusivity)",
    }
    units: ClassVar = {Measure.TIME: "s", Measure.LENGTH: "m", Measure.FIELD: "K"}

    def __post_init__(self) -> None:
        if "undercooling" not in self.values:
            raise InputError(f"undercooling is missing. {_BELOW_MELTING}")
        for name in (name for name in MATERIALS["water"] if name not in self._constants):
            raise InputError(
                f"{name} is missing. Give material: water, or else diffusivity, heat_capacity and "
                "latent_heat in SI units."
            )
        if self._table and "depth" in self.values:
            raise InputError("depth is where the table of the undercooling ends. Leave it out.")
        if self.is_half_line and self.stefan_number >= 1:
            raise InputError(
                f"undercooling = {label(self.values['undercooling'])} K makes the Stefan number, "
                f"heat_capacity × undercooling / latent_heat, {self.stefan_number:.4g}. From 1 on, "
                "the liquid is cold enough to take up all the heat of its own freezing, so a "
                "half-line freezes at once, and has no front. Stay below "
                f"{1 / self._per_kelvin:.6g} K, or give a depth, to see such a layer jump."
            )

    @classmethod
    def read_table(cls, name: str, given: Any, groups: Sequence[str], folder: Path) -> Knots:
        table = UNDERCOOLING_KNOTS.read(name, given, folder)
        if table.y.min() < 0 or not table.y.any() or len(table.x) < 2:
            raise InputError(
                f"{name} needs two points or more, none below 0 and one above. {_BELOW_MELTING}"
            )
        if table.x[0] > 0:
            raise InputError(
                f"{name} begins at x = {label(table.x[0])}. Add its value at the front, x = 0."
            )
        return table

    @cached_property
    def _constants(self) -> dict[str, Any]:
        return MATERIALS.get(self.values.get("material", ""), {}) | dict(self.values)

    @property
    def _per_kelvin(self) -> float:
        return self._constants["heat_capacity"] / self._constants["latent_heat"]

    @property
    def _table(self) -> Knots | None:
        return given if isinstance(given := self.values["undercooling"], Knots) else None

    @property
    def is_half_line(self) -> bool:
        return not (self._table or "depth" in self.values)

    @property
    def stefan_number(self) -> float:
        """c·ΔT/ℓ. For a table that is its largest."""
        kelvin = self._table.y.max() if self._table else self.values["undercooling"]
        return float(self._per_kelvin * kelvin)

    def neumann_front(self, t: float) -> float:
        """The front on a half-line with this undercooling, or NaN if there is no such solution."""
        if self._table or self.stefan_number >= 1:
            return math.nan
        constant = neumann_constant(self.stefan_number)
        return 2 * constant * math.sqrt(self._constants["diffusivity"] * t)

    def _spread(self, t: Any) -> Any:
        return np.sqrt(2 * self._constants["diffusivity"] * t)

    def _depth(self, horizon: float) -> float:
        """The layer's thickness. A half-line's has few digits, so that all processors agree."""
        if not self.is_half_line:
            return self.values["depth"]
        return float(f"{self.neumann_front(horizon) + _REACH * self._spread(horizon):.9g}")

    def _integral(self, horizon: float) -> float:
        """∫ ΔT dx."""
        if table := self._table:
            return float(running_mass(table.x, table.y)[-1])
        return self.values["undercooling"] * self._depth(horizon)

    def model_keys(self, horizon: float) -> dict[str, Any]:
        table = self._table
        density = Tabulated.through(table.x, table.y) if table else Uniform(self._depth(horizon))
        alpha = self._per_kelvin * self._integral(horizon)
        return {"density": density, "alpha": alpha, "volatility": float(self._spread(1.0))}

    @property
    def numbers(self) -> dict[str, float]:
        return MATERIALS.get(self.values.get("material", ""), {}) | super().numbers

    def note_doubtful_units(self, horizon: float | None) -> None:
        material = self.values.get("material", "")
        for name, usual in MATERIALS.get(material, {}).items():
            if not 1 / 30 < self._constants[name] / usual < 30:
                unit = self.keys[name].unit
                warn(f"{name} is far from the {usual:.4g} of {material}. It is read in {unit}.")
        if material == "water" and self.stefan_number > 200 * self._per_kelvin:
            warn(f"undercooling is above 200 K, as an absolute temperature is. {_BELOW_MELTING}")
        first = self._table.x[1] if self._table else self.values.get("depth", 0)
        if material and horizon and first >= max(0.5, 100 * self._spread(horizon)):
            what = "The undercooling's second x" if self._table else "depth"
            warn(
                f"{what} is over 100 times as far as heat diffuses by the horizon. Lengths are "
                "read in metres, and times in seconds."
            )

    def check_has_loss(self, key: str) -> None:
        if self.is_half_line:
            raise InputError(
                f"{key} is about the loss, which is the front as a share of its whole way, and on "
                "a half-line that way has no end. Give a depth, or leave it out."
            )

    def field_defaults(self) -> dict[str, Any]:
        return {"x_max": FRONT} if self.is_half_line else {}

    def check_field(self, request: FieldRequest) -> None:
        if request.x_min > 0:
            raise InputError(f"field.x_min = {label(request.x_min)} is past the start. Use 0.")

    def field(self, u: Floats, request: FieldRequest, times: Floats, horizon: float) -> Floats:
        cold = u * self._integral(horizon)
        if self.is_half_line:  # the liquid beyond the cut diffuses freely, and never meets a front
            beyond = request.edges - self._depth(horizon)
            spread = np.maximum(self._spread(times), 1e-100)[:, None]
            z = np.clip(beyond / spread, -40, 40)
            within = beyond * scipy.special.ndtr(z) + spread * np.exp(-z * z / 2) / math.tau**0.5
            cold = cold + self.values["undercooling"] * np.diff(within) / np.diff(request.edges)
        return 0.0 - cold
