"""The wider model: particles beside NumPy, and the grid with common noise beside that without."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from benchmarks.kernel import gap_to_grid, seconds_per_step
from benchmarks.measure import REPEATS, SMOOTH, Timing, apart, clock, run_ours, simulation, table
from stefan_sweep import simulate

STEPS = 25600
CORRELATED = replace(SMOOTH, correlation=0.5)
CASES = {
    "μ = 0.5": replace(SMOOTH, drift=0.5),
    "μ = −0.5": replace(SMOOTH, drift=-0.5),
    "log feedback, α = 0.4": replace(SMOOTH, feedback="log", alpha=0.4),
    "log feedback": replace(SMOOTH, feedback="log"),
    "d = 0.1": replace(SMOOTH, delay=0.1),
    **{f"ρ = 0.5, scenario {k}": replace(CORRELATED, scenario=k) for k in (1, 2, 3)},
}


def _particle_rows() -> Iterator[list[str]]:
    for title, problem in CASES.items():
        apart(gap_to_grid, "NumPy", problem)
        turns = [
            (apart(run_ours, simulation(problem)), apart(seconds_per_step, "NumPy", problem, STEPS))
            for _ in range(REPEATS)
        ]
        ours = Timing([run.seconds for run, _ in turns])
        numpy = Timing([run.particle_steps * each for run, each in turns])
        yield [title, str(ours), str(numpy), f"{numpy.median / ours.median:.0f}×"]


def _grid_row(n: int) -> list[str]:
    runs = [partial(simulate, problem, engine="grid") for problem in (SMOOTH, CORRELATED)]
    for run in runs:
        run(100)
    turns = [[clock(partial(run, n))[0] for run in runs] for _ in range(REPEATS)]
    bare, noisy = map(Timing, zip(*turns, strict=True))
    each = f"{noisy.median / n * 1e6:.0f} µs"
    return [f"{n:,}", str(bare), str(noisy), f"{noisy.median / bare.median:.1f}×", each]


def main() -> None:
    print(f"\nGamma, α = 0.8, T = 1.3, N = 1e7, n = {STEPS}. NumPy is timed as in `kernel`.")
    table(["Model", "stefan-sweep", "NumPy", "Ratio"], _particle_rows())
    header = ["Grid, n", "Bare", "ρ = 0.5", "Ratio", "A step with ρ = 0.5"]
    table(header, (apart(_grid_row, n) for n in (1600, 6400, 25600, 102400)))
