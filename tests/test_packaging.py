import ast
import sys
import tomllib
from collections import Counter
from importlib.metadata import packages_distributions

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from stefan_sweep.basics.resources import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
PACKAGES = PROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
NODES = [
    node
    for package in PACKAGES
    for path in (ROOT / package).rglob("*.py")
    for node in ast.walk(ast.parse(path.read_text()))
]


def test_every_package_that_is_imported_is_declared():
    names = [node.module for node in NODES if isinstance(node, ast.ImportFrom)]
    names += [alias.name for node in NODES if isinstance(node, ast.Import) for alias in node.names]
    modules = {name.partition(".")[0] for name in names} - sys.stdlib_module_names - {*PACKAGES}
    owners = packages_distributions()
    imported = {canonicalize_name(owners[module][0]) for module in modules}
    declared = {Requirement(line).name for line in PROJECT["project"]["dependencies"]}
    assert "llvmlite" in imported
    assert imported <= declared


def test_no_name_stands_for_two_classes():
    counts = Counter(node.name for node in NODES if isinstance(node, ast.ClassDef))
    assert [name for name, count in counts.items() if count > 1] == []
