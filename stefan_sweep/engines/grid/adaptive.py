"""A mesh that is chosen as the run goes, with short steps where the front is fast.

Each step aims to cover the same length of the loss's graph: Δt/T + ΔL ≈ tolerance. So a run takes
at most about 2/tolerance steps, and one more for each knot of a shock. The tolerance is a
resolution, not a bound on the error.
"""

import math

import numpy as np

from stefan_sweep.engines.grid.stepping import Stepper
from stefan_sweep.model.simulation import Result, Simulation

# The loss answers a change of step late, so a full correction would set the step swinging.
_DAMPING = 0.3
_MOST_GROWTH = 1.5
_ROUNDING = 1e-14


def run_on_adaptive_mesh(simulation: Simulation, stepper: Stepper, tolerance: float) -> Result:
    problem, request, begin = simulation.problem, simulation.field, simulation.restart
    front, span = problem.front, problem.horizon - begin
    reach = problem.front.alpha / math.sqrt(front.variance) if problem.front.alpha > 0 else math.inf
    # No step is short enough to slow a jump down, so the shortening has to stop somewhere: at the
    # step that resolves a loss growing like √t.
    shortest = tolerance * tolerance * min(span, reach * reach)
    step, t, loss = 1e-30 * span, [begin], [stepper.loss]
    rows = {}
    knots = problem.shock.times.tolist() if problem.shock else []
    stops = {*(request.times if request else ()), *(at for at in knots if at < problem.horizon)}
    for stop in sorted({*stops, problem.horizon}):
        while (left := stop - t[-1]) > 0:
            step = max(step, shortest, _ROUNDING * t[-1])
            # Two equal steps up to a stop, rather than a full one and a sliver.
            t.append(stop if left <= step else t[-1] + min(step, left / 2))
            known = (
                front.external_shift(np.array(t[-1:])).item() if front.has_external_shift else 0.0
            )
            gain = float(front.delay_weights(t[-1] - t[-2])) if front.delay else 1.0
            loss.append(stepper.step_to(t[-1] - begin, known, gain))
            if left >= 2 * step:
                covered = step / span + (loss[-1] - loss[-2])
                step *= min((tolerance / covered) ** _DAMPING, _MOST_GROWTH)
        if request and stop in request.times:
            rows[stop] = stepper.temperature(request.edges)
    temperature = np.array([rows[time] for time in request.times]) if request else None
    return Result(np.array(t), np.array(loss), temperature, stepper.diagnostics)
