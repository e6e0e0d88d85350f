"""How near the kernel is to the cost of its random numbers, and what it compiles to."""

import re
from collections import Counter
from typing import Any

import numba
import numpy as np

from benchmarks.measure import REPEATS, SMOOTH, Timing, apart, clock, simulation, table, warm_up
from stefan_sweep import engines
from stefan_sweep.engines import kernel_cache

VECTOR_INSTRUCTIONS = {
    "Philox's products": r"vpmuludq.*%[yz]mm",
    "the normals' series": r"vfn?m(add|sub)\d+ps.*%[yz]mm",
    "the bridge's points": r"vfn?m(add|sub)\d+pd.*%[yz]mm",
    "the test for nearness": r"vcmp\w*ps.*%[yz]mm",
}


def _measure() -> tuple[list[str], Counter[str]]:
    kernel_cache.kernel_folder = lambda function: None  # cached code cannot be inspected
    from stefan_sweep.engines.particles import batch, randomness, survey

    @numba.njit
    def draw(stream: Any, ids: Any, draws: Any, nodes: int) -> None:
        for node in range(nodes):
            randomness.draw_normals(stream, node, ids, 0, len(ids), 3, draws)

    warm_up()
    draws, ids = batch.own_batch().draws, np.arange(randomness.STRIP, dtype=np.uint32)
    draw(randomness.Stream(1, 0), ids, draws, 1)
    runs, floors, nodes = [], [], 10**6
    for _ in range(REPEATS):
        each = clock(lambda: draw(randomness.Stream(1, 0), ids, draws, nodes))[0] / nodes / len(ids)
        draws.calls[0] = 0
        runs.append(clock(lambda: engines.run(simulation(SMOOTH)))[0])
        floors.append(each * draws.calls[0])
    run, floor, calls = Timing(runs), Timing(floors), draws.calls[0]
    row = [f"{calls / 1e7:.0f}", f"{floor.median / calls * 1e9:.1f} ns", str(floor), str(run)]
    code = survey.survey.inspect_asm(survey.survey.signatures[0])
    found = Counter(
        {name: len(re.findall(form, code)) for name, form in VECTOR_INSTRUCTIONS.items()}
    )
    return [*row, f"{run.median / floor.median:.1f}"], found


def main() -> None:
    row, found = apart(_measure)
    table(["Calls a particle", "One call (3 normals)", "Generator alone", "Kernel", "Ratio"], [row])
    table(["Hot loop", "256- or 512-bit instructions"], found.items())
