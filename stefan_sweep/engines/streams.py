"""The random numbers of particles that take every step: those of repeats, and of networks.

Such a run uses all its numbers, in order. So it needs no counter-based generator, as the Brownian
tree does, and takes SFC64 (Doty-Humphrey; NumPy has it too), which is four times as quick. A
*stream* is eight such generators side by side. Philox makes their states from the seed, the repeat
and the stream's purpose. docs/methods.md, "Repeats", has the method.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy import float32, uint32, uint64
from numpy.typing import NDArray

from stefan_sweep.engines import simd
from stefan_sweep.engines.compiled import Float32s, Int64s, UInt32s, helper, in_place, inline
from stefan_sweep.engines.randomness import (
    WIDE,
    direction,
    philox,
    reduce_logarithm,
    squared_radius,
)
from stefan_sweep.engines.simd import LANES, Vector
from stefan_sweep.model.densities import Floats

# The purposes of a repeat's streams. None shifts another's numbers, whatever the model.
COMMON_NOISE, STARTS, OWN_NOISE, CROSSINGS, DETAILS = range(5)
# Normals are made in rounds of so many, and at most so many at once, which fit the nearest cache.
ROUND, MOST_AT_ONCE = 2 * WIDE, 512
# A counter's third word is 0 in the tree, 1 in a repeat, and 2 or more in a network. So they share
# no numbers.
_OF_REPEATS, _OF_NETWORKS = 1, 2
_LANE_NUMBERS = np.arange(WIDE, dtype=uint32)

_State: TypeAlias = tuple[Vector, Vector, Vector, Vector]


class RepeatStream(NamedTuple):
    """The `state` of eight generators, as four rows, flat. `words` is room for their output."""

    state: NDArray[np.uint64]
    words: UInt32s


def new_stream() -> RepeatStream:
    return RepeatStream(simd.aligned(4 * LANES, uint64), simd.aligned(MOST_AT_ONCE, uint32))


@helper
def start_stream(stream: RepeatStream, seed: int, repeat: int, purpose: int) -> None:
    """Set a stream to its beginning. Philox's words make the states, with 256 bits each."""
    lane = simd.load(_LANE_NUMBERS, 0, WIDE)
    counter = simd.fill(lane, repeat), lane, simd.fill(lane, _OF_REPEATS), simd.fill(lane, purpose)
    _set_state(stream, philox(counter, seed))


@helper
def start_strip(
    stream: RepeatStream, seed: int, repeat: int, purpose: int, draw: int, strip: int
) -> None:
    """Begin the stream of one strip of a network's particles, for one of its draws.

    Each has a stream of its own, so any range of strips can be drawn apart. A single run is the
    repeat 0.
    """
    lane = simd.load(_LANE_NUMBERS, 0, WIDE)
    family = simd.fill(lane, _OF_NETWORKS + repeat)
    counter = simd.fill(lane, draw), lane + WIDE * purpose, family, simd.fill(lane, strip)
    _set_state(stream, philox(counter, seed))


@inline
def _set_state(stream: RepeatStream, words: _State) -> None:
    for row in range(4):
        simd.store(stream.state, row * LANES, simd.reinterpret(words[row], uint64))


@inline
def _state_of(stream: RepeatStream) -> _State:
    at = stream.state
    a, b = simd.load(at, 0, LANES), simd.load(at, LANES, LANES)
    return a, b, simd.load(at, 2 * LANES, LANES), simd.load(at, 3 * LANES, LANES)


@inline
def _next(state: _State) -> tuple[_State, Vector]:
    """Take one step of SFC64 in each lane, and split its output into 16 words."""
    a, b, c, counter = state
    output = a + b + counter
    state = b ^ (b >> 11), c + (c << 3), ((c << 24) | (c >> 40)) + output, counter + 1
    return state, simd.reinterpret(output, uint32)


@helper
def draw_words(stream: RepeatStream, count: int) -> None:
    """Put the stream's next words into `stream.words`. The count is rounded up to 16."""
    state = _state_of(stream)
    for i in range(0, count, WIDE):
        state, words = _next(state)
        simd.store(stream.words, i, words)
    _set_state(stream, state)


