"""Real processes that begin with the libraries already imported, which saves seconds for each."""

import atexit
import multiprocessing.forkserver
import os
import runpy
import sys
import tempfile

_IMPORTED = [
    "snakemake.cli",
    "snakemake.workflow",
    "stefan_sweep.cli.run",
    "stefan_sweep.rules",
    "stefan_sweep.cluster.connection",
    "stefan_sweep.dispatch.dispatcher",
    "stefan_sweep.pipeline.stages",
    "stefan_sweep.report.figures",
    "stefan_sweep.engines.particles",
    "stefan_sweep.engines.grid",
    "scipy.special",
    __name__,
]


def fork_server():
    """The context whose processes are forks of one that has done the imports. Dask can use it."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(_IMPORTED)
    multiprocessing.forkserver.ensure_running()
    return context


def run_module(module, words, folder, timeout):
    """Do as `python -m module words` does in a folder. Returns its status and all it printed."""
    with tempfile.NamedTemporaryFile("r") as output:
        arguments = module, list(map(str, words)), folder, dict(os.environ), output.name
        process = fork_server().Process(target=_be_the_program, args=arguments)
        process.start()
        try:
            process.join(timeout)
        finally:
            if process.is_alive():
                os.killpg(process.pid, 9)
        return process.exitcode, output.read()


def _be_the_program(module, words, folder, variables, output):
    os.setsid()
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(variables)
    for stream in (sys.stdout, sys.stderr):
        os.dup2(os.open(output, os.O_WRONLY | os.O_APPEND), stream.fileno())
    sys.argv = [module, *words]
    try:
        runpy.run_module(module, run_name="__main__", alter_sys=True)
    finally:
        atexit._run_exitfuncs()  # which a child of multiprocessing would skip
