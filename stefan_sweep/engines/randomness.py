"""Normals and starting positions, as pure functions of the seed, the particle and a key.

The key names a node of the particle's Brownian tree. No generator has a state, so any part of any
path can be drawn alone, in any order and on any machine.

Philox4x32-10 (Salmon, Moraes, Dror and Shaw, SC 2011) turns a counter into four uniform 32-bit
words. Box and Muller's transform turns two words into two normals. It uses only +, −, ×, ÷ and √,
which every processor rounds alike, where a library's log and sine may differ. One word gives a
starting position, by a table of the inverse of the distribution function F.
docs/methods.md, "particles", states the errors.
"""

import math
from bisect import bisect_left
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy import float32, int32, uint32, uint64
from numpy.typing import NDArray

from stefan_sweep.engines import simd
from stefan_sweep.engines.compiled import Float32s, Int64s, UInt32s, helper, inline, kernel
from stefan_sweep.engines.simd import LANES, Vector, fma
from stefan_sweep.model.densities import Density, Floats

# Particles are drawn in strips of so many, whose words and normals stay in the first-level cache.
STRIP = 256
# Each round of Philox waits for the last, so it works on vectors of twice the usual width.
WIDE = 2 * LANES
# No pair of normals lies further from the origin, since no uniform is below 2^-32.
LARGEST_RADIUS = 6.661
# The number of different words.
WORDS = 2**32
# Starting positions follow a distribution function that is within this of the true F.
TOLERANCE = 1e-8
# A word, shifted right by so many bits, is an index into `StartTable.first_knots`.
_UNINDEXED_BITS = 17

FourWords: TypeAlias = tuple[Vector, Vector, Vector, Vector]


class Stream(NamedTuple):
    """The random numbers of a range of particles: the one with id i has the index `first` + i.

    Indices may pass 2^32, but the sum must not carry into the upper 32 bits.
    """

    seed: int
    first: int


class Draws(NamedTuple):
    """Buffers for one strip: `words` and `normals` each hold four rows of length STRIP, flat.

    calls[0] counts the calls of Philox, for tests and benchmarks.
    """

    words: UInt32s
    normals: Float32s
    calls: Int64s


def new_draws() -> Draws:
    words, normals = simd.aligned(4 * STRIP, uint32), simd.aligned(4 * STRIP, float32)
    return Draws(words, normals, np.zeros(1, np.int64))


@inline
def _high_half(word: Vector, factor: int) -> Vector:
    return simd.convert((simd.convert(word, uint64) * factor) >> 32, uint32)


@inline
def _round(words: FourWords, seed: int, number: int) -> FourWords:
    c0, c1, c2, c3 = words
    key0, key1 = seed + number * 0x9E3779B9, (seed >> 32) + number * 0xBB67AE85
    high0, high1 = _high_half(c0, 0xD2511F53), _high_half(c2, 0xCD9E8D57)
    return high1 ^ (c1 ^ key0), c2 * 0xCD9E8D57, high0 ^ (c3 ^ key1), c0 * 0xD2511F53


@inline
def philox(words: FourWords, seed: int) -> FourWords:
    """Turn a counter of four words into four random words, in each lane."""
    # Written out, since LLVM does not unroll the loop, and then hoists nothing from it.
    n = simd.index(0)
    words = _round(_round(_round(words, seed, n), seed, n + 1), seed, n + 2)
    words = _round(_round(_round(words, seed, n + 3), seed, n + 4), seed, n + 5)
    words = _round(_round(_round(words, seed, n + 6), seed, n + 7), seed, n + 8)
    return _round(words, seed, n + 9)


