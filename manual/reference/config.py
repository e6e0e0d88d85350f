"""A config's keys, from the JSON Schema of their declarations."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from manual.reference.markdown import document, names, prose, table
from stefan_sweep.cluster.reading import cluster_schema
from stefan_sweep.engines.request import STUDY_PARAMETERS
from stefan_sweep.inputs.ranges import RANGE_SCHEMA
from stefan_sweep.inputs.values import Key, object_schema
from stefan_sweep.model.densities.from_files import LISTED_POINTS
from stefan_sweep.model.densities.kinds import KINDS
from stefan_sweep.model.field import FieldRequest
from stefan_sweep.model.parameters import declared_keys
from stefan_sweep.model.search import THRESHOLD_KEYS
from stefan_sweep.study.cases import SAMPLE
from stefan_sweep.study.config import CONFIG_KEYS
from stefan_sweep.study.keys import STUDY_KEYS

Schema = Mapping[str, Any]
_BOUNDS = {"exclusiveMinimum": ">", "minimum": "≥", "exclusiveMaximum": "<", "maximum": "≤"}
_NOUNS = {"number": "number", "integer": "whole number", "boolean": "`true`, `false`"}


def page() -> str:
    axes = ["density", *(name for name, key in STUDY_PARAMETERS.items() if not key.takes_list)]
    blocks = [
        "# Config keys",
        "[Configuration](../configuration.md) explains the file. **Bold** keys are required.",
        "## Top level",
        _keys(CONFIG_KEYS),
        "## A study's parameters",
        "Each may be a list or a [range](#ranges), which makes it an axis.",
        _table(_rows(object_schema({name: STUDY_KEYS[name] for name in axes}), lists=False)),
        "## A study's other keys",
        _keys({name: key for name, key in STUDY_KEYS.items() if name not in axes}),
        "## Ranges",
        _properties(RANGE_SCHEMA),
        "## threshold",
        "In place of a number of the model or its density, these keys ask for "
        "[a search](../inverse.md#find-a-threshold).",
        _keys(THRESHOLD_KEYS),
        "## field",
        "Give the times alone, or these keys.",
        _keys(declared_keys(FieldRequest)),
        "## sample",
        "Any other key is a parameter, with [its interval](../configuration.md#cases).",
        _properties(SAMPLE.schema),
        "## density",
        "Its `kind` decides which keys it has. [Densities](../densities.md) defines the kinds.",
    ]
    for kind, density in KINDS.items():
        blocks += [f"### {kind}", _keys(density.keys)]
        if kind == "table":
            blocks += ["Or, in place of a file:", _keys(LISTED_POINTS)]
    return document(*blocks, *_clusters())


def _clusters() -> Iterator[str]:
    yield "## cluster"
    yield "Its `kind` decides which keys it has. [Clusters](../slurm.md) explains the kinds."
    earlier: dict[str, list[list[str]]] = {}
    for schema in cluster_schema()["anyOf"]:
        (kind,) = schema["properties"]["kind"]["enum"]
        rows = [row for row in _rows(schema) if "`kind`" not in row[0]]
        shared = [row for row in rows if row in earlier.get("slurm", [])]
        yield f"### {kind}"
        if len(shared) > len(rows) / 2:
            yield f"As for [`slurm`](#slurm): {', '.join(row[0] for row in shared)}."
            rows = [row for row in rows if row not in shared]
        yield _table(rows)
        earlier[kind] = rows


def _keys(keys: Mapping[str, Key]) -> str:
    return _properties(object_schema(keys))


def _properties(schema: Schema) -> str:
    return _table(_rows(schema))


def _table(rows: Iterable[list[str]]) -> str:
    return table(["Key", "Meaning", "Values"], rows)


def _rows(schema: Schema, lists: bool = True) -> Iterator[list[str]]:
    required = schema["required"]
    for name in dict.fromkeys([*required, *schema["properties"]]):
        own = schema["properties"][name]
        values = ", ".join(dict.fromkeys(_values(own)))
        values += ", or a list" * bool(values and lists and _takes_list(own))
        yield [
            f"**`{name}`**" if name in required else f"`{name}`",
            prose(own["description"]),
            values,
        ]


def _takes_list(schema: Schema) -> bool:
    return schema.get("type") == "array" or any(map(_takes_list, schema.get("anyOf", ())))


def _values(schema: Schema) -> Iterator[str]:
    """The numbers and words that a key takes. Its description tells of any other form."""
    for form in schema.get("anyOf", ()):
        yield from _values(form)
    if words := schema.get("enum") or [schema[k] for k in ("const",) if k in schema]:
        yield names(words)
    elif noun := _NOUNS.get(str(schema.get("type"))):
        bounds = [f"{sign} {_number(schema[k])}" for k, sign in _BOUNDS.items() if k in schema]
        yield f"{noun} {' and '.join(bounds)}".strip()


def _number(value: float) -> str:
    if value == 2**63 - 1:
        return "2⁶³ − 1"
    if isinstance(value, int) and (value < 1e6 or float(f"{value:g}") != value):
        return f"{value:,}"
    return f"{value:g}".replace("e+0", "e").replace("e+", "e").replace("e-0", "e-")
