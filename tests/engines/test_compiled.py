"""The cache of compiled kernels: shared between processes, and safe from faults of the disk."""

import os
import subprocess
import sys
import tempfile

import pytest

from stefan_sweep.engines.compiled import kernel
from tests.workflow.runs import in_own_mounts

KERNELS = """
import numba
import numpy as np
from stefan_sweep.engines.compiled import helper, kernel

@helper
def larger(x):
    return max(x, np.abs(x))  # Numba compiles its own functions for these

@kernel
def twice(x):
    return 2 * larger(x)

print(twice(21), sum(twice.stats.cache_misses.values()))
"""


@pytest.fixture
def script(tmp_path):
    (tmp_path / "install").mkdir()
    (tmp_path / "install" / "kernels.py").write_text(KERNELS)
    return tmp_path / "install" / "kernels.py"


def start(script, cache, prefix=(), **settings):
    settings |= {"STEFAN_SWEEP_CACHE": str(cache), "TMPDIR": str(script.parents[1])}
    command = [*prefix, sys.executable, "-B", str(script)]
    return subprocess.Popen(command, env=os.environ | settings, stdout=subprocess.PIPE, text=True)


def test_of_many_that_start_at_once_one_compiles_and_none_writes_to_the_install(script, tmp_path):
    processes = [start(script, tmp_path / "cache") for _ in range(3)]
    assert sorted(process.communicate()[0] for process in processes) == ["42 0\n"] * 2 + ["42 1\n"]
    assert list(script.parent.iterdir()) == [script]


def test_a_cache_with_no_room_for_a_kernel_keeps_no_part_of_one(script, tmp_path):
    (cache := tmp_path / "cache").mkdir()
    mounted = f'mount -t tmpfs -o size=4k none {cache} && "$@" && find {cache} -name "*.nb*"'
    assert start(script, cache, [*in_own_mounts(mounted), "sh"]).communicate()[0] == "42 1\n"


def test_settings_of_numba_for_the_users_own_code_hold_for_it_and_not_for_ours(script, tmp_path):
    script.write_text(KERNELS + "print(type(numba.njit(lambda: 0)).__name__)")
    settings = {"NUMBA_DISABLE_JIT": "1", "NUMBA_CACHE_LOCATOR_CLASSES": "their.Locator"}
    assert start(script, tmp_path / "cache", **settings).communicate()[0] == "42 1\nfunction\n"


def thrice(x):
    return 3 * x


def compiles(between=lambda: None):
    """Whether a new dispatcher, like that of a new process, has to compile."""
    compiled = kernel(thrice)
    between()
    assert compiled(14) == 42
    return bool(compiled.stats.cache_misses)


def test_a_cache_that_cannot_be_made_moves_to_the_temporary_folder(tmp_path, monkeypatch):
    (tmp_path / "a file").touch()
    monkeypatch.setenv("STEFAN_SWEEP_CACHE", str(tmp_path / "a file" / "cache"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    assert compiles()
    assert list(tmp_path.glob("stefan-sweep-*/**/*.nbc"))


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """A cache that holds `thrice`."""
    monkeypatch.setenv("STEFAN_SWEEP_CACHE", str(tmp_path / "cache"))
    assert compiles()
    return tmp_path / "cache"


def with_one_bit_changed(content):
    """Flip a bit of the machine code, so that the file still loads."""
    at = content.index(b"\x7fELF") + 200 if sys.platform == "linux" else len(content) // 2
    return content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :]


@pytest.mark.parametrize(
    ("pattern", "damaged"),
    [
        ("*.nbi", lambda _: b""),
        ("*.nbc", lambda old: old[: len(old) // 2]),
        ("*.nbc", with_one_bit_changed),
    ],
    ids=["an empty index", "truncated", "altered"],
)
def test_a_damaged_kernel_is_compiled_again_once(cache, pattern, damaged):
    for file in cache.rglob(pattern):
        file.write_bytes(damaged(file.read_bytes()))
    assert [compiles(), compiles()] == [True, False]


def test_a_cache_that_vanishes_in_mid_run_is_made_again(cache):
    assert [compiles(lambda: cache.rename(cache.with_name("gone"))), compiles()] == [True, False]


def test_a_lock_that_cannot_be_opened_is_done_without(cache):
    (lock,) = cache.rglob("lock")
    lock.unlink()
    lock.mkdir()
    assert not compiles()


def test_a_kernel_for_debugging_is_kept_apart(cache, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("NUMBA_BOUNDSCHECK", "1")
        assert compiles()
    assert not compiles()
