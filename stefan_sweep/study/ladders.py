"""Cells that are simulated together, since they are meshes of one run. Each is stored by itself."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property

from stefan_sweep.engines import costs
from stefan_sweep.engines.nested_meshes import is_worth_nesting, shared_paths
from stefan_sweep.study.cell import Cell


@dataclass(frozen=True, eq=False)
class Rungs:
    """The cells of one ladder, finest first, or any one cell."""

    cells: tuple[Cell, ...]

    @cached_property
    def seconds(self) -> float:
        total = sum(cell.seconds for cell in self.cells)
        return total - sum(
            0.45 * costs.of_particles(cell.simulation).seconds for cell in self.cells[1:]
        )

    @cached_property
    def memory(self) -> float:
        first, *others = self.cells
        return first.memory + sum(costs.as_coarser_mesh(cell.simulation).memory for cell in others)


def in_ladders(cells: Iterable[Cell]) -> list[Rungs]:
    families: dict[Hashable, list[Cell]] = {}
    for cell in cells:
        kin = shared_paths(cell.simulation) if cell.workers == 1 else None
        families.setdefault((kin, cell.study, cell.chunk_size) if kin else cell, []).append(cell)
    ladders: list[list[Cell]] = []
    for members in families.values():
        members.sort(key=lambda cell: -(cell.simulation.n or 0))
        ladders.append(members[:1])
        for cell in members[1:]:
            if not is_worth_nesting([rung.simulation for rung in ladders[-1]], cell.simulation):
                ladders.append([])
            ladders[-1].append(cell)
    return [Rungs(tuple(ladder)) for ladder in ladders]
