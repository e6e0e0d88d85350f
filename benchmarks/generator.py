"""The particle kernel's time beside that of its random numbers, and what it compiles to."""

import re
from collections import Counter

import numba
import numpy as np

from benchmarks.measure import REPEATS, SMOOTH, Timing, apart, clock, simulation, table, warm_up
from stefan_sweep.engines import kernel_cache
from stefan_sweep.engines.compiled import UInt32s
from stefan_sweep.solve import solve

VECTOR_INSTRUCTIONS = {
    "Philox's products": r"vpmuludq.*%[yz]mm",
    "the normals' series": r"vfn?m(add|sub)\d+ps.*%[yz]mm",
    "the bridge's points": r"vfn?m(add|sub)\d+pd.*%[yz]mm",
    "the test for nearness": r"vcmp\w*ps.*%[yz]mm",
}


def _measure() -> tuple[list[str], Counter[str]]:
    """Return the row of timings, and the counts of vector instructions in the kernel."""
    kernel_cache.kernel_folder = lambda function: None  # cached code cannot be inspected
    from stefan_sweep.engines import randomness
    from stefan_sweep.engines.particles import batch, scan

    @numba.njit
    def draw(stream: randomness.Stream, ids: UInt32s, draws: randomness.Draws, nodes: int) -> None:
        for node in range(nodes):
            randomness.draw_normals(stream, node, ids, len(ids), 3, draws)

    warm_up()
    draws, ids = batch.own_batch().draws, np.arange(randomness.STRIP, dtype=np.uint32)
    draw(randomness.Stream(1, 0), ids, draws, 1)
    runs, generator_times, nodes = [], [], 10**6
    for _ in range(REPEATS):
        each = clock(lambda: draw(randomness.Stream(1, 0), ids, draws, nodes))[0] / nodes / len(ids)
        draws.calls[0] = 0
        runs.append(clock(lambda: solve(SMOOTH, simulation(SMOOTH)))[0])
        generator_times.append(each * draws.calls[0])
    run, alone, calls = Timing(runs), Timing(generator_times), draws.calls[0]
    row = [f"{calls / 1e7:.0f}", f"{alone.median / calls * 1e9:.1f} ns", str(alone), str(run)]
    code = scan.scan.inspect_asm(scan.scan.signatures[0])
    found = Counter(
        {name: len(re.findall(form, code)) for name, form in VECTOR_INSTRUCTIONS.items()}
    )
    return [*row, f"{run.median / alone.median:.1f}"], found


def main() -> None:
    row, found = apart(_measure)
    table(["Calls a particle", "One call (3 normals)", "Generator alone", "Kernel", "Ratio"], [row])
    table(["Hot loop", "256- or 512-bit instructions"], found.items())
