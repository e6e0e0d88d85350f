"""One process's share of the particles, as chunks on its threads."""

from collections import deque
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any

from stefan_sweep.engines import spare
from stefan_sweep.engines.nested_meshes import has_short_windows
from stefan_sweep.engines.particles.chunk import Chunk
from stefan_sweep.engines.particles.steps import Ladder

LARGEST_CHUNK = 2**27
# Below this many particles, handing work to a thread takes longer than the work.
SMALLEST_CHUNK = 50_000
# With several chunks each, a thread on a faster core takes over some of a slower one's. But each
# costs some Python in every window, so where those are short it must be larger.
CHUNKS_PER_THREAD, EFFICIENT_CHUNK, EFFICIENT_IN_SHORT_WINDOWS = 4, 1_250_000, 5_000_000


def chunk_ranges(
    particles: range, threads: int, chunk_size: int | None, efficient: int = EFFICIENT_CHUNK
) -> list[range]:
    if chunk_size is None:
        each = max(-(-len(particles) // threads), SMALLEST_CHUNK)
        pieces = min(each // efficient, CHUNKS_PER_THREAD) if threads > 1 else 1
        chunk_size = -(-each // max(pieces, -(-each // LARGEST_CHUNK)))
    # A chunk keeps 32 bits of each index, so none may cross a multiple of 2^32.
    carries = range(particles.start // 2**32 * 2**32 + 2**32, particles.stop, 2**32)
    cuts = sorted({*particles[::chunk_size], *carries, particles.stop})
    return [range(*ends) for ends in pairwise(cuts)]


class Share:
    def __init__(
        self, ladder: Ladder, particles: range, threads: int, chunk_size: int | None
    ) -> None:
        efficient = (
            EFFICIENT_IN_SHORT_WINDOWS if has_short_windows(ladder.finest) else EFFICIENT_CHUNK
        )
        ranges = chunk_ranges(particles, threads, chunk_size, efficient)
        self.loan = spare.Loan()
        self.chunks = [Chunk(ladder, part.start, len(part), self.loan) for part in ranges]
        spare.drop()
        self.threads = max(min(threads, len(self.chunks)), 1)
        self.pool = ThreadPoolExecutor(max(self.threads - 1, 1))

    def every_chunk(self, method: str, *arguments: Any) -> list[Any]:
        """The results come in no fixed order, since they are only ever summed."""
        waiting = deque(self.chunks)

        def work() -> list[Any]:
            results: list[Any] = []
            while True:
                try:
                    chunk = waiting.popleft()
                except IndexError:
                    return results
                results.append(getattr(chunk, method)(*arguments))

        others = [self.pool.submit(work) for _ in range(self.threads - 1)]
        return work() + [result for other in others for result in other.result()]
