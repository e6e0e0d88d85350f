"""How the particle engine's time and memory change with N and n."""

from collections.abc import Iterator

from benchmarks.measure import REPEATS, SMOOTH, Timing, apart, run_ours, simulation, table

# Each is (n, N), against the base.
BASE = 25600, 10**7
CHANGES = {
    "n = 25599": (25599, 10**7),
    "n = 25601, a prime": (25601, 10**7),
    "n = 32768, one block": (32768, 10**7),
    "a tenth of n": (2560, 10**7),
    "a tenth of N": (25600, 10**6),
}


def _rows() -> Iterator[list[str]]:
    cases = {"N = 1e7, n = 25600": BASE} | CHANGES
    rounds = [
        [apart(run_ours, simulation(SMOOTH, *case)) for case in cases.values()]
        for _ in range(REPEATS)
    ]
    base = Timing([runs[0].seconds for runs in rounds])
    for title, runs in zip(cases, zip(*rounds, strict=True), strict=True):
        timing = Timing([run.seconds for run in runs])
        memory = max(run.memory for run in runs)
        yield [title, str(timing), f"{base.median / timing.median:.2f}", f"{memory / 1e6:,.0f} MB"]


def main() -> None:
    table(["Gamma, α = 0.8", "Time", "Base time / this", "Peak memory"], _rows())
