"""Telling the reader of an earlier release's dataset that some of its cells were wrong."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from stefan_sweep.basics.errors import InputError


def correction_notice(attributes: Mapping[str, Any]) -> str:
    """A message on the cells that a dataset's release got wrong, or "" if there are none.

    It is also "" if the stored config cannot be read, as when its density's file is not found.
    """
    if "structure" in attributes:  # later releases write it
        return ""
    from stefan_sweep.engines.corrections import is_corrected
    from stefan_sweep.study.study import Study

    release, numerics = ("1.1.0", 2) if "checksums" in attributes else ("1.0.0", 1)
    wrong = 0
    with suppress(InputError), warnings.catch_warnings(action="ignore"):
        study = Study("", yaml.load(attributes["config"], yaml.BaseLoader), Path())
        wrong = sum(is_corrected(cell.simulation, numerics) for cell in study.cells.values())
    return bool(wrong) * (
        f"{attributes['study']} has numbers of release {release} that have since been corrected, "
        f"in {wrong:,} of its cells. Run the sweep, which simulates just those again."
    )
