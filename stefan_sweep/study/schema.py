"""The JSON Schema of a config, by which an editor completes and checks one."""

from collections.abc import Mapping
from typing import Any

from stefan_sweep.inputs.lists import sequence
from stefan_sweep.inputs.ranges import RANGE_SCHEMA
from stefan_sweep.inputs.values import NON_NEGATIVE, POSITIVE, REAL, object_schema
from stefan_sweep.study.config import CONFIG_KEYS

_NUMBERS = {"number": REAL, "positive": POSITIVE, "non_negative": NON_NEGATIVE}
# What many keys share is written once, under `$defs`.
_SHARED: dict[str, Mapping[str, Any]] = {
    "number_as_text": REAL.schema["anyOf"][1],
    **{name: kind.schema for name, kind in _NUMBERS.items()},
    **{f"{name}_or_list": sequence(kind).schema for name, kind in _NUMBERS.items()},
    "range": RANGE_SCHEMA,
}


def config_schema() -> dict[str, Any]:
    """The schema of a whole config file. It follows from the declarations of the keys."""
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "stefan-sweep config",
        **_with_references(object_schema(CONFIG_KEYS)),
        # A schema cannot see YAML's anchors, so it knows the keys that hold them by their names.
        "patternProperties": {r"^(defaults?|common|shared|anchors|x-.*|[._].*)$": {}},
        "$defs": {name: _with_references(schema, but=name) for name, schema in _SHARED.items()},
    }


def _with_references(part: Any, but: str = "") -> Any:
    """A copy of a schema, with a `$ref` for each shared part in it. A description stays."""
    if isinstance(part, list):
        return list(map(_with_references, part))
    if not isinstance(part, Mapping):
        return part
    described = {key: part[key] for key in part.keys() & {"description"}}
    for name, shared in _SHARED.items():
        if name != but and part == {**described, **shared}:
            return {**described, "$ref": f"#/$defs/{name}"}
    return {key: _with_references(value) for key, value in part.items()}
