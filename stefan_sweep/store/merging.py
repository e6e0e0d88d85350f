"""Bringing the cells of other results folders into one. The others are only read."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

from stefan_sweep.store.packs import Store, StoredCell, unpack


@dataclass
class Merged:
    """How many of one source's cells were added or already present, and the others' faults."""

    source: Store
    added: int = 0
    present: int = 0
    faults: list[str] = field(default_factory=list)


def merge_cells(
    sources: Sequence[Store],
    into: Store,
    fault_of: Callable[[str, StoredCell], str | None],
    agree: Callable[[StoredCell, StoredCell], bool],
    before_writing: Callable[[], None],
) -> list[Merged]:
    """Copy each source's cells into a store that lacks them, and report on each source.

    `fault_of` says what is wrong with a cell of some id, if anything. Such a cell is left out, and
    so is one that does not `agree` with a sound copy in another folder. `before_writing` is called
    before each pack is written, and may refuse it.
    """
    tallies, cells_in = [Merged(source) for source in sources], lru_cache(maxsize=8)(unpack)
    holders: defaultdict[str, list[Store]] = defaultdict(list)
    for store in (into, *sources):
        for cell_id in store.packs:
            holders[cell_id].append(store)

    def fault(cell_id: str, cell: StoredCell, source: Store) -> str | None:
        if found := fault_of(cell_id, cell):
            return found
        for other in holders[cell_id]:
            copy = cell if other is source else cells_in(other.packs[cell_id])[cell_id]
            if copy is not cell and not fault_of(cell_id, copy) and not agree(cell, copy):
                return f"has other numbers in {other.layout.root}"
        return None

    for tally in tallies:
        source = tally.source
        tally.faults += [f"{path} is damaged" for path in source.damaged]
        for path in dict.fromkeys(source.packs.values()):
            new = {}
            for cell_id, cell in _current(source, path, cells_in(path)).items():
                if found := fault(cell_id, cell, source):
                    tally.faults.append(f"{cell.record['name']} in {source.layout.root} {found}")
                elif cell_id in into:
                    tally.present += 1
                else:
                    new[cell_id] = cell
            if new:
                before_writing()
                into.add(new)
                tally.added += len(new)
    return tallies


def _current(store: Store, path: Path, cells: dict[str, StoredCell]) -> dict[str, StoredCell]:
    """The cells of one pack that no newer pack of the store has replaced."""
    return {cell_id: cell for cell_id, cell in cells.items() if store.packs[cell_id] == path}
