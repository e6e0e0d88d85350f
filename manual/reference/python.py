"""The public names, from their signatures and docstrings."""

import inspect
import textwrap
from collections.abc import Callable
from operator import attrgetter
from typing import Any

from docstring_parser import DocstringStyle, parse

import stefan_sweep
from manual.reference.markdown import code, document, names, prose, table

GROUPS = {
    "One problem": ["Problem", "simulate", "estimate", "limit", "steady_rates"],
    "In physical units": ["Problem.freezing", "Problem.neurons"],
    "Fits and thresholds": ["calibrate", "threshold", "critical_alpha"],
    "Errors and rates": ["sup_distance", "m1_distance", "fit_rate"],
    "Sweeps": ["run", "open_study", "open_results"],
}
CONSTANTS = {
    "SNAKEFILE": "The workflow's path, for [use as a module](../architecture.md#use-as-a-module).",
    "__version__": "The release, as text.",
}


def page() -> str:
    blocks = [
        "# Python",
        "These names of `stefan_sweep` are its public interface. All its modules are private.\n"
        "[The model](../model.md) explains the symbols, and [querying](../querying.md#variables) "
        "the variables.",
    ]
    for title, members in GROUPS.items():
        blocks += [f"## {title}", *(block for name in members for block in _entry(name))]
    others = [name for name in stefan_sweep.__all__ if not any(name in g for g in GROUPS.values())]
    rows = ([names([name]), CONSTANTS.get(name) or _failure(name)] for name in others)
    return document(*blocks, "## Other names", table(["Name", "Meaning"], rows))


def _entry(name: str) -> list[str]:
    member = attrgetter(name)(stefan_sweep)
    told = parse(inspect.getdoc(member) or "", DocstringStyle.NUMPYDOC)
    rows = ([names(p.arg_name.split(", ")), prose(p.description or "")] for p in told.params)
    result = told.returns
    return [
        f"### {name}",
        code(_call(name, member), "text"),
        f"{told.short_description}\n\n{told.long_description or ''}".strip(),
        table(["Parameter", "Meaning"], rows),
        f"**Returns** `{result.type_name}`. {prose(result.description or '')}" if result else "",
        *_example(inspect.getdoc(member) or ""),
    ]


def _call(name: str, member: Callable[..., Any]) -> str:
    signature = inspect.signature(member)
    bare = [each.replace(annotation=each.empty) for each in signature.parameters.values()]
    call = f"{name}{signature.replace(parameters=bare, return_annotation=signature.empty)}"
    return textwrap.fill(call, 76, subsequent_indent=" " * (len(name) + 1))


def _example(docstring: str) -> list[str]:
    lead, prompt, rest = docstring.partition("Examples\n--------\n")[2].partition(">>>")
    return [lead.strip(), code(prompt + rest, "pycon")]


def _failure(name: str) -> str:
    kind = getattr(stefan_sweep, name)
    bases = " and ".join(f"`{base.__name__}`" for base in kind.__bases__)
    return f"{prose(kind.__doc__)} It derives from {bases}."
