"""Paths as people write them in a config, where no shell expands ~ and $NAME for them."""

import os
import re
from collections.abc import Callable
from pathlib import Path

from stefan_sweep.basics.errors import InputError, warn
from stefan_sweep.inputs.values import shown, user_path

_VARIABLE = re.compile(r"\$(?:\$|([A-Za-z_]\w*)|\{([A-Za-z_]\w*)\})", re.ASCII)


def expanded_path(
    key: str,
    text: str | os.PathLike[str],
    folder: Path = Path(),
    is_there: Callable[[Path], bool] = os.path.lexists,
) -> Path:
    """Expand `~` and `$NAME` in a path, and take it relative to `folder`. `$$` is a plain `$`.

    If `is_there` finds something under the very name that was typed, that name is kept.
    """
    text = os.fspath(text)
    names = _variable_names(text)
    if _VARIABLE.search(text) and is_there(literal := folder / user_path(text)):
        if names and all(map(os.environ.get, names)):
            warn(
                f"{key} = {shown(text)} is taken as it is written, since {literal.absolute()} "
                f"exists. Move that to where ${names[0]} points, or write $$ for a plain $."
            )
        return literal
    return folder / user_path(expanded_text(key, text))


def expanded_text(key: str, text: str) -> str:
    """Expand `~` and `$NAME` in text that need not be a path, and so keeps its slashes."""
    for name in _variable_names(text):
        # An empty one would turn $SCRATCH/out into /out.
        if not os.environ.get(name):
            raise InputError(
                f"{key} = {shown(text)} needs the variable {name}, which is not set or is empty. "
                f"Set it, as in export {name}=..., or write $$ for a plain $."
            )
    text = _VARIABLE.sub(lambda m: os.environ[m[1] or m[2]] if m[1] or m[2] else "$", text)
    return os.path.expanduser(text)  # noqa: PTH111 (Path would merge double slashes)


def _variable_names(text: str) -> list[str]:
    return [bare or braced for bare, braced in _VARIABLE.findall(text) if bare or braced]
