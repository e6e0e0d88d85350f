"""A density in a study, where each numeric parameter given as a list is an axis."""

from collections.abc import Callable, Mapping
from typing import Any

from stefan_sweep.basics.errors import located
from stefan_sweep.engines.request import PARAMETER_KEYS
from stefan_sweep.inputs.values import (
    Key,
    check_names,
    object_schema,
    real,
    sequence,
    value_or_axis,
)
from stefan_sweep.model.densities.kinds import KINDS, find_kind
from stefan_sweep.model.densities.mixture import COMPONENTS, WEIGHT
from stefan_sweep.model.densities.scipy_law import ScipyLaw
from stefan_sweep.model.densities.text_form import describe_density

# A study's own axes, and the other names in its dataset and its tables.
TAKEN_NAMES = (*PARAMETER_KEYS, "t", "x", "steps", "reference", "metric", "rate")


def density_parameters(description: str | Mapping[str, Any]) -> dict[str, Any]:
    """The numeric ones, with a list as a tuple. In a mixture they are `shape_1` and so on."""
    found: dict[str, Any] = {}
    _visit(description, found.setdefault)
    return found


def at_point(description: str | Mapping[str, Any], point: Mapping[str, Any]) -> dict[str, Any]:
    """The description with the point's value in place of each list."""
    return _visit(description, lambda name, value: point[name] if type(value) is tuple else value)


def _visit(
    description: str | Mapping[str, Any], replace: Callable[[str, Any], Any]
) -> dict[str, Any]:
    """A copy in which each numeric parameter is `replace(axis name, checked value)`."""

    def copy(given: dict[str, Any], suffix: str) -> dict[str, Any]:
        density, parameters = find_kind(given)
        keys = {**density.keys_for(parameters), **({"weight": WEIGHT} if suffix else {})}
        check_names(parameters, keys)
        result = dict(given)
        for name, value in parameters.items():
            if _is_numeric(keys[name]):
                axis = f"density_{name}" if name + suffix in TAKEN_NAMES else name + suffix
                result[name] = replace(axis, value_or_axis(keys[name].type).convert(name, value))
            elif keys[name].type is COMPONENTS:
                result[name] = []
                for number, part in enumerate(COMPONENTS.convert(name, value), 1):
                    with located(f"{name}.{number}."):
                        result[name].append(copy(part, f"{suffix}_{number}"))
        return result

    whole = describe_density(description)
    with located("density."):
        return copy(whole, "")


def _is_numeric(key: Key) -> bool:
    return any(form.get("type") == "number" for form in key.type.schema.get("anyOf", ()))


def density_schema() -> dict[str, Any]:
    """The JSON Schema of a density in a config."""
    # Mixtures may hold mixtures, which a schema without references cannot follow to the end.
    component = _schema({"weight": WEIGHT}, component={"type": ["string", "object"]})
    return _schema({}, component)


def _schema(extra: Mapping[str, Key], component: Mapping[str, Any]) -> dict[str, Any]:
    def form(kind: Mapping[str, Any], keys: Mapping[str, Key]) -> dict[str, Any]:
        schema = object_schema({**keys, **extra})
        schema["required"].insert(0, "kind")
        schema["properties"]["kind"] = kind
        for name, key in {**keys, **extra}.items():
            if _is_numeric(key):
                schema["properties"][name].update(sequence(key.type).schema)
            elif key.type is COMPONENTS:
                schema["properties"][name]["items"] = component
        return schema

    forms = {kind: form({"const": kind}, density.keys) for kind, density in KINDS.items()}
    # The laws and their shape parameters vary with SciPy's version, so they are not listed.
    forms[ScipyLaw.kind]["additionalProperties"] = shape = sequence(real()).schema
    law = {"type": "string", "not": {"enum": list(KINDS)}, "description": "A law in scipy.stats."}
    unnamed = {name: key for name, key in ScipyLaw.keys.items() if name != "name"}
    by_name = form(law, unnamed) | {"additionalProperties": shape}
    text = {"type": "string", "description": "The text form, as in gamma:shape=1.5,scale=0.5."}
    return {"anyOf": [text, *forms.values(), by_name]}
