"""The particles that one process holds, split into chunks that its threads work on.

Chunks only divide the work. All of them share one front, so their number changes no count.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Generic, TypeVar

from stefan_sweep.engines import buffer_pool
from stefan_sweep.engines.nested_meshes import has_short_windows
from stefan_sweep.engines.particles.chunk import Chunk
from stefan_sweep.engines.particles.window import NestedRuns

T = TypeVar("T")
AnyChunk = TypeVar("AnyChunk")

LARGEST_CHUNK = 2**27
# Below this many particles, handing work to a thread takes longer than the work.
SMALLEST_CHUNK = 50_000
# With several chunks each, a thread on a faster core takes over some of a slower one's. But a chunk
# costs some Python in every *window*, the steps that chunks take without meeting. So where windows
# are short it must be larger.
CHUNKS_PER_THREAD, EFFICIENT_CHUNK, EFFICIENT_IN_SHORT_WINDOWS = 4, 1_250_000, 5_000_000


def chunk_ranges(
    particles: range, threads: int, chunk_size: int | None, efficient: int = EFFICIENT_CHUNK
) -> list[range]:
    """Split a range of particles. A thread gets several chunks if each has the `efficient` size."""
    if chunk_size is None:
        each = max(-(-len(particles) // threads), SMALLEST_CHUNK)
        pieces = min(each // efficient, CHUNKS_PER_THREAD) if threads > 1 else 1
        chunk_size = -(-each // max(pieces, -(-each // LARGEST_CHUNK)))
    # A chunk keeps 32 bits of each index, so none may cross a multiple of 2^32.
    carries = range(particles.start // 2**32 * 2**32 + 2**32, particles.stop, 2**32)
    bounds = sorted({*particles[::chunk_size], *carries, particles.stop})
    return [range(*ends) for ends in pairwise(bounds)]


class ChunksOnThreads(Generic[AnyChunk]):
    """Chunks of any kind, and the threads that work on them. The calling thread is one of those."""

    def __init__(self, chunks: list[AnyChunk], threads: int) -> None:
        self.chunks, self.other_threads = chunks, min(threads, len(chunks)) - 1
        self.executor = ThreadPoolExecutor(max(self.other_threads, 1))

    def call(self, method: Callable[..., T], *arguments: object) -> list[T]:
        """Call a method on every chunk. The results come in no fixed order."""
        waiting = iter(self.chunks)  # shared: each thread takes the next chunk when it is free

        def work() -> list[T]:
            return [method(chunk, *arguments) for chunk in waiting]

        others = [self.executor.submit(work) for _ in range(self.other_threads)]
        return work() + [result for other in others for result in other.result()]


class ThreadedChunks(ChunksOnThreads[Chunk]):
    """The chunks of a range of the particles of nested runs."""

    def __init__(
        self, runs: NestedRuns, particles: range, threads: int, chunk_size: int | None
    ) -> None:
        is_short = has_short_windows(runs.finest)
        efficient = EFFICIENT_IN_SHORT_WINDOWS if is_short else EFFICIENT_CHUNK
        ranges = chunk_ranges(particles, threads, chunk_size, efficient)
        self.buffers = buffer_pool.Buffers()
        chunks = [Chunk(runs, part.start, len(part), self.buffers) for part in ranges]
        buffer_pool.clear()  # whatever is left in the pool has the wrong size for this run
        super().__init__(chunks, threads)