@helper
def draw_normals(
    stream: RepeatStream,
    count: int,
    normals: Float32s,
    first: int,
    needed_soon: Floats | None = None,
) -> None:
    """Write the next standard normals from normals[first] on. The count is rounded up to a ROUND.

    In each round 16 words give radii and 16 give angles, for Box and Muller's transform. As many
    values of `needed_soon` are fetched meanwhile, so that the processor need not wait for them.
    """
    words, rounds, state = stream.words, range(0, count, ROUND), _state_of(stream)
    # Short loops let the processor overlap more iterations than one long loop would.
    for i in rounds:
        _prefetch(needed_soon, i)
        state, for_radii = _next(state)
        state, for_angles = _next(state)
        simd.store(words, i + WIDE, for_angles)
        s, rest = reduce_logarithm(for_radii)
        simd.store(normals, first + i, squared_radius(s, rest))
    _set_state(stream, state)
    for i in rounds:
        _prefetch(needed_soon, i + WIDE)
        radius = simd.sqrt(simd.load(normals, first + i, WIDE))
        across, up = direction(simd.load(words, i + WIDE, WIDE))
        simd.store(normals, first + i, radius * across)
        simd.store(normals, first + i + WIDE, radius * up)


@inline
def _prefetch(values: Floats | None, at: int) -> None:
    """Fetch 16 values, which are up to two lines of the cache."""
    if values is not None:
        simd.prefetch(values, at)
        simd.prefetch(values, at + LANES)


@helper
def draw_dips(stream: RepeatStream, count: int, dips: Float32s, first: int) -> None:
    """Write the next values of −2·log(uniform) from dips[first] on, as `draw_normals` does."""
    draw_words(stream, count)
    for i in range(0, count, WIDE):
        s, rest = reduce_logarithm(simd.load(stream.words, i, WIDE))
        simd.store(dips, first + i, squared_radius(s, rest))


class CommonNoise:
    """The paths of W at the mesh times t.

    With n = odd·2^k steps, W first takes `odd` long steps, and the Brownian bridge then halves them
    k times. So the meshes n and 2n begin with the same normals, and have the same path.
    """

    def __init__(self, t: Floats) -> None:
        m = np.arange(1, (n := len(t) - 1) + 1)
        stride = np.minimum(m & -m, longest := n & -n)
        order = np.argsort(-stride, kind="stable")
        m, stride = m[order], stride[order]
        left, right = m - stride, np.where(stride < longest, m + stride, m - stride)
        is_bridge = right > left
        weight = np.divide(t[m] - t[left], t[right] - t[left], out=np.zeros(n), where=is_bridge)
        sd = np.sqrt(np.where(is_bridge, weight * (t[right] - t[m]), t[m] - t[left]))
        self._recipe = np.column_stack([m, left, right]).astype(uint32), weight, sd
        self._stream, self._normals = new_stream(), simd.aligned(MOST_AT_ONCE, float32)

    def draw(self, seed: int, repeats: Int64s) -> Floats:
        """W for the repeats with these numbers, of shape (repeat, time)."""
        paths = np.zeros((len(repeats), len(self._recipe[0]) + 1))
        _draw_paths(self._stream, seed, repeats, *self._recipe, self._normals, paths)
        return paths


@in_place
def _draw_paths(
    stream: RepeatStream, seed: int, repeats: Int64s, places: UInt32s, weight: Floats, sd: Floats,
    normals: Float32s, paths: Floats,
) -> None:  # fmt: skip
    """Fill each path. Row j of `places` has the index to set, and those of its two neighbours."""
    for row in range(len(repeats)):
        start_stream(stream, seed, repeats[row], simd.index(COMMON_NOISE))
        path = paths[row]
        for first in range(0, len(places), MOST_AT_ONCE):
            count = min(len(places) - first, MOST_AT_ONCE)
            draw_normals(stream, count, normals, simd.index(0))
            for i in range(count):
                j = uint32(first + i)
                left, right = path[places[j, 1]], path[places[j, 2]]
                path[places[j, 0]] = left + weight[j] * (right - left) + sd[j] * normals[i]
