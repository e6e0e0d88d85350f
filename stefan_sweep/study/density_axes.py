"""The densities of a study: one whose numbers may be axes, or several that are known by name."""

import math
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

from stefan_sweep.basics.errors import InputError, located
from stefan_sweep.engines.request import PARAMETER_KEYS
from stefan_sweep.inputs.lists import is_list, number_kind, sequence, value_or_axis
from stefan_sweep.inputs.values import Key, ValueType, check_names, object_schema
from stefan_sweep.model.densities import Density, make_density
from stefan_sweep.model.densities.from_files import LISTED_POINTS, POINTS
from stefan_sweep.model.densities.from_python import is_python_density
from stefan_sweep.model.densities.kinds import KINDS, depends_on_alpha, find_kind
from stefan_sweep.model.densities.mixture import COMPONENTS, WEIGHT
from stefan_sweep.model.densities.scipy_law import SHAPE, ScipyLaw
from stefan_sweep.model.densities.text_form import as_text, describe_density
from stefan_sweep.model.numbers import name_of_density_number
from stefan_sweep.model.problem import SEVERAL
from stefan_sweep.study.thresholds import or_threshold

Description = dict[str, Any]


@dataclass(frozen=True)
class _Slot:
    """A blank in a density's description, which the value on this axis fills in."""

    axis: str


class Densities:
    """Reads the densities of a study, and makes the one for each run.

    A *description* is a density's keys as plain data. A study either has one, whose numbers are
    `settings` that may be axes, or has several, which are an axis by their names.
    In a mixture the numbers are called `shape_1` and so on.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.settings: dict[str, Any] = {}
        self._forms: dict[str, Description] = {}
        self._names: dict[str, str] = {}
        self._made: dict[tuple[Any, ...], Density] = {}

    def read(self, given: Any, of_cases: Mapping[str, Any] | None) -> dict[str, Any]:
        """Take the value of a key `density`, and return the labels that it adds to a study.

        `of_cases` is as for `share`. It is None if the cases give whole densities.
        """
        if isinstance(given, dict) and of_cases is not None:
            self.share(given, of_cases)
            for name, values in self.settings.items():
                if type(values) is tuple and math.inf in values:  # no figure could place it
                    raise InputError(
                        f"density.{name} has inf in a list. List whole densities instead, as in "
                        '["truncnorm:a=0,b=2", "truncnorm:a=0,b=inf"].'
                    )
            return dict(self.settings)
        entries = [] if given is None else [given] if isinstance(given, dict) else given
        names = [name for entry in entries for name in self.add(entry)]
        if repeated := [name for k, name in enumerate(names) if name in names[:k]]:
            raise InputError(f"density lists {repeated[0]} more than once. Keep one.")
        is_one = isinstance(given, dict) and len(names) == 1
        return {"density": names[0] if is_one else tuple(names)} if names else {}

    def share(self, description: Description, of_cases: Mapping[str, Any]) -> None:
        """Take one description for all runs. The cases may give the numbers that it lacks."""
        own = _top_parameters(description)
        lacking = {own[k]: v for k, v in of_cases.items() if k in own and own[k] not in description}

        def note(axis: str, value: Any) -> _Slot:
            if axis not in own or own[axis] not in lacking:
                self.settings[axis] = value
            return _Slot(axis)

        self._forms[""] = _visit(description | lacking, note)

    def add(self, description: Description) -> tuple[str, ...]:
        """Take one of several descriptions. Returns its names: several, if it has lists."""
        if (typed := repr(description)) in self._names:
            return (self._names[typed],)
        inner = Densities(self.folder)
        inner.share(description, {})
        axes = {k: v if type(v) is tuple else (v,) for k, v in inner.settings.items()}
        names = []
        for values in product(*axes.values()):
            plain = _filled(inner._forms[""], dict(zip(axes, values, strict=True)))
            names.append(as_text(plain))
            self._forms[names[-1]] = plain
        if len(names) == 1:
            self._names[typed] = names[0]
        return tuple(names)

    @property
    def kind(self) -> str:
        return self._forms[""]["kind"] if "" in self._forms else SEVERAL

    def at(self, values: Mapping[str, Any]) -> Density:
        """The density of one run. `values` has its alpha, and its value of each setting."""
        form = self._forms[name := values.get("density", "")]
        numbers = [(k, v) for k, v in values.items() if k not in PARAMETER_KEYS]
        key = (name, *numbers, depends_on_alpha(form) and values["alpha"])
        if key not in self._made:
            self._made[key] = make_density(_filled(form, values), values["alpha"], self.folder)
        return self._made[key]


def parameter_names(given: Any) -> list[str]:
    """The names of this density's parameters, which the cases of its study may give."""
    if not isinstance(given, Mapping):
        return []
    found = Densities(Path())
    with suppress(InputError):  # it may lack some, and is refused later if the cases do too
        found.share(dict(given), {})
    return [*found.settings, *_top_parameters(given)]


