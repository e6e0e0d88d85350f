"""YAML files, read with every scalar left as it was typed.

YAML guesses types, and guesses wrong: `1:00:00` is 3600, `010` is 8, `no` is False and `1e-4`
is text. Here the declared type of each key decides instead.
"""

from collections.abc import Collection, Set
from itertools import pairwise
from pathlib import Path
from typing import Any

import yaml

from stefan_sweep.basics.errors import InputError, located
from stefan_sweep.inputs.lists import InlineList
from stefan_sweep.inputs.text import read_text
from stefan_sweep.inputs.values import shown, suggestion

LIMIT_BYTES = 10_000_000
MOST_VALUES = 1_000_000
DEEPEST_NESTING = 50

STANDARD_TAG = "tag:yaml.org,2002:"
PLAIN_TAGS = {
    STANDARD_TAG + name
    for name in ("map", "seq", "str", "int", "float", "bool", "null", "timestamp", "merge", "value")
}
# The remedy for a syntax error, by words in PyYAML's message. The first that fits is given.
REMEDIES = {
    "'\\t'": "Use spaces, not tabs.",
    "'`'": "Delete the ``` lines that came with the text.",
    "mapping values are not allowed": (
        "Check the indentation here and the colon on the line above, "
        "and put quotes around a value that contains ': '."
    ),
    "could not find expected ':'": "Write each setting as `key: value`, with the space.",
    "escape": "Put a value with backslashes in single quotes.",
    "undefined alias": "Define it above with &name, or put quotes around a value starting with *.",
    "single document": "Keep one document in the file: remove the `---` line.",
    "quoted scalar": "Close the quotes.",
    "flow": "Close each [ and {, and put commas between the entries.",
    "block": "Indent the keys of one level alike.",
}
# Text pasted from a web page or a word processor brings these in place of spaces.
LOOKALIKE_SPACES = str.maketrans({"\u00a0": " ", "\u202f": " ", "\u200b": None})


def read_yaml(path: str | Path, known_keys: Collection[str] = ()) -> Any:
    """Read a file as dicts, lists and strings. Only an empty value, `null` and `~` become None.

    If the `known_keys` of the top level are given, any other key there that only holds anchors is
    left out. So a config can define its anchors under a key of its own.
    """
    text = read_text(path, LIMIT_BYTES).translate(LOOKALIKE_SPACES)
    # PyYAML refuses a tab even at the end of a line, where nobody can see it.
    text = "\n".join(line.rstrip(" \t") for line in text.split("\n"))
    with located(f"{path}, "):
        root, anchored = _compose(text)
        content: Any = None if root is None else _PlainData(text).value(root, depth=0)
    if known_keys and isinstance(root, yaml.MappingNode):
        for key, entry in root.value:
            # A misspelt `cluster` must not vanish because it has an anchor.
            if _holds_only_anchors(entry, anchored) and not suggestion(key.value, known_keys):
                content.pop(key.value, None)
    return content


def inline_yaml(key: str, value: Any) -> Any:
    """Read text that begins with [ or {, as a flag gives it. Return any other value as it is."""
    if not (isinstance(value, str) and value.lstrip().startswith(("[", "{"))):
        return value
    with located(f"{key}, "):
        root, _ = _compose(value)
        return root and _PlainData(value).value(root, depth=0)


def _holds_only_anchors(node: yaml.Node, anchored: Set[yaml.Node]) -> bool:
    """Tell whether a node has an anchor, or is a collection of nodes that pass this test."""
    if node in anchored or not isinstance(node, yaml.CollectionNode):
        return node in anchored
    is_mapping = isinstance(node, yaml.MappingNode)
    entries = [entry for _, entry in node.value] if is_mapping else node.value
    return bool(entries) and all(_holds_only_anchors(entry, anchored) for entry in entries)


def _compose(text: str) -> tuple[yaml.Node | None, set[yaml.Node]]:
    """Parse the text into PyYAML's nodes. Return the root, and the nodes that have an anchor."""
    try:
        loader = yaml.SafeLoader(text)
        anchors = loader.anchors  # the loader fills this, and lets go of it at the document's end
        return loader.get_single_node(), set(anchors.values())
    except yaml.MarkedYAMLError as error:
        raise InputError(_syntax_message(error)) from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise InputError(
            f"line {line}: the character U+{error.character:04X} is not allowed. "
            "Remove it, or save the file as UTF-8."
        ) from None
    except RecursionError:
        raise InputError("line 1: the brackets are nested too deeply. Remove some.") from None


def _syntax_message(error: yaml.MarkedYAMLError) -> str:
    line = error.problem_mark.line + 1 if error.problem_mark else 1
    cause = str(error.problem)
    if error.context:
        start = error.context_mark.line + 1 if error.context_mark else line
        cause = f"{error.context}{f' from line {start}' if start != line else ''}, {cause}"
    remedies = (remedy for symptom, remedy in REMEDIES.items() if symptom in cause)
    remedy = next(remedies, "Put quotes around a value that has special characters.")
    return f"line {line}: this is not valid YAML ({cause}). {remedy}"


def _error(node: yaml.Node, message: str) -> InputError:
    return InputError(f"line {node.start_mark.line + 1}: {message}")


class _PlainData:
    """Turns PyYAML's nodes into plain data.

    Each alias gets its own copy. Aliases of aliases grow exponentially, so the values are counted.
    """

    def __init__(self, text: str) -> None:
        self.text, self.values = text, 0

    def value(self, node: yaml.Node, depth: int) -> Any:
        self.values += 1
        if self.values > MOST_VALUES:
            cause = f"the file expands to more than {MOST_VALUES:,} values"
            raise _error(node, f"{cause}. Use fewer aliases.")
        if depth > DEEPEST_NESTING:
            raise _error(node, "this contains itself, or is nested too deeply. Write it out.")
        if node.tag not in PLAIN_TAGS:
            tag = node.tag.replace(STANDARD_TAG, "!!")
            raise _error(node, f"the tag {shown(tag)} is not supported. Write a plain value.")
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, depth + 1)
        if isinstance(node, yaml.SequenceNode):
            entries = [self.value(entry, depth + 1) for entry in node.value]
            return InlineList.of(entries, self._gaps(node)) if node.flow_style else entries
        return None if node.tag == STANDARD_TAG + "null" else node.value

    def _gaps(self, node: yaml.SequenceNode) -> list[str]:
        """Return the texts between the entries of a list in brackets.

        An alias has the position of its anchor. So its gaps are unknown, and count as line ends.
        """
        spans = ((a.end_mark.index, b.start_mark.index) for a, b in pairwise(node.value))
        return [self.text[start : min(end, start + 80)] or "\n" for start, end in spans]

    def _mapping(self, node: yaml.MappingNode, depth: int) -> dict[str, Any]:
        """Convert a mapping. Its own keys beat merged ones, and an earlier merge a later one."""
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        lines: dict[str, int] = {}
        for key, entry in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise _error(key, "a key is a list or a set of keys. Use a plain name.")
            if key.value in lines:
                cause = f"{shown(key.value)} is a duplicate key: it is on line {lines[key.value]}"
                raise _error(key, f"{cause} too. Keep one of them.")
            lines[key.value] = key.start_mark.line + 1
            value = self.value(entry, depth)
            if key.tag != STANDARD_TAG + "merge":
                own[key.value] = value
                continue
            for source in value if isinstance(value, list) else [value]:
                if not isinstance(source, dict):
                    raise _error(key, "<< can merge only sets of keys. Write it as <<: *name.")
                merged |= {name: item for name, item in source.items() if name not in merged}
        return merged | own
