"""The key of a study that is searched for, as in `drift: {threshold: [0, 2]}`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from stefan_sweep.basics.errors import InputError, located
from stefan_sweep.inputs.values import ValueType, object_schema, read_keys
from stefan_sweep.model.numbers import MODEL_NUMBERS, name_of_density_number
from stefan_sweep.model.physics import PHYSICS
from stefan_sweep.model.search import THRESHOLD, THRESHOLD_KEYS, Search

_SCHEMA = object_schema(THRESHOLD_KEYS)


def split_search(given: Mapping[str, Any]) -> tuple[dict[str, Any], Search | None]:
    """Return a study's keys with the searched one at its interval's lower end, and its search."""
    searches: list[Search] = []

    def plain(key: str, name: str, value: Any) -> Any:
        if not (isinstance(value, Mapping) and value.keys() & THRESHOLD_KEYS):
            return value
        with located(f"{key}."):
            own = read_keys(value, THRESHOLD_KEYS)
        low, high = own[THRESHOLD]
        searches.append(Search(name, low, high, own.get("final_loss")))
        return low

    def plain_density(density: Any, suffix: str) -> Any:
        if not isinstance(density, Mapping):
            return density
        own = {k: plain(k, name_of_density_number(f"{k}{suffix}"), v) for k, v in density.items()}
        if isinstance(parts := own.get("components"), list):
            own["components"] = [plain_density(v, f"{suffix}_{k}") for k, v in enumerate(parts, 1)]
        return own

    values = {k: plain(k, k, v) if k in MODEL_NUMBERS else v for k, v in given.items()}
    if "density" in values:
        with located("density."):
            values["density"] = plain_density(values["density"], "")
    for kind in (kind for kind in PHYSICS if isinstance(values.get(kind), Mapping)):
        with located(f"{kind}."):
            values[kind] = {key: plain(key, key, value) for key, value in values[kind].items()}
    if len(searches) > 1:
        names = " and ".join(search.key for search in searches)
        raise InputError(f"{names} each ask for a threshold. Keep one, and give the others values.")
    return values, next(iter(searches), None)


def or_threshold(number: ValueType) -> ValueType:
    """The type with a schema that also allows a search. `split_search` takes that out first."""
    return replace(number, schema={"anyOf": [*number.schema["anyOf"], _SCHEMA]})