def _top_parameters(description: Mapping[str, Any]) -> dict[str, str]:
    """The numeric keys of the description's kind, by the names of their axes."""
    with located("density."):
        density, parameters = find_kind(description)
        keys = density.keys_for(parameters)
    return {name_of_density_number(name): name for name, key in keys.items() if _is_numeric(key)}


def _filled(form: Description, values: Mapping[str, Any]) -> Description:
    """The description with each blank filled in from `values`."""
    filled = {k: values[v.axis] if isinstance(v, _Slot) else v for k, v in form.items()}
    if "components" in form:
        filled["components"] = [_filled(part, values) for part in form["components"]]
    return filled


def _visit(description: Description, replace: Callable[[str, Any], Any]) -> Description:
    """A copy of a description, with `replace(axis, checked value)` for each numeric parameter."""

    def copy(given: Description, suffix: str) -> Description:
        density, parameters = find_kind(given)
        keys = {**density.keys_for(parameters), **({"weight": WEIGHT} if suffix else {})}
        check_names(parameters, keys)
        result = dict(given)
        for name, value in parameters.items():
            if _is_numeric(keys[name]):
                checked = value_or_axis(keys[name].type).convert(name, value)
                result[name] = replace(name_of_density_number(name + suffix), checked)
            elif keys[name].type is COMPONENTS:
                result[name] = []
                for number, part in enumerate(COMPONENTS.convert(name, value), 1):
                    with located(f"{name}.{number}."):
                        result[name].append(copy(part, f"{suffix}_{number}"))
            elif keys[name].type is POINTS:
                result[name] = keys[name].type.convert(name, value).tolist()
        return result

    with located("density."):
        return copy(description, "")


def _is_numeric(key: Key) -> bool:
    return number_kind(key.type) == "number"


def _described(key: str, value: Any) -> Description | tuple[Description, ...]:
    """Read a study's key `density` as one description, or as a tuple of several."""
    if is_python_density(value) or not is_list(value):
        return describe_density(value, key)
    entries: Iterable[Any] = value
    if not (found := [describe_density(v, f"{key}.{k}") for k, v in enumerate(entries, 1)]):
        raise InputError(f"{key} = [] is empty. Give at least one density.")
    return tuple(found)


def _density_schema() -> dict[str, Any]:
    # Mixtures may hold mixtures. Only the first level of them is checked.
    loose = {"type": ["string", "object"]}
    one = _schema({}, _schema({"weight": WEIGHT}, component=loose))
    return {"anyOf": [*one["anyOf"], {"type": "array", "minItems": 1, "items": loose}]}


def _schema(extra: Mapping[str, Key], component: Mapping[str, Any]) -> dict[str, Any]:
    """The schema of a density of any kind, with `extra` keys and with such components."""

    def form(kind: Mapping[str, Any], keys: Mapping[str, Key]) -> dict[str, Any]:
        schema = object_schema({**keys, **extra})
        schema["required"].insert(0, "kind")
        schema["properties"]["kind"] = kind
        for name, key in {**keys, **extra}.items():
            if _is_numeric(key):
                schema["properties"][name].update(or_threshold(sequence(key.type)).schema)
            elif key.type is COMPONENTS:
                schema["properties"][name]["items"] = component
        return schema

    forms = {kind: form({"const": kind}, density.keys) for kind, density in KINDS.items()}
    # The laws and their shape parameters vary with SciPy's version, so they are not listed.
    forms[ScipyLaw.kind]["additionalProperties"] = shape = or_threshold(sequence(SHAPE)).schema
    law = {"type": "string", "not": {"enum": list(KINDS)}, "description": "A law in scipy.stats."}
    unnamed = {name: key for name, key in ScipyLaw.keys.items() if name != "name"}
    by_name = form(law, unnamed) | {"additionalProperties": shape}
    text = {"type": "string", "description": "The text form, as in gamma:shape=1.5,scale=0.5."}
    return {"anyOf": [text, *forms.values(), form({"const": "table"}, LISTED_POINTS), by_name]}


DENSITIES = ValueType(_described, _density_schema())
