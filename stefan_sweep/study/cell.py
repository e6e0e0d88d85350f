"""A cell: one simulation or block of repeats, known by a hash of what decides its numbers."""

import hashlib
import json
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

from stefan_sweep.engines import SEARCHES, Engine, ResultKind, blocks, engine_of
from stefan_sweep.engines.corrections import numerics, restart_numerics
from stefan_sweep.engines.costs import REFINEMENT, Cost, expected_steps, seconds_of_noise
from stefan_sweep.model.numbers import with_numbers
from stefan_sweep.model.parameters import stated_values
from stefan_sweep.model.problem import NAMED_KEYS
from stefan_sweep.model.simulation import Simulation

as_json = json.JSONEncoder(sort_keys=True).encode


def digest(data: object) -> str:
    """The first 32 hex digits of the SHA-256 of plain data, as JSON with sorted keys."""
    return text_digest(as_json(data))


def text_digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def identity(simulation: Simulation) -> dict[str, Any]:
    """All that decides a simulation's numbers, as plain data. Its digest is the cell's id.

    Stored results are found by it, so its form must not change between releases.
    docs/results.md, "Format 1", describes it.
    """
    data = simulation.problem.stated | stated_values(simulation)
    for name in "density", "groups", *NAMED_KEYS:
        if hasattr(value := getattr(simulation.problem, name), "identity"):
            data[name] = value.identity()
    # Format 1 gives the mesh, a restart and a field forms of their own.
    mesh = {name: data.pop(name) for name in ("n", "grading", "times", "tolerance") if name in data}
    if "n" in mesh:
        mesh["grading"] = simulation.grading
    if mesh:
        data["mesh"] = {"points": mesh["times"]} if "times" in mesh else mesh
    if simulation.restart:
        data["restart"] = [simulation.restart, restart_numerics(simulation)]
    if simulation.field:
        data["field"] = stated_values(simulation.field)
    if repeats := simulation.repeats:
        data["repeats"] = [repeats.numbers[0], repeats.numbers[-1]]
    if repeats or simulation.goal:
        # Only an estimate's tilts depend on the quantiles.
        kept = replace(simulation.risks, quantiles=()) if repeats and not repeats.rung else None
        data["risks"] = stated_values(kept or simulation.risks)
    if repeats.rung:
        data["rung"] = asdict(repeats.rung)
    if simulation.goal:
        data["goal"] = asdict(simulation.goal)
    if search := simulation.search:
        # The density's identity alone does not tell which of a mixture's parts is the first.
        last = with_numbers(simulation.problem, {search.key: search.high})
        data["search"] = asdict(search) | {"last_density": last.density.identity()}
        if last.physics:  # nor do the model's keys at one end tell how a physical key moves them
            data["search"]["last"] = identity(replace(simulation, problem=last, search=None))
    engine = {"engine": simulation.engine, "numerics": numerics(simulation)}
    return {"density": None, **engine, **data}


@dataclass(eq=False)
class Cell:
    """A simulation, with its place in a study and the wishes for how it is run.

    `name` is that place, as in `table1/a=1,alpha=0.5,n=25,seed=1`. Only the simulation is part
    of the id, so studies share a cell under different names.

    `original` is the cell whose checks and costs hold for this one, and `draw` has the seed and the
    scenario that take the place of that cell's. Any cell but a `Redraw` is its own original.
    """

    simulation: Simulation
    name: str
    workers: int = 1
    chunk_size: int | None = None
    estimates_noise: bool = False
    original: "Cell" = field(init=False, repr=False)
    draw: tuple[tuple[str, int], ...] = field(init=False, default=())

    def __post_init__(self) -> None:
        self.original = self

    @property
    def study(self) -> str:
        return self.original.name.partition("/")[0]

    @cached_property
    def id(self) -> str:
        return digest(identity(self.simulation))

    @property
    def engine(self) -> Engine:
        return engine_of(self.original.simulation)

    @cached_property
    def parts(self) -> list["Cell"]:
        """The cells that are stored for it: the blocks of its repeats, or else itself."""
        if not self.simulation.repeats:
            return [self]
        found = []
        for block in blocks.split(self.simulation):
            numbers = block.repeats.numbers
            found.append(Cell(block, f"{self.name},repeats={numbers[0]}-{numbers[-1]}"))
        return found

    def block(self, simulation: Simulation) -> "Cell":
        """The cell of a simulation that this one, which is an estimate, has asked for."""
        numbers, rung = simulation.repeats.numbers, simulation.repeats.rung
        if not (rung and rung.tilts):
            return Cell(simulation, f"{self.name},{'pilot' if rung else 'n=limit'}")
        n = (simulation.n or 0) * REFINEMENT**rung.is_correction
        return Cell(simulation, f"{self.name},mesh={n},repeats={numbers[0]}-{numbers[-1]}")

    @cached_property
    def cost(self) -> Cost:
        """The estimated cost of its simulation, run alone."""
        return self.engine.cost(self.simulation) if self.original is self else self.original.cost

    @cached_property
    def held_values(self) -> int:
        """About how many numbers it holds: its times, its losses, and its field or outcomes."""
        simulation = self.original.simulation
        field, repeats = simulation.field, simulation.repeats
        has_curve = self.engine.gives not in (*SEARCHES, ResultKind.STATES)
        rows, curves = expected_steps(simulation) * has_curve, simulation.problem.curves
        if simulation.goal:  # with its blocks
            return 400_000 if simulation.risks.quantiles and not simulation.particles else 40_000
        if repeats:  # its bins are mostly empty, and take little room
            outcomes = len(repeats) * (len(blocks.OUTCOMES) + len(simulation.risks.levels))
            return curves * (20 * rows + outcomes)
        return rows + curves * (rows + (len(field.times) * field.bins if field else 0))

    @property
    def noise_seconds(self) -> float:
        """The further time that a worker takes to estimate its noise."""
        return seconds_of_noise(self.original.simulation) if self.estimates_noise else 0.0

    @property
    def memory(self) -> float:
        return self.cost.memory

    @cached_property
    def seconds(self) -> float:
        return self.cost.seconds + self.noise_seconds
