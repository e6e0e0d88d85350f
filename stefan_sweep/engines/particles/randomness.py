"""Random numbers as a pure function of (seed, particle, node), from Philox4x32-10.

Philox is due to Salmon, Moraes, Dror and Shaw (SC 2011). The normals use only +, −, ×, ÷ and √,
which every processor rounds alike, where a library's log and sine may differ.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy import float32, int32, uint32, uint64

from stefan_sweep.engines import simd
from stefan_sweep.engines.compiled import helper, inline, kernel
from stefan_sweep.engines.simd import LANES, fma

# Few enough that a strip's words and normals stay in the first-level cache.
STRIP = 256
# Each round waits for the last, so the generator works on two vectors at once.
WIDE = 2 * LANES
# No pair of normals lies further from the origin, since no uniform is below 2^-32.
LARGEST_RADIUS = 6.661


class Stream(NamedTuple):
    """A seed, and the index of the particle that has id 0. Ids do not carry into the high word."""

    seed: int
    first: int


@inline
def _high_half(word: Any, factor: int) -> Any:
    return simd.convert((simd.convert(word, uint64) * factor) >> 32, uint32)


@inline
def _round(words: Any, seed: int, number: int) -> Any:
    c0, c1, c2, c3 = words
    key0, key1 = seed + number * 0x9E3779B9, (seed >> 32) + number * 0xBB67AE85
    high0, high1 = _high_half(c0, 0xD2511F53), _high_half(c2, 0xCD9E8D57)
    return high1 ^ (c1 ^ key0), c2 * 0xCD9E8D57, high0 ^ (c3 ^ key1), c0 * 0xD2511F53


@inline
def philox(words: Any, seed: int) -> Any:
    # Written out, since LLVM does not unroll the loop, and then hoists nothing from it.
    n = simd.index(0)
    words = _round(_round(_round(words, seed, n), seed, n + 1), seed, n + 2)
    words = _round(_round(_round(words, seed, n + 3), seed, n + 4), seed, n + 5)
    words = _round(_round(_round(words, seed, n + 6), seed, n + 7), seed, n + 8)
    return _round(words, seed, n + 9)


@helper
def draw_words(stream: Stream, node: int, ids: Any, first: int, count: int, words: Any) -> None:
    """words[k·STRIP + i] is word k of particle ids[first + i] at this node."""
    for i in range(0, count, WIDE):
        low = simd.load(ids, first + i, WIDE) + stream.first
        # With the particle in the second word, the first three products are the same for all.
        high = simd.fill(low, stream.first >> 32)
        w0, w1, w2, w3 = philox((simd.fill(low, node), low, simd.fill(low, 0), high), stream.seed)
        simd.store(words, i, w0)
        simd.store(words, STRIP + i, w1)
        simd.store(words, 2 * STRIP + i, w2)
        simd.store(words, 3 * STRIP + i, w3)


@inline
def _reduced(word: Any) -> Any:
    """For u uniform on the midpoints of 2^31 cells of (0, 1): −2 log u = 4 atanh s + rest."""
    scaled = simd.convert(simd.reinterpret(word >> 1, int32), float32) + 0.5
    # Write it as m·2^e with m between √½ and √2, so that s is small.
    bits = simd.reinterpret(scaled, int32)
    exponent = (bits - 0x3F3504F3) >> 23
    m = simd.reinterpret(bits - (exponent << 23), float32)
    return (1 - m) / (1 + m), simd.convert(31 - exponent, float32) * (2 * math.log(2))


@inline
def _squared_radius(s: Any, rest: Any) -> Any:
    q = s * s
    return fma(s, fma(fma(fma(fma(q, 4 / 9, 4 / 7), q, 4 / 5), q, 4 / 3), q, 4), rest)


@inline
def _direction(word: Any) -> Any:
    """A uniform point of the unit circle."""
    # Half of an angle in (−π/2, π/2) needs only short series. The lowest bit picks the side.
    x = simd.convert(simd.reinterpret(word | 1, int32), float32) * (math.pi / 2**33)
    q = x * x
    sine = x * fma(fma(fma(fma(q, 1 / 362880, -1 / 5040), q, 1 / 120), q, -1 / 6), q, 1)
    twice_cosine = fma(fma(fma(fma(q, 1 / 20160, -1 / 360), q, 1 / 12), q, -1), q, 2)
    across = simd.reinterpret(fma(sine, sine * -2, 1), uint32) ^ (word << 31)
    return simd.reinterpret(across, float32), sine * twice_cosine


@helper
def make_normals(words: Any, row: int, is_pair: bool, count: int, normals: Any) -> None:
    """Box and Muller's transform, from this row of words and the next to those of normals."""
    strip = range(row * STRIP, row * STRIP + count, WIDE)
    # Short loops let the processor overlap more rounds than one long loop would.
    for i in strip:
        s, rest = _reduced(simd.load(words, i, WIDE))
        simd.store(normals, i, s)
        simd.store(normals, STRIP + i, rest)
    for i in strip:
        s, rest = simd.load(normals, i, WIDE), simd.load(normals, STRIP + i, WIDE)
        simd.store(normals, i, _squared_radius(s, rest))
    for i in strip:
        radius = simd.sqrt(simd.load(normals, i, WIDE))
        across, up = _direction(simd.load(words, STRIP + i, WIDE))
        simd.store(normals, i, radius * across)
        if is_pair:
            simd.store(normals, STRIP + i, radius * up)


class Draws(NamedTuple):
    """Room for one strip of particles, and a count of the calls of the generator."""

    words: Any
    normals: Any
    calls: Any


def new_draws() -> Draws:
    return Draws(
        simd.aligned(4 * STRIP, uint32), simd.aligned(4 * STRIP, float32), np.zeros(1, np.int64)
    )


@helper
def draw_normals(
    stream: Stream, node: int, ids: Any, first: int, count: int, wanted: int,
    draws: Draws,
) -> None:  # fmt: skip
    """So many of the four normals that each particle has at this node."""
    draws.calls[0] += count
    draw_words(stream, node, ids, first, count, draws.words)
    for row in range(0, wanted, 2):
        make_normals(draws.words, row, row + 1 < wanted, count, draws.normals)


@kernel
def draw_for_all(seed: int, node: int, particles: int) -> tuple[Any, Any]:
    """The four words and the four normals that each particle has at this node, as rows."""
    words, normals = np.empty((4, particles), uint32), np.empty((4, particles))
    draws = Draws(np.empty(4 * STRIP, uint32), np.empty(4 * STRIP, float32), np.zeros(1, np.int64))
    ids = np.arange(particles + STRIP).astype(uint32)
    for i in range(particles):
        if i % STRIP == 0:
            draw_normals(Stream(seed, simd.index(0)), node, ids, i, STRIP, 4, draws)
        for row in range(4):
            at = row * STRIP + i % STRIP
            words[row, i], normals[row, i] = draws.words[at], draws.normals[at]
    return words, normals