@helper
def draw_words(stream: Stream, key: int, ids: UInt32s, count: int, words: UInt32s) -> None:
    """Set words[k·STRIP + i] to word k of the particle ids[i] at this key, for i below `count`."""
    for i in range(0, count, WIDE):
        low = simd.load(ids, i, WIDE) + stream.first
        # With the particle in the second word, the first three products are the same for all.
        high = simd.fill(low, stream.first >> 32)
        w0, w1, w2, w3 = philox((simd.fill(low, key), low, simd.fill(low, 0), high), stream.seed)
        simd.store(words, i, w0)
        simd.store(words, STRIP + i, w1)
        simd.store(words, 2 * STRIP + i, w2)
        simd.store(words, 3 * STRIP + i, w3)


@inline
def reduce_logarithm(word: Vector) -> tuple[Vector, Vector]:
    """Find a small s and a rest with −2·log u = 4·atanh s + rest, for u = (⌊word/2⌋ + ½)/2^31."""
    scaled = simd.convert(simd.reinterpret(word >> 1, int32), float32) + 0.5
    # Write it as m·2^e with m between √½ and √2. The constant is √½ in single precision.
    bits = simd.reinterpret(scaled, int32)
    exponent = (bits - 0x3F3504F3) >> 23
    m = simd.reinterpret(bits - (exponent << 23), float32)
    return (1 - m) / (1 + m), simd.convert(31 - exponent, float32) * (2 * math.log(2))


@inline
def squared_radius(s: Vector, rest: Vector) -> Vector:
    """Compute 4·atanh s + rest, by Taylor's series."""
    q = s * s
    return fma(s, fma(fma(fma(fma(q, 4 / 9, 4 / 7), q, 4 / 5), q, 4 / 3), q, 4), rest)


@inline
def direction(word: Vector) -> tuple[Vector, Vector]:
    """Turn a word into a uniform point (±cos 2x, sin 2x) of the unit circle."""
    # With |x| < π/4 short series will do. The word's lowest bit gives the sign.
    x = simd.convert(simd.reinterpret(word | 1, int32), float32) * (math.pi / 2**33)
    q = x * x
    sine = x * fma(fma(fma(fma(q, 1 / 362880, -1 / 5040), q, 1 / 120), q, -1 / 6), q, 1)
    twice_cosine = fma(fma(fma(fma(q, 1 / 20160, -1 / 360), q, 1 / 12), q, -1), q, 2)
    across = simd.reinterpret(fma(sine, sine * -2, 1), uint32) ^ (word << 31)
    return simd.reinterpret(across, float32), sine * twice_cosine


@helper
def make_normals(words: UInt32s, row: int, is_pair: bool, count: int, normals: Float32s) -> None:
    """Apply Box and Muller's transform, √(−2·log u)·(cos θ, sin θ), to a strip.

    This row of `words` gives u and the next gives θ. The results go to the same rows of
    `normals`, of which the second is valid only if `is_pair`.
    """
    strip = range(row * STRIP, row * STRIP + count, WIDE)
    # Short loops let the processor overlap more iterations than one long loop would.
    for i in strip:
        s, rest = reduce_logarithm(simd.load(words, i, WIDE))
        simd.store(normals, i, s)
        simd.store(normals, STRIP + i, rest)
    for i in strip:
        s, rest = simd.load(normals, i, WIDE), simd.load(normals, STRIP + i, WIDE)
        simd.store(normals, i, squared_radius(s, rest))
    for i in strip:
        radius = simd.sqrt(simd.load(normals, i, WIDE))
        across, up = direction(simd.load(words, STRIP + i, WIDE))
        simd.store(normals, i, radius * across)
        if is_pair:
            simd.store(normals, STRIP + i, radius * up)


@helper
def draw_normals(stream: Stream, key: int, ids: UInt32s, size: int, rows: int, out: Draws) -> None:
    """Fill so many rows of `out.normals` with the normals of the particles ids[:size] at a key."""
    out.calls[0] += size
    draw_words(stream, key, ids, size, out.words)
    for row in range(0, rows, 2):
        make_normals(out.words, row, row + 1 < rows, size, out.normals)


class AllDraws(NamedTuple):
    """The words and the normals of all particles at one key, each of shape (4, N)."""

    words: UInt32s
    normals: Floats


