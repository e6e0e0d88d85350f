"""The particle engine beside NumPy, Numba and JAX, on one core."""

import os
import tempfile
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from scipy import stats

from benchmarks.measure import (
    FAST_FRONT,
    GAMMA,
    JUMP,
    MONOMIAL,
    REPEATS,
    SMOOTH,
    Timing,
    apart,
    clock,
    run_ours,
    simulation,
    table,
    warm_up,
)
from benchmarks.peers import PEERS, STEPS_THE_LOST
from stefan_sweep import Problem, simulate
from stefan_sweep.model.densities import Floats

PARTICLES = 10**7
TIMED_STEPS = 8
CASES = {
    "Gamma, α = 0.8, T = 1.3": (SMOOTH, 25600),
    "Gamma, α = 1.3, T = 0.8": (Problem(GAMMA, 1.3, 0.8), 25600),
    "Gamma, α = 1.5, T = 0.008": (JUMP, 25600),
    "monomial a = 1, α = 1": (MONOMIAL, 25600),
    "monomial a = 8, α = 1.5": (FAST_FRONT, 25600),
    "Gamma, α = 0.8, n = 100": (SMOOTH, 100),
}


@lru_cache(maxsize=1)
def starts(problem: Problem, particles: int, seed: int) -> Floats:
    x = np.linspace(0, float(problem.density.quantile(1 - 1e-9)), 20_000)
    return np.interp(np.random.default_rng(seed).random(particles), problem.density.cdf(x), x)


def run_peer(
    name: str, problem: Problem, n: int, steps: int, particles: int, seed: int = 1
) -> tuple[float, Floats]:
    """Starting positions are drawn outside the timing, which favours the peer."""
    x = starts(problem, particles, seed).copy()
    return clock(lambda: PEERS[name](x, problem, n, steps, seed))


def seconds_per_step(name: str, problem: Problem, n: int, particles: int = PARTICLES) -> float:
    """For one particle, from the first steps of a second run, which needs no compiling."""
    for _ in range(2):
        seconds, losses = run_peer(name, problem, n, TIMED_STEPS, particles)
    return seconds / _particle_steps(name, losses, particles)


def _particle_steps(name: str, losses: Floats, particles: int) -> float:
    return particles * (len(losses) - 1 if name in STEPS_THE_LOST else (1 - losses[:-1]).sum())


def gap_to_grid(name: str, problem: Problem) -> float:
    """That of its final loss, in standard errors. A peer that solves another problem is refused."""
    finals = [run_peer(name, problem, 100, 99, 100_000, seed)[1][-1] for seed in range(12)]
    exact = simulate(problem, 100, engine="grid").loss[-1].item()
    gap = float((np.mean(finals) - exact) / stats.sem(finals))
    if abs(gap) > stats.t.isf(1e-4, len(finals) - 1):
        raise AssertionError(f"{name} is {gap:.1f} standard errors from the grid engine.")
    return gap


def check_peer(name: str) -> tuple[str, ...]:
    """Its compile time, its answer against the grid's, and the scaling of its first steps."""
    first, again = (run_peer(name, SMOOTH, 100, 99, 1000)[0] for _ in range(2))
    gap = gap_to_grid(name, SMOOTH)
    particles = 10**6
    cost = seconds_per_step(name, SMOOTH, 400, particles)
    seconds, losses = run_peer(name, SMOOTH, 400, 399, particles)
    scaled = cost * _particle_steps(name, losses, particles)
    return name, f"{max(first - again, 0):.1f} s", f"{gap:+.1f}", f"{scaled / seconds:.2f}"


def _compile_ours() -> tuple[str, ...]:
    with tempfile.TemporaryDirectory() as os.environ["STEFAN_SWEEP_CACHE"]:
        cold, cached = apart(warm_up), apart(warm_up)
    del os.environ["STEFAN_SWEEP_CACHE"]
    return "stefan-sweep", f"{cold:.1f} s, then {cached:.1f} s from its cache", "", ""


def _all_peers(problem: Problem, n: int) -> dict[str, float]:
    return {name: seconds_per_step(name, problem, n) for name in PEERS}


def _rows() -> Iterator[list[str]]:
    for title, (problem, n) in CASES.items():
        # Ours and the peers take turns, so that a busy spell slows both.
        turns = [
            (apart(run_ours, simulation(problem, n)), apart(_all_peers, problem, n))
            for _ in range(REPEATS)
        ]
        ours = Timing([run.seconds for run, _ in turns])
        row = [title, str(ours), f"{max(run.bytes_a_particle for run, _ in turns):.0f}"]
        for name in PEERS:
            steps = PARTICLES * (n - 1) if name in STEPS_THE_LOST else turns[0][0].particle_steps
            peer = Timing([costs[name] * steps for _, costs in turns])
            ratio = peer.median / ours.median
            row.append(f"{peer} (**{ratio:,.{1 if ratio < 20 else 0}f}×**)")
        yield row


def main() -> None:
    header = ["Code", "Compiling", "L_T − grid, in standard errors", "Scaled time / whole run"]
    table(header, [*(apart(check_peer, name) for name in PEERS), _compile_ours()])
    print(f"\nN = 1e7. Peers: the first {TIMED_STEPS} steps, scaled by particle-steps.")
    table(["Problem", "stefan-sweep", "Bytes a particle", *PEERS], _rows())
