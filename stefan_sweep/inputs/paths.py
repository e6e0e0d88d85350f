"""Paths as people write them in a config, where no shell expands ~ and $NAME for them."""

import os
import re
import warnings
from collections.abc import Callable
from pathlib import Path

from stefan_sweep.basics.errors import InputError, StefanSweepWarning
from stefan_sweep.inputs.values import shown, user_path

_VARIABLE = re.compile(r"\$(?:\$|([A-Za-z_]\w*)|\{([A-Za-z_]\w*)\})", re.ASCII)


def expanded_path(
    key: str,
    text: str | os.PathLike[str],
    folder: Path = Path(),
    is_there: Callable[[Path], bool] = os.path.lexists,
) -> Path:
    """Relative to `folder`. What is there under the very name that was typed comes first."""
    text = os.fspath(text)
    names = _names(text)
    if _VARIABLE.search(text) and is_there(literal := folder / user_path(text)):
        if names and all(map(os.environ.get, names)):
            warnings.warn(
                f"{key} = {shown(text)} is taken as it is written, since {literal.absolute()} "
                f"exists. Move that to where ${names[0]} points, or write $$ for a plain $.",
                StefanSweepWarning,
                stacklevel=2,
            )
        return literal
    return folder / user_path(expanded_text(key, text))


def expanded_text(key: str, text: str) -> str:
    """For a word that need not be a path, and so keeps its slashes as they are."""
    for name in _names(text):
        # An empty one would turn $SCRATCH/out into /out.
        if not os.environ.get(name):
            raise InputError(
                f"{key} = {shown(text)} needs the variable {name}, which is not set or is empty. "
                f"Set it, as in export {name}=..., or write $$ for a plain $."
            )
    return os.path.expanduser(_VARIABLE.sub(_value, text))  # noqa: PTH111 (Path's joins slashes)


def _names(text: str) -> list[str]:
    return [bare or braced for bare, braced in _VARIABLE.findall(text) if bare or braced]


def _value(variable: re.Match[str]) -> str:
    return os.environ[name] if (name := variable[1] or variable[2]) else "$"
