"""One simulation on two threads, beside what the machine gives two separate runs."""

from concurrent.futures import ThreadPoolExecutor

from benchmarks.measure import SMOOTH, Timing, apart, run_ours, simulation, table

# A core's speed varies from one run to the next by more than is measured here.
TURNS = 7


def _seconds(threads: int) -> float:
    return apart(run_ours, simulation(SMOOTH), threads, cores=2).seconds


def _two_at_once() -> float:
    """For each of two runs, in processes that share nothing."""
    with ThreadPoolExecutor(2) as pool:
        return sum(pool.map(_seconds, [1, 1])) / 4


def main() -> None:
    turns = [(_seconds(1), _seconds(2), _two_at_once()) for _ in range(TURNS)]
    timings = list(map(Timing, zip(*turns, strict=True)))
    titles = "One thread", "Two threads", "Two separate runs at once, for each"
    rows = [
        (title, timing, f"{timings[0].median / timing.median:.2f}×")
        for title, timing in zip(titles, timings, strict=True)
    ]
    table([f"Gamma, α = 0.8, medians of {TURNS}", "Time", "Speed-up"], rows)
