"""The config: one YAML file of studies, checked in full before anything runs."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from stefan_sweep.basics.errors import InputError, located
from stefan_sweep.basics.process import check_file_name
from stefan_sweep.basics.resources import CONFIGS
from stefan_sweep.cluster.reading import cluster_schema, read_cluster
from stefan_sweep.cluster.settings import ClusterSettings
from stefan_sweep.engines.request import METHOD_KEYS
from stefan_sweep.inputs.values import (
    TEXT,
    Key,
    ValueType,
    mapping,
    object_schema,
    read_keys,
    shown,
    user_path,
)
from stefan_sweep.inputs.yaml_file import read_yaml
from stefan_sweep.model.physics import PHYSICS
from stefan_sweep.store.layout import RESERVED_NAMES, Layout, results_path
from stefan_sweep.study.cell import Cell
from stefan_sweep.study.checks import check_study
from stefan_sweep.study.keys import OPEN_KEYS, STUDY_KEYS
from stefan_sweep.study.size import check_cell_count, least_size
from stefan_sweep.study.study import Study

CONFIG_IN_FOLDER = "config.yaml"
_STUDY_NAME = r"\w(?:[\w .+-]{0,78}[\w+-])?"
_LONGEST_FILE_NAME = 255

_STUDY_SCHEMA = object_schema(OPEN_KEYS) | {
    # These may stand in for some of the required keys.
    "if": {
        "anyOf": [{"required": [key]} for key in ("cases", "sample", "groups", "reset", *PHYSICS)]
    },
    "else": {"required": [name for name, key in STUDY_KEYS.items() if key.required]},
}

CONFIG_KEYS = {
    "results": Key(TEXT, "The folder, relative to where the command is run. Default: results."),
    "studies": Key(
        ValueType(
            lambda key, value: mapping(key, value, "a name and, indented below it, its keys"),
            {
                "type": "object",
                "minProperties": 1,
                "additionalProperties": _STUDY_SCHEMA,
            },
        ),
        "The studies, by name. `stefan-sweep init DIR` writes an example.",
        required=True,
    ),
    "cluster": Key(
        ValueType(lambda key, value: mapping(key, value, "{kind: local}"), cluster_schema()),
        "Where the simulations run. Default: this machine.",
    ),
}


@dataclass(frozen=True)
class Config:
    """A checked config. `given` is its keys as they were typed, and `folder` is where it lies."""

    layout: Layout
    studies: dict[str, Study]
    cluster: ClusterSettings
    given: Mapping[str, Any]
    folder: Path

    @cached_property
    def cells(self) -> dict[str, Cell]:
        """Every cell once, under the name that the first study to need it gives it."""
        cells: dict[str, Cell] = {}
        for study in self.studies.values():
            cells |= {key: cell for key, cell in study.cells.items() if key not in cells}
        return cells


def config_path(text: str) -> Path:
    """The file that a user's word means: a path, a folder made by `init`, or a shipped config."""
    path = user_path(text)
    if os.path.isfile(path / CONFIG_IN_FOLDER):  # noqa: PTH113 (Path's raises on a long name)
        return path / CONFIG_IN_FOLDER
    for shipped in CONFIGS.glob("*.yaml"):
        if text in (shipped.stem, f"config/{shipped.name}") and not path.is_file():
            return shipped
    return path


def load_config(*paths: Path, overrides: Mapping[str, Any] | None = None) -> Config:
    """Read config files. Later ones, and last `overrides`, replace top-level keys whole."""
    given: dict[str, Any] = {}
    home = paths[0]
    for path in paths:
        if (content := read_yaml(path, CONFIG_KEYS)) is None:
            raise InputError(f"{path} is empty. `stefan-sweep init DIR` writes an example.")
        keys = mapping(str(path), content, "`studies:` and, below it, the studies")
        given |= keys
        home = path if "studies" in keys else home
    if overrides and "studies" in overrides:
        return read_config(given | dict(overrides), Path())
    with located(f"{home}: "):
        return read_config(given | dict(overrides or {}), home.parent)


def read_config(given: Mapping[str, Any], folder: Path) -> Config:
    """Check a config's keys. Paths of input files are relative to `folder`."""
    values = read_keys(given, CONFIG_KEYS)
    if not values["studies"]:
        raise InputError("studies is empty. Add a study.")
    typed = [keys for keys in values["studies"].values() if isinstance(keys, Mapping)]
    check_cell_count(sum(map(least_size, typed)))
    studies: dict[str, Study] = {}
    for name, keys in values["studies"].items():
        _check_name(str(name), studies)
        keys = mapping(f"studies.{name}", keys, "{density: ..., alpha: ..., ...}")
        with located(f"studies.{name}."):
            studies[str(name)] = Study(str(name), keys, folder)
    check_cell_count(sum(study.size for study in studies.values()))
    for study in studies.values():
        if study.repeats:
            with located(f"studies.{study.name}."):
                blocks = study.stored_count
            check_cell_count(blocks)
        with located(f"studies.{study.name}."):
            check_study(study)
            _check_beside(study, studies)
    block = values.get("cluster", {})
    if block.get("kind", "local") == "local":
        block = {"workers": max(s.values.get("workers", 1) for s in studies.values()), **block}
    with located("cluster."):
        cluster = read_cluster(block, folder)
    return Config(_layout(values.get("results", "results")), studies, cluster, given, folder)


def _check_name(name: str, earlier: Mapping[str, Study]) -> None:
    """Refuse a study's name that cannot be a folder of its own in the results folder."""
    if not re.fullmatch(_STUDY_NAME, name) or len(name.encode()) > _LONGEST_FILE_NAME:
        raise InputError(
            f"studies: the name {shown(name)} cannot be a folder inside the results folder. "
            "Use up to 80 letters, digits, spaces and _ . + -. Begin with a letter, a digit or _, "
            "and end with neither a point nor a space. Put other text in the key title."
        )
    check_file_name(name)
    # Some file systems do not tell upper from lower case.
    if name.casefold() in {*RESERVED_NAMES, *(other.casefold() for other in earlier)}:
        raise InputError(f"studies: the name {name} is taken in the results folder. Rename it.")


def _check_beside(study: Study, studies: Mapping[str, Study]) -> None:
    """Refuse `beside` unless it names other studies whose errors can be set beside this one's."""
    able = [name for name, other in studies.items() if other.has_rates and other is not study]
    for name in study.beside:
        if name not in able:
            raise InputError(
                f"beside = {shown(name)} is not another study with a reference. "
                f"Those here are: {', '.join(able) or 'none'}."
            )
        if varied := METHOD_KEYS.keys() & {*study.case_keys, *studies[name].case_keys}:
            raise InputError(
                f"beside compares methods, and the cases give {min(varied)}. Make it an axis."
            )


def _layout(results: str) -> Layout:
    """The layout of the results folder, whose path must be one that Snakemake can use."""
    root = results_path(results)
    if re.search(r"[{}\x00-\x1f]", str(root)):
        raise InputError(
            f"results = {shown(root)} has braces or control characters, which Snakemake "
            "cannot take in a path. Choose another name."
        )
    if any(len(part.encode()) > _LONGEST_FILE_NAME for part in root.parts):
        raise InputError(f"results = {shown(results)} is too long for a folder. Shorten it.")
    nearest = next(path for path in (root, *root.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise InputError(
            f"results = {results} cannot be a folder: {nearest} is a file or a broken link. "
            "Move it, or choose another name."
        )
    return Layout(root)
