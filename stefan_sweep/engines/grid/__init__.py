"""The scheme with infinitely many particles."""

import numpy as np
import scipy

from stefan_sweep.model.simulation import Result, Simulation

POINTS_PER_SIGMA = 8
GREGORY = np.array([5257 / 17280, 22081 / 15120, 54851 / 120960, 103 / 70, 89437 / 120960, 16367 / 15120, 23917 / 24192])  # fmt: skip


def run(simulation: Simulation) -> Result:
    problem, t = simulation.problem, simulation.times()
    density, alpha, start = problem.density, problem.alpha, problem.initial_front
    sigma = np.sqrt(t[1])
    h, reach = sigma / POINTS_PER_SIGMA, 8 * POINTS_PER_SIGMA
    size = int((alpha + 8 * np.sqrt(t[-1])) / h) + 4 * reach
    loss = np.full(len(t), float(density.cdf(start)))

    edges = np.union1d(h * np.arange(size), h * 0.5 ** np.arange(30))
    edges = np.union1d(edges, np.clip(density.breakpoints - start, 0, edges[-1]))
    nodes, weights = np.polynomial.legendre.leggauss(4)
    half = np.diff(edges)[:, None] / 2
    y = (edges[:-1, None] + half * (1 + nodes)).ravel()
    mass = (half * weights).ravel() * density.pdf(start + y)
    lost = (mass * scipy.special.ndtr(-y / sigma)).sum()
    p, nearest = np.zeros(size + 2 * reach), (y / h).astype(int)
    for offset in range(-reach, reach + 1):
        bell = np.exp(-(((nearest + offset) * h - y) ** 2) / (2 * sigma**2))
        p += np.bincount(nearest + offset + reach, mass * bell, len(p))
    p = p[reach:] / (sigma * np.sqrt(2 * np.pi))

    for m in range(2, len(t)):
        loss[m] = min(loss[m - 1] + lost, 1.0)
        mass = h * p
        mass[:7] *= GREGORY
        shift = alpha * lost
        whole = int(shift / h)
        near = mass[: whole + reach + 1]
        lost = (near * scipy.special.ndtr((shift - h * np.arange(len(near))) / sigma)).sum()
        z = (h * (np.arange(-reach, reach + 1) - whole) + shift) / sigma
        bell = np.exp(-z * z / 2) / (sigma * np.sqrt(2 * np.pi))
        p = np.convolve(mass, bell)[reach + whole : reach + len(mass)]
    return Result(t, loss)
