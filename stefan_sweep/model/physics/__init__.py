"""Problems that are stated in physical terms, and their conversion to the model's keys and back.

    base        `Physics`, which is all that the rest of the code sees of them. Start here.
    freezing    an undercooled liquid, in SI units
    neurons     integrate-and-fire neurons, in ms and mV

The engines have no units of their own, so they solve in the user's. They get only the model's keys,
and so do the cells' ids.
"""

from collections.abc import Container

from stefan_sweep.basics.errors import InputError
from stefan_sweep.model.physics.base import Measure, Physics
from stefan_sweep.model.physics.freezing import Freezing
from stefan_sweep.model.physics.neurons import Neurons

PHYSICS: dict[str, type[Physics]] = {each.kind: each for each in (Freezing, Neurons)}

__all__ = ["PHYSICS", "Freezing", "Measure", "Neurons", "Physics", "given_block"]


def given_block(keys: Container[str]) -> type[Physics] | None:
    """The kind of block that is among these keys, if any."""
    if len(given := [name for name in PHYSICS if name in keys]) > 1:
        raise InputError(f"{' and '.join(given)} each state the problem. Keep one.")
    return PHYSICS[given[0]] if given else None
