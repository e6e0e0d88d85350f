"""Neurons beside Brian2: the time of a step, and of a steady rate to 0.5%."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.measure import REPEATS, Timing, clock, table
from stefan_sweep import Problem
from stefan_sweep.engines.steady import steady_states
from stefan_sweep.model.simulation import Method
from stefan_sweep.solve import solve

PROBLEM = Problem("uniform:low=0.5,high=2", 0.5, 10, drift=2, leak=1, volatility=2**0.5, reset=1)
NEURONS, STEP, ERROR = 100_000, 1e-3, 0.005
# The rate has settled after this time. Half of the error is left to two standard errors.
SETTLING, SEEDS = 5.0, 40
BRIAN = ("brian2==2.9.0", "numpy<2.3", "setuptools")


def _rate(engine: str, scheme: str, step: float, horizon: float, seed: int = 1) -> float:
    """The mean rate after it has settled."""
    particles = NEURONS if engine == "particles" else None
    method = Method(engine, scheme=scheme, n=round(horizon / step), particles=particles, seed=seed)
    run = solve(replace(PROBLEM, horizon=horizon), method)
    return float(run.firing_rate[0, 0, run.t > SETTLING].mean())


def _in_turns(folder: Path) -> tuple[Timing, Timing, float, float]:
    """Our times and Brian2's for one run, and the rates of both."""
    subprocess.run([sys.executable, "-m", "venv", folder / "env"], check=True)
    python, script = folder / "env/bin/python", Path(__file__).with_name("brian_neurons.py")
    subprocess.run([python, "-m", "pip", "install", "--quiet", *BRIAN], check=True)
    command = list(map(str, [python, script, NEURONS, STEP, PROBLEM.horizon, folder / "build"]))
    ours, theirs = [], []
    for _ in range(REPEATS):
        ours.append(clock(partial(_rate, "particles", "plain", STEP, PROBLEM.horizon)))
        theirs.append([*map(float, subprocess.check_output(command).split())])
    return Timing([k[0] for k in ours]), Timing([k[0] for k in theirs]), ours[0][1], theirs[0][1]


def _longest_step(scheme: str, bias: float, steady: float) -> float:
    """The first of a falling series of steps whose bias is within this, on the grid."""
    steps = (0.1 * 2 ** (-k / 4) for k in range(40))
    return next(k for k in steps if abs(_rate("grid", scheme, k, 10) / steady - 1) <= bias)


def _costs(steady: float, ours: float, theirs: float) -> Iterator[tuple[str, float, float, str]]:
    """Each way's step, seconds and error. `ours` and `theirs` are seconds for a neuron's step."""
    step = _longest_step("shifted", ERROR / 2, steady)
    rates = [_rate("particles", "shifted", step, 2 * SETTLING, seed) for seed in range(SEEDS)]
    horizon = SETTLING * (1 + (4 * float(np.std(rates, ddof=1)) / steady / ERROR) ** 2)
    # The plain scheme's bias falls as the square root of the step.
    plain = STEP * (ERROR / 2 / (1 - _rate("grid", "plain", STEP, 10) / steady)) ** 2
    yield "Brian2", plain, theirs * NEURONS * horizon / plain, "not run"
    yield "particles, plain", plain, ours * NEURONS * horizon / plain, "not run"
    for engine, own, until in [
        ("particles", step, horizon),
        ("grid", _longest_step("shifted", ERROR, steady), 2 * SETTLING),
    ]:
        runs = [clock(partial(_rate, engine, "shifted", own, until)) for _ in range(REPEATS)]
        seconds = Timing([seconds for seconds, _ in runs]).median
        yield f"{engine}, shifted", own, seconds, f"{runs[0][1] / steady - 1:+.2%}"


def main() -> None:
    steady = steady_states(PROBLEM.network).item()
    _rate("particles", "plain", 0.1, 10)  # so that it is compiled
    with tempfile.TemporaryDirectory() as folder:
        ours, theirs, *rates = _in_turns(Path(folder))
    steps = NEURONS * PROBLEM.horizon / STEP
    table(
        ["N = 1e5, Δ = 1e-3, T = 10", "Time", "A neuron's step", "Its rate's error", "Ratio"],
        [
            [name, time, f"{1e9 * time.median / steps:.2f} ns", f"{rate / steady - 1:+.1%}", ratio]
            for name, time, rate, ratio in [
                ("stefan-sweep", ours, rates[0], ""),
                ("Brian2", theirs, rates[1], f"{theirs.median / ours.median:.1f} ×"),
            ]
        ],
    )
    costs = list(_costs(steady, ours.median / steps, theirs.median / steps))
    exact = clock(lambda: steady_states(replace(PROBLEM, horizon=1).network))[0]
    table(
        ["A steady rate to 0.5%", "Δ", "Time", "Error", "Speed-up"],
        [
            [name, f"{step:.2g}", f"{seconds:.3g} s", error, f"{costs[0][2] / seconds:.2g} ×"]
            for name, step, seconds, error in [*costs, ("steady", np.nan, exact, "")]
        ],
    )
