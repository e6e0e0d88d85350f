"""The keys of a study in a config."""

from dataclasses import replace
from typing import Any

from stefan_sweep.basics.errors import InputError
from stefan_sweep.basics.resources import PRINTED_RATES
from stefan_sweep.engines import GRID, LIMIT
from stefan_sweep.engines.request import PARAMETER_KEYS
from stefan_sweep.inputs.values import (
    FLAG,
    TEXT,
    Key,
    ValueType,
    choice,
    each_once,
    shown,
    value_or_axis,
    whole,
)
from stefan_sweep.model.densities import describe_density
from stefan_sweep.model.simulation import STEPS
from stefan_sweep.study.density_axes import density_schema
from stefan_sweep.study.shock_axis import AS_GIVEN


def _reference(key: str, value: Any) -> str:
    if value in (LIMIT, GRID):
        return value
    if not str(value).strip()[:1].isalpha():
        return str(STEPS.convert(key, value))
    raise InputError(f"{key} = {shown(value)} is not known. Use a number of steps, limit or grid.")


CHUNK_SIZE = Key(whole(1, 2**30), "Particles in a chunk. It does not change the numbers.")
WORKERS = Key(whole(1, 10**4), "Spread each particle simulation over this many workers.")

STUDY_KEYS = {
    "title": Key(TEXT, "A heading for the study's tables, figures and part of the report."),
    "density": Key(
        ValueType(lambda key, value: describe_density(value), density_schema()),
        "The density of the starting positions, such as {kind: gamma, shape: 1.5, scale: 0.5}.",
        required=True,
    ),
    **{
        name: key if key.takes_list else replace(key, type=value_or_axis(key.type))
        for name, key in PARAMETER_KEYS.items()
    },
    "shock": replace(PARAMETER_KEYS["shock"], type=AS_GIVEN),
    "reference": Key(
        each_once(ValueType(_reference, {"anyOf": [STEPS.schema, {"enum": [LIMIT, GRID]}]})),
        "What errors are measured against: a finer n, limit (the physical solution), "
        "grid (the same mesh without noise), or a list of these.",
    ),
    "fit_from": Key(STEPS, "Fit the rates to the meshes with at least this many steps."),
    "bound": Key(FLAG, "Show the theorem's error bound beside the error against the limit."),
    "printed": Key(
        choice(sorted(path.stem for path in PRINTED_RATES.glob("*.csv"))),
        "Show the rates that the paper prints there beside ours.",
    ),
    "beside": Key(each_once(TEXT), "Other studies to show in this one's tables and figures."),
    "workers": WORKERS,
    "chunk_size": CHUNK_SIZE,
}
