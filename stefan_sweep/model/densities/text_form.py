"""Densities written on one line, as in `gamma:shape=2,scale=0.5`."""

import hashlib
import re
from collections.abc import Mapping
from typing import Any

from stefan_sweep.basics.errors import InputError
from stefan_sweep.inputs.lists import InlineList
from stefan_sweep.inputs.values import label, mapping, shown
from stefan_sweep.model.densities.from_python import describe_python, is_python_density

NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
WEIGHTED = re.compile(rf"\s*({NUMBER})\s*\*(.*)", re.DOTALL)
# A plus joins two components only before `weight*kind` or `kind:key=`, so that 1e+3 and a+b.csv
# stay whole.
PLUS = rf"(?<![\d.][eE])\+(?=\s*(?:{NUMBER}\s*\*\s*[A-Za-z]|[A-Za-z]\w*:\s*\w+\s*=))"
# A value in quotes or brackets, within which nothing separates.
ENCLOSED = r"""=\s*(?:"[^"]*"|'[^']*'|\[[^\]]*\])"""
ASSIGNMENT = re.compile(r"\s*([A-Za-z_]\w*)\s*=(.*)", re.DOTALL)


def describe_density(description: Any, key: str = "density") -> dict[str, Any]:
    """Turn a density in any form into its description, whose values are not yet checked.

    `gamma:shape=2` becomes {kind: gamma, shape: "2"}. Errors call the density `key`.
    """
    if is_python_density(description):
        return describe_python(key, description)
    if not isinstance(description, str):
        return dict(mapping(key, description, "{kind: gamma, shape: 1.5, scale: 0.5}"))
    terms = _split(description, PLUS)
    if len(terms) > 1:
        return {"kind": "mixture", "components": [_describe_term(key, term) for term in terms]}
    return _describe_term(key, description)


def as_text(description: Mapping[str, Any]) -> str:
    """Write a description on one line, to name it in tables and figures.

    The line is the text form, except that listed points are shortened to a digest, and a mixture
    within a mixture gets brackets.
    """
    if description["kind"] == "mixture":
        parts = [describe_density(part) for part in description["components"]]
        return "+".join(f"({as_text(p)})" if p["kind"] == "mixture" else as_text(p) for p in parts)
    keys = {name: value for name, value in description.items() if name not in ("kind", "weight")}
    if description["kind"] == "table" and "x" in keys:
        points = [[float(each) for each in keys.get(name, ())] for name in ("x", "density")]
        keys = {
            "points": len(points[0]),
            "id": hashlib.sha256(str(points).encode()).hexdigest()[:6],
        }
    weight = f"{label(description['weight'])}*" if "weight" in description else ""
    settings = ",".join(f"{name}={label(value)}" for name, value in keys.items())
    return f"{weight}{description['kind']}{':' * bool(settings)}{settings}"


def _split(text: str, separator: str) -> list[str]:
    """Split text at the matches of a pattern that stand outside quotes and brackets."""
    pieces, start = [], 0
    for match in re.finditer(rf"{ENCLOSED}|({separator})", text):
        if match[1]:
            pieces.append(text[start : match.start()])
            start = match.end()
    return [*pieces, text[start:]]


def _describe_term(key: str, text: str) -> dict[str, Any]:
    """Describe one density of the form `weight*kind:key=value,key=value`."""
    weighted = WEIGHTED.fullmatch(text)
    kind, _, rest = (weighted[2] if weighted else text).partition(":")
    given = {"kind": kind} | ({"weight": weighted[1]} if weighted else {})
    name = None
    for piece in filter(str.strip, _split(rest, ",")):
        if assignment := ASSIGNMENT.fullmatch(piece):
            name, value = assignment.groups()
            if name in given:
                raise InputError(
                    f"{key}.{name} is given twice, as {shown(given[name])} and {shown(value)}. "
                    "Keep one."
                )
            given[name] = value
        elif name == "path":
            given[name] += f",{piece}"
        else:
            raise InputError(
                f"{key} = {shown(text)} has {shown(piece.strip())} where key=value belongs. Write "
                "it as in gamma:shape=1.5,scale=0.5 or table:path=FILE, with decimal points."
            )
    return {name: _unquoted(name, value.strip()) for name, value in given.items()}


def _unquoted(name: str, text: str) -> str | list[str]:
    """Return a key's value without its quotes, or as a list if it is in brackets."""
    if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"":
        return text[1:-1]
    if text.startswith("[") and text.endswith("]") and name != "path":
        pieces = re.split(r"(\s*,[\s,]*)", text[1:-1].strip(" \t\n,"))
        return InlineList.of(filter(None, pieces[::2]), pieces[1::2])
    return text


def inline_file_keys(key: str, given: Any) -> Any:
    """Read a file's keys from text such as `path=FILE,sheet=2`. Return any other value as it is."""
    if not (isinstance(given, str) and re.match(r"\s*path\s*=", given)):
        return given
    return {k: v for k, v in describe_density(f"file:{given}", key).items() if k != "kind"}
