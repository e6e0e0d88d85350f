"""The schemes by brute force: a point mass at every node of the whole range, at every step.

It shares no code with the grid engine, and has its own formulas for G and for the delay.
"""

import numpy as np
from scipy import special

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_LAWS = {"linear": lambda h: h, "log": lambda h: -np.log1p(-h)}


def dense_loss(problem, times, scheme, law=None):
    """The loss at these mesh times. `law` is G, if that is not one of the package's own."""
    law = law or _LAWS[problem.feedback]
    sigmas = np.sqrt(problem.volatility**2 * (1 - problem.correlation**2) * np.diff(times))
    shift, spread = problem.front.external_shift(times), np.sqrt((sigmas**2).sum())
    if scheme == "shifted":
        shift[1:] -= special.zeta(0.5) * problem.volatility * np.sqrt(np.diff(times) / (2 * np.pi))
    # A line that moves further than a path does has a thin layer beside it.
    thin = sigmas / (1 + np.abs(np.diff(shift)) / sigmas * (scheme == "bridge"))
    end = max(problem.alpha, 0) * min(law(1 - 1e-9), 10) + shift.max() + 8 * spread

    def rule(low, high, kinks=()):
        low = min(max(low, -8 * spread), high)
        edges = np.linspace(low, high, 2 + int((high - low) / (3 * thin.min())))
        edges = np.union1d(edges, np.clip(kinks, low, high))
        half = np.diff(edges)[:, None] / 2
        return (edges[:-1, None] + half * (1 + _NODES)).ravel(), (half * _WEIGHTS).ravel()

    front, passed, density = problem.initial_front, 0.0, problem.density
    # Halving towards each breakpoint copes with a power's singularity there.
    offsets = np.outer([-1, 1], 0.5 ** np.arange(50)).ravel()
    y, mass = rule(front, end, np.add.outer(density.breakpoints, offsets).ravel())
    atoms = density.atoms[density.atoms > front]
    mass = np.append(mass * density.pdf(y), density.cdf(atoms) - density.cdf(atoms * (1 - 1e-15)))
    y, loss = np.append(y, atoms), [float(density.cdf(front))]
    delayed = 0.0 if problem.delay else loss[0]
    for m, sigma in enumerate(sigmas, 1):
        kept = np.exp(-(times[m] - times[m - 1]) / problem.delay) if problem.delay else 0.0
        start, line_end = front, front + shift[m] - shift[m - 1]

        def front_at(loss, m=m, kept=kept, delayed=delayed):
            return problem.alpha * law(kept * delayed + (1 - kept) * loss) + shift[m]

        def moved(x, y=y, mass=mass, sigma=sigma, start=start, line_end=line_end):
            chance = np.exp(-((x[:, None] - y) ** 2) / (2 * sigma**2))
            if scheme == "bridge":
                chance *= -np.expm1(-2 * (x[:, None] - line_end) * (y - start) / sigma**2)
            return chance @ mass / (sigma * np.sqrt(2 * np.pi))

        new = loss[-1] + passed
        if scheme == "bridge":
            mirrored = special.log_ndtr((2 * start - y - line_end) / sigma)
            mirrored += 2 * (y - start) * (line_end - start) / sigma**2
            new += mass @ (special.ndtr((line_end - y) / sigma) + np.exp(mirrored))
        while scheme == "implicit":
            new, earlier = loss[-1] + mass @ special.ndtr((front_at(new) - y) / sigma), new
            if new - earlier < 1e-15 or new > 1 - 1e-9:
                break
        if new > 1 - 1e-9:
            return np.append(loss, np.ones(len(times) - m))
        loss.append(new)
        front, delayed = front_at(new), kept * delayed + (1 - kept) * new
        lowest = line_end if scheme == "bridge" else min(y.min() - 8 * sigma, front)
        behind, widths = rule(lowest, max(front, lowest))
        passed = widths @ moved(behind) * (scheme != "implicit")
        y, widths = rule(max(front, lowest), end)
        mass = widths * moved(y)
    return np.array(loss)
