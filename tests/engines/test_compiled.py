import os
import subprocess
import sys

KERNELS = """
from stefan_sweep.engines.compiled import kernel

@kernel
def twice(x):
    return 2 * x

print(twice(21), sum(twice.stats.cache_misses.values()))
"""


def start(folder, cache):
    settings = {"STEFAN_SWEEP_CACHE": str(cache), "TMPDIR": str(folder)}
    command = [sys.executable, "-B", str(folder / "install" / "kernels.py")]
    return subprocess.Popen(command, env=os.environ | settings, stdout=subprocess.PIPE, text=True)


def install(folder):
    (folder / "install").mkdir()
    (folder / "install" / "kernels.py").write_text(KERNELS)


def test_of_many_that_start_at_once_one_compiles_and_none_writes_to_the_install(tmp_path):
    install(tmp_path)
    processes = [start(tmp_path, tmp_path / "cache") for _ in range(3)]
    assert sorted(process.communicate()[0] for process in processes) == ["42 0\n"] * 2 + ["42 1\n"]
    assert [path.name for path in (tmp_path / "install").iterdir()] == ["kernels.py"]


def test_a_cache_that_cannot_be_made_moves_to_the_temporary_folder(tmp_path):
    install(tmp_path)
    (tmp_path / "a file").touch()
    assert start(tmp_path, tmp_path / "a file" / "cache").communicate()[0] == "42 1\n"
    assert list(tmp_path.glob("stefan-sweep-*/*/*/*.nbi"))
