"""Cells that differ from another only in their seed and their scenario.

Those two change no check, cost or correction. So a study builds one cell in full for each point of
its other axes, and needs little more than an id for each of the rest.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import islice, product

from stefan_sweep.engines.request import PARAMETER_KEYS
from stefan_sweep.model.simulation import Simulation
from stefan_sweep.study.cell import Cell, as_json, identity, text_digest

# No user's text holds this character.
_BLANK = "\0"


class Redraw(Cell):
    """A cell like `original`, with other random numbers. It makes its simulation when asked."""

    def __init__(self, original: Cell, draw: tuple[tuple[str, int], ...], cell_id: str) -> None:
        self.original, self.draw, self.id = original, draw, cell_id
        self.workers, self.chunk_size = original.workers, original.chunk_size
        self.estimates_noise = original.estimates_noise

    @cached_property
    def simulation(self) -> Simulation:  # type: ignore[override]
        like, draw = self.original.simulation, dict(self.draw)
        seed = None if like.seed is None else draw.get("seed", like.seed)
        problem = like.problem.in_scenario(draw.get("scenario", like.problem.scenario))
        return replace(like, seed=seed, problem=problem)

    @cached_property
    def name(self) -> str:  # type: ignore[override]
        name = self.original.name
        for axis, value in self.draw:
            name = re.sub(rf"(?<=[/,]{axis}=)\d+", str(value), name)
        return name


def with_redraws(first: Cell, axes: Mapping[str, Sequence[int]]) -> list[Cell]:
    """The cells at all points of these random axes in C order, given the one at the first point.

    Each id is `digest(identity(simulation))`, whose text is written once and then filled in.
    """
    if all(len(values) == 1 for values in axes.values()):
        return [first]
    simulation, entries = first.simulation, []
    matters = {
        "scenario": simulation.problem.has_common_noise,
        "seed": simulation.seed is not None,
    }
    form = as_json(identity(simulation) | dict.fromkeys(axes, _BLANK)).replace("%", "%%")
    for axis, values in axes.items():  # they are in alphabetical order, as are the blanks
        form = form.replace(f', "{axis}": {as_json(_BLANK)}', "%s")
        is_stated = PARAMETER_KEYS[axis].is_stated
        entries.append(
            [f', "{axis}": {v}' if matters[axis] and is_stated(v) else "" for v in values]
        )
    draws = product(*([(axis, value) for value in values] for axis, values in axes.items()))
    later = islice(zip(draws, product(*entries), strict=True), 1, None)
    return [first, *(Redraw(first, draw, text_digest(form % filling)) for draw, filling in later)]
