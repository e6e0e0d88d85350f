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
from stefan_sweep.model.field import FIELD_KEYS
from stefan_sweep.model.physics import Freezing, Neurons
from stefan_sweep.model.search import THRESHOLD_KEYS
from stefan_sweep.study.cases import SAMPLE
from stefan_sweep.study.config import CONFIG_KEYS
from stefan_sweep.study.keys import STUDY_KEYS

Schema = Mapping[str, Any]
# A key's name, whether it is required, its meaning and its values.
Row = tuple[str, bool, str, str]
_BOUNDS = {"exclusiveMinimum": ">", "minimum": "≥", "exclusiveMaximum": "<", "maximum": "≤"}
_NOUNS = {"number": "number", "integer": "whole number", "boolean": "`true`, `false`"}


def anchor(key: str) -> str:
    """The id of a key's row. A key within another is named as `neurons.tau_m` is."""
    return f"key-{key}"


def page() -> str:
    axes = ["density", *(name for name, key in STUDY_PARAMETERS.items() if not key.takes_list)]
    blocks = [
        "# Config keys",
        "[Configuration](../configuration.md) explains the file. **Bold** keys are required.\n"
        f"Each key has an address of its own, such as `#{anchor('alpha')}` or "
        f"`#{anchor('neurons.tau_m')}`.",
        "## Top level",
        _keys(CONFIG_KEYS),
        "## A study's parameters",
        "Each may be a list or a [range](#ranges), which makes it an axis.",
        _table(_rows(object_schema({name: STUDY_KEYS[name] for name in axes}), lists=False)),
        "## A study's other keys",
        _keys({name: key for name, key in STUDY_KEYS.items() if name not in axes}),
        "## freezing",
        "[The guide](../freezing.md) has examples. Any number may be a list or a range.",
        _keys(Freezing.keys, "freezing."),
        "## neurons",
        "[The guide](../neurons.md) has examples. Any number may be a list or a range.",
        _keys(Neurons.keys, "neurons."),
        "A group may have its own value of each of these that is a number, and a `share`:",
        _keys({"share": Neurons.group_keys["share"]}, "groups."),
        "## Ranges",
        _properties(RANGE_SCHEMA, "range."),
        "## threshold",
        "In place of a number of the model or its density, these keys ask for "
        "[a search](../inverse.md#find-a-threshold).",
        _keys(THRESHOLD_KEYS, "search."),
        "## field",
        "Give the times alone, or these keys.",
        _keys(FIELD_KEYS, "field."),
        "## sample",
        "Any other key is a parameter, with [its interval](../configuration.md#cases).",
        _properties(SAMPLE.schema, "sample."),
        "## density",
        f"Its {_named('kind', 'density.')} decides which keys it has. "
        "[Densities](../densities.md) defines the kinds.",
    ]
    for kind, density in KINDS.items():
        blocks += [f"### {kind}", _keys(density.keys, f"{kind}.")]
        if kind == "table":
            blocks += ["Or, in place of a file:", _keys(LISTED_POINTS, "points.")]
    return document(*blocks, *_clusters())


def _clusters() -> Iterator[str]:
    yield "## cluster"
    yield f"Its {_named('kind', 'cluster.')} decides which keys it has."
    yield "[Clusters](../slurm.md) explains the kinds."
    earlier: dict[str, list[Row]] = {}
    for schema in cluster_schema()["anyOf"]:
        (kind,) = schema["properties"]["kind"]["enum"]
        rows = [row for row in _rows(schema) if row[0] != "kind"]
        shared = [row for row in rows if row in earlier.get("slurm", [])]
        yield f"### {kind}"
        if len(shared) > len(rows) / 2:
            yield f"As for [`slurm`](#slurm): {names(row[0] for row in shared)}."
            rows = [row for row in rows if row not in shared]
        yield _table(rows, f"{kind}.")
        earlier[kind] = rows


def _keys(keys: Mapping[str, Key], within: str = "") -> str:
    return _properties(object_schema(keys), within)


def _properties(schema: Schema, within: str = "") -> str:
    return _table(_rows(schema), within)


def _table(rows: Iterable[Row], within: str = "") -> str:
    lines = ([_named(name, within, is_required), *rest] for name, is_required, *rest in rows)
    return table(["Key", "Meaning", "Values"], lines)


def _named(name: str, within: str, is_bold: bool = False) -> str:
    return f'<a id="{anchor(within + name)}"></a>' + (f"**`{name}`**" if is_bold else f"`{name}`")


def _rows(schema: Schema, lists: bool = True) -> Iterator[Row]:
    required = schema["required"]
    for name in dict.fromkeys([*required, *schema["properties"]]):
        own = schema["properties"][name]
        values = ", ".join(dict.fromkeys(_values(own)))
        values += ", or a list" * bool(values and lists and _takes_list(own))
        yield name, name in required, prose(own["description"]), values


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
