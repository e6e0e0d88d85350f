"""The keys of a study in a config."""

from dataclasses import replace
from typing import Any

from stefan_sweep.basics.resources import PRINTED_RATES
from stefan_sweep.engines import CRITICAL
from stefan_sweep.engines.request import REPEAT_KEYS, STUDY_PARAMETERS
from stefan_sweep.inputs.lists import each_once, value_or_axis
from stefan_sweep.inputs.values import FLAG, REAL, TEXT, Key, ValueType, choice, whole
from stefan_sweep.model.assets import CORRELATIONS
from stefan_sweep.model.exposures import MATRIX_KEYS
from stefan_sweep.model.numbers import MODEL_NUMBERS
from stefan_sweep.model.risks import GOAL_KEYS, RISK_KEYS
from stefan_sweep.model.simulation import STEPS
from stefan_sweep.study.cases import CASES, SAMPLE
from stefan_sweep.study.density_axes import DENSITIES
from stefan_sweep.study.group_axes import GROUPS
from stefan_sweep.study.named_axes import FUNCTIONS, MATRICES
from stefan_sweep.study.physics_axes import BLOCK_KEYS
from stefan_sweep.study.references import REFERENCE
from stefan_sweep.study.thresholds import or_threshold

_ALPHAS = value_or_axis(REAL)


def _alpha(key: str, value: Any) -> Any:
    """Read α: a number, an axis of them, or the word `critical`."""
    return value if isinstance(value, str) and value == CRITICAL else _ALPHAS.convert(key, value)


CHUNK_SIZE = Key(whole(1, 2**30), "Particles in a chunk. It does not change the numbers.")
WORKERS = Key(whole(1, 10**4), "Spread each particle simulation over this many workers.")

STUDY_KEYS = {
    "title": Key(TEXT, "A heading for the study's tables, figures and part of the report."),
    "density": Key(
        DENSITIES,
        "The density of the starting positions, such as {kind: gamma, shape: 1.5, scale: 0.5}.",
        required=True,
    ),
    **{
        name: key if key.takes_list else replace(key, type=value_or_axis(key.type))
        for name, key in STUDY_PARAMETERS.items()
    },
    "alpha": replace(
        STUDY_PARAMETERS["alpha"],
        type=ValueType(_alpha, {"anyOf": [*_ALPHAS.schema["anyOf"], {"const": CRITICAL}]}),
    ),
    **{name: replace(STUDY_PARAMETERS[name], type=each) for name, each in FUNCTIONS.items()},
    "groups": replace(STUDY_PARAMETERS["groups"], type=GROUPS),
    **{name: replace(STUDY_PARAMETERS[name], type=MATRICES) for name in MATRIX_KEYS},
    **BLOCK_KEYS,
    "cases": Key(CASES, "Rows of parameters that vary together, or the path of a file of them."),
    "sample": Key(SAMPLE, "Cases drawn from intervals: {count: 200, alpha: [0.5, 2]}."),
    "repeats": REPEAT_KEYS["repeats"],
    **RISK_KEYS,
    **{name: replace(key, required=False) for name, key in GOAL_KEYS.items()},
    "reference": Key(
        each_once(REFERENCE),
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
STUDY_KEYS |= {
    name: replace(key, type=or_threshold(key.type))
    for name, key in STUDY_KEYS.items()
    if name in MODEL_NUMBERS and name not in CORRELATIONS
}
# The same keys with none required, since a study's cases may give those.
OPEN_KEYS = {name: replace(key, required=False) for name, key in STUDY_KEYS.items()}
