"""A run of the grid from its first mesh time to the horizon, on a fixed or an adaptive mesh.

A `Stepper` holds the scheme's state and takes one step at a time. The functions here choose the
times, and record the loss and the temperature field. See docs/methods.md, "Adaptive meshes".
"""

import math

import numpy as np

from stefan_sweep.basics.errors import InputError
from stefan_sweep.engines.grid.stepping import Stepper
from stefan_sweep.engines.scales import outruns_diffusion
from stefan_sweep.model.front import Forcing, Front
from stefan_sweep.model.simulation import Result, Simulation

# The loss answers a change of step late, so a full correction would set the step swinging.
_DAMPING = 0.3
_MOST_GROWTH = 1.5
# A quick shift may overrun so many tolerances of mass in one step.
_MOST_OVERRUN = 1.5
# A step below this share of the time would be mostly rounding.
_ROUNDING = 1e-14


def run_on_fixed_mesh(simulation: Simulation, stepper: Stepper, forcing: Forcing | None) -> Result:
    """Step through the mesh that the simulation's `n` or `times` gives.

    A repeat gives its own `forcing`, in place of the simulation's.
    """
    t, field = simulation.mesh_times(), simulation.field
    # Subtracting the time of a restart from t would round the shortest steps away.
    elapsed = simulation.mesh_times(origin=simulation.restart)
    if not (np.diff(elapsed) > 0).all():
        raise InputError(
            "grading: some steps of this mesh are too short for floating-point numbers. "
            "Use a grading nearer 1, or fewer steps."
        )
    field_steps = field.steps(t).tolist() if field else []
    loss, temperatures = np.empty(len(t)), dict.fromkeys(field_steps, np.empty(0))
    steps = zip(
        *(each.tolist() for each in (elapsed, *(forcing or simulation.forcing()))), strict=True
    )
    for m, step in enumerate(steps):
        loss[m] = stepper.step_to(*step) if m else stepper.loss
        if field and m in temperatures:
            temperatures[m] = stepper.temperature(field.edges)
    temperature = np.array([temperatures[m] for m in field_steps]) if field else None
    return Result(t, loss, temperature, stepper.diagnostics)


def run_on_adaptive_mesh(simulation: Simulation, stepper: Stepper, tolerance: float) -> Result:
    """Choose the mesh as the run goes, with short steps where the loss is fast.

    Each step aims to cover the same length of the loss's graph, Δ/T + ΔL ≈ tolerance:

        next Δ = Δ·min((tolerance / (Δ/T + ΔL))^0.3, 1.5)

    The graph is at most 2 long, so a run takes at most about 2/tolerance steps. The mesh also
    holds the field's times and the shock's knots. The tolerance is no bound on the error.

    That rule looks back, and a quick drift or shock could overrun many particles before it answers.
    So while the external shift outruns diffusion, a step is halved until it will not.
    """
    front, field, first_time = simulation.problem.front, simulation.field, simulation.restart
    duration = front.horizon - first_time
    # No step is short enough to slow a jump down, so the shortening has to stop somewhere: at the
    # step in which a loss that grows like √(t/T), or like √t at the critical density, gains the
    # tolerance. The second reaches 1 in about the time `root_time`².
    push_per_loss = front.alpha / front.law.critical_density(1.0)
    root_time = push_per_loss / math.sqrt(front.variance) if front.alpha > 0 else math.inf
    shortest = tolerance * tolerance * min(duration, root_time * root_time)
    step, t, loss, temperatures = 1e-30 * duration, [first_time], [stepper.loss], {}
    for stop in sorted({*(field.times if field else ()), *front.knots.tolist()}):
        speed = _quick_speed(front, t[-1], stop, tolerance)
        # A quick shift would go too far even in the shortest step.
        least = min(shortest, tolerance**2 * front.spread / abs(speed)) if speed else shortest
        while (time_left := stop - t[-1]) > 0:
            step = max(step, least := max(least, _ROUNDING * t[-1]))
            while speed > 0 and (trial := min(step, time_left)) >= 2 * least:
                overrun = stepper.mass_overrun(t[-1] + trial - first_time, speed * trial)
                if overrun <= _MOST_OVERRUN * tolerance:
                    break
                step = trial / 2
            # Two equal steps up to a stop, rather than a full one and a sliver.
            t.append(time := stop if time_left <= step else t[-1] + min(step, time_left / 2))
            shift = front.external_shift(np.array([time])).item() if front.has_external_shift else 0
            shift += float(simulation.margins(time - t[-2]))
            weight = float(front.delay_weights(time - t[-2])) if front.delay else 1.0
            loss.append(stepper.step_to(time - first_time, shift, weight))
            if time_left >= 2 * step:
                covered = step / duration + (loss[-1] - loss[-2])
                step *= min((tolerance / covered) ** _DAMPING, _MOST_GROWTH)
        if field and stop in field.times:
            temperatures[stop] = stepper.temperature(field.edges)
    temperature = np.array([temperatures[time] for time in field.times]) if field else None
    return Result(np.array(t), np.array(loss), temperature, stepper.diagnostics)


def _quick_speed(front: Front, start: float, end: float, tolerance: float) -> float:
    """The speed of the drift and the shock between two stops if it outruns diffusion, or else 0."""
    if end <= start:
        return 0.0
    speed = np.diff(front.certain_shift(np.array([start, end]))).item() / (end - start)
    return speed if outruns_diffusion(front, speed, tolerance) else 0.0