@kernel
def draw_for_all(seed: int, key: int, particles: int) -> AllDraws:
    """Draw for every particle at one key, for `plain.py`."""
    words, normals = np.empty((4, particles), uint32), np.empty((4, particles))
    draws = Draws(np.empty(4 * STRIP, uint32), np.empty(4 * STRIP, float32), np.zeros(1, np.int64))
    ids = np.arange(particles + STRIP).astype(uint32)
    for i in range(particles):
        if i % STRIP == 0:
            draw_normals(Stream(seed, simd.index(0)), key, ids[i:], STRIP, 4, draws)
        for row in range(4):
            at = row * STRIP + i % STRIP
            words[row, i], normals[row, i] = draws.words[at], draws.normals[at]
    return AllDraws(words, normals)


class StartTable(NamedTuple):
    """The inverse of F, linear between knots. The word w gives the start x with F(x)·2^32 = w + ½.

    `knots` has the shape (knots, 3). Its columns are F·2^32, x, and the slope of x on the first.
    `first_knots`, of shape (2^15,), has the knot at which to start searching, by w's leading bits.
    """

    knots: Floats
    first_knots: NDArray[np.int32]

    def words_below(self, x: float) -> int:
        """Find a word from which on none gives a start below x."""
        above = bisect_left(self.knots[:, 1], x)
        return min(int(self.knots[above, 0]) + 2, WORDS) if above < len(self.knots) else WORDS


@lru_cache(maxsize=32)
def start_table(density: Density) -> StartTable:
    """Tabulate the inverse of a density's F. SciPy's own inverse would cost more than a run."""
    x, mass = _knots(density)
    scaled = np.maximum.accumulate(mass) * WORDS
    scaled[-1] = WORDS
    rise = np.diff(scaled)
    slope = np.divide(np.diff(x), rise, out=np.zeros_like(rise), where=rise > 1e-200)
    indexed = np.arange(0, WORDS, 2**_UNINDEXED_BITS)
    first_knots = np.maximum(np.searchsorted(scaled, indexed, "right") - 1, 0).astype(np.int32)
    return StartTable(np.column_stack([scaled, x, np.append(slope, 0)]), first_knots)


def _knots(density: Density) -> tuple[Floats, Floats]:
    """Find the knots x and F(x), by halving every interval on which F is not yet nearly linear."""
    x = np.union1d(np.ldexp(1.0, np.arange(-40, 1000)), density.breakpoints)
    with np.errstate(over="ignore"):
        mass = density.cdf(x)
    last = min(int(np.sum(mass < 1 - 0.25 / WORDS)), len(x) - 1)
    xs, masses = [x[: last + 1]], [mass[: last + 1]]
    left, right, below, above = x[:last], x[1 : last + 1], mass[:last], mass[1 : last + 1]
    while len(left):
        middle = (left + right) / 2
        mass = density.cdf(middle)
        # F may cross its chord in the middle, so an interval with much mass is halved anyway.
        bent = (np.abs(mass - (below + above) / 2) > TOLERANCE / 2) | (above - below > 2e-4)
        split = bent & (right - left > np.maximum(1e-15 * right, 1e-290))
        middle, mass = middle[split], mass[split]
        xs.append(middle)
        masses.append(mass)
        left, right = np.append(left[split], middle), np.append(middle, right[split])
        below, above = np.append(below[split], mass), np.append(mass, above[split])
    x, order = np.unique(np.concatenate(xs), return_index=True)
    return x, np.concatenate(masses)[order]


@inline
def start_position(table: StartTable, word: int) -> float:
    """Look up the starting position that a word gives."""
    level = word + 0.5
    k = np.uint32(table.first_knots[word >> _UNINDEXED_BITS])
    # The first step is taken without a branch, since it is the one that cannot be predicted.
    k += np.uint32(table.knots[k + 1, 0] <= level)
    while table.knots[k + 1, 0] <= level:
        k += np.uint32(1)
    return table.knots[k, 1] + (level - table.knots[k, 0]) * table.knots[k, 2]
