"""The generator, the normals and the starting positions, each against an outside reference."""

import platform

import numba
import numpy as np
import pytest
from scipy import stats

from stefan_sweep import Problem
from stefan_sweep.engines import simd
from stefan_sweep.engines.randomness import (
    LARGEST_RADIUS,
    STRIP,
    TOLERANCE,
    WORDS,
    Stream,
    draw_normals,
    make_normals,
    new_draws,
    philox,
    start_position,
    start_table,
)


@numba.njit
def philox_block(lanes, seed):
    words = simd.load(lanes, 0, 8), simd.load(lanes, 8, 8)
    output = philox((*words, simd.load(lanes, 16, 8), simd.load(lanes, 24, 8)), seed)
    for k in range(4):
        simd.store(lanes, 8 * k, output[k])


@numba.njit
def normals_of(words, normals):
    make_normals(words, 0, True, STRIP, normals)


@numba.njit
def many_normals(stream, ids, draws, out):
    for node in range(len(out)):
        draw_normals(stream, node, ids, STRIP, 4, draws)
        for i in range(4 * STRIP):
            out[node, i] = draws.normals[i]


@numba.njit
def positions_of(table, words):
    return [start_position(table, word) for word in words]


# The known answers that Random123 publishes for Philox4x32-10.
@pytest.mark.parametrize(
    ("counter", "key", "answer"),
    [
        ([0] * 4, [0] * 2, [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]),
        ([0xFFFFFFFF] * 4, [0xFFFFFFFF] * 2, [0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD]),
        (
            [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344],
            [0xA4093822, 0x299F31D0],
            [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1],
        ),
    ],
)
def test_philox_gives_its_published_answers(counter, key, answer):
    lanes = np.repeat(np.array(counter, np.uint32), 8)
    philox_block(lanes, int(np.array(key[0] | key[1] << 32, np.uint64).view(np.int64)))
    assert lanes.tolist() == np.repeat(answer, 8).tolist()


def test_the_normals_are_box_and_mullers_to_single_precision():
    words = np.random.default_rng(1).integers(0, 2**32, (2, STRIP), np.uint32)
    words[0, :31] = 2 ** np.arange(31) - 1  # down to the far tail
    normals = np.zeros((2, STRIP), np.float32)
    normals_of(words.ravel(), normals.ravel())
    radius = np.sqrt(-2 * np.log(((words[0] >> 1) + 0.5) / 2**31))
    angle = (words[1] | 1).view(np.int32) * np.pi / 2**32
    expected = radius * [np.cos(angle) * (-1.0) ** (words[1] & 1), np.sin(angle)]
    # Rounding u by a relative ε moves the radius by ε/radius.
    assert (np.abs(normals - expected) < 4 * 2.0**-23 * (radius + 1 / radius)).all()


def test_no_pair_of_normals_lies_beyond_the_largest_radius():
    words, normals, radii = np.zeros((2, STRIP), np.uint32), np.zeros((2, STRIP), np.float32), []
    for directions in np.linspace(0, 2**32 - 1, 400 * STRIP).reshape(-1, STRIP):
        words[1] = directions
        normals_of(words.ravel(), normals.ravel())
        radii.append(np.hypot(*normals).max())
    assert LARGEST_RADIUS - 1e-3 < max(radii) < LARGEST_RADIUS - 1e-4


def test_the_normals_have_the_right_tails():
    normals = np.zeros((8000, 4 * STRIP))
    many_normals(Stream(5, 0), np.arange(STRIP, dtype=np.uint32), new_draws(), normals)
    edges = np.r_[-np.inf, np.linspace(-4.5, 4.5, 91), np.inf]
    expected = normals.size * np.diff(stats.norm.cdf(edges))
    assert stats.chisquare(np.histogram(normals, edges)[0], expected).pvalue > 1e-6


@pytest.mark.skipif(
    platform.machine() != "x86_64" or not numba.core.codegen.get_host_cpu_features().count("+avx2"),
    reason="looks for the names of AVX2 instructions",
)
def test_the_generator_compiles_to_vector_instructions():
    many_normals(Stream(5, 0), np.zeros(STRIP, np.uint32), new_draws(), np.zeros((1, 4 * STRIP)))
    code = many_normals.inspect_asm(many_normals.signatures[0])
    assert "vpmuludq" in code
    assert "vsqrtps" in code


@pytest.mark.parametrize(
    "density",
    [
        "gamma:shape=1.5,scale=0.5",
        "gamma:shape=0.3,scale=2",
        "monomial:a=8",
        "lognorm:s=2",
        "0.3*uniform:low=0.2,high=0.3+0.7*uniform:low=5,high=5.001",
    ],
)
def test_starting_positions_invert_the_distribution_function(density):
    law = Problem(density, 1.5, 1).density
    words = np.r_[0, WORDS - 1, np.random.default_rng(1).integers(0, WORDS, 100_000)]
    table = start_table(law)
    positions = np.array(positions_of(table, words.astype(np.uint32)))
    assert np.abs(law.cdf(positions) - (words + 0.5) / WORDS).max() < TOLERANCE
    for x in (*positions[2:12], 1e300):
        assert words[positions < x].max() < table.words_below(x) < (law.cdf(x) + 3e-4) * WORDS
