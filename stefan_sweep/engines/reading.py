"""A result as users read it. Stored cells hold what the engine gave, whichever release ran it."""

import re
from dataclasses import replace

import numpy as np

from stefan_sweep.engines import LIMIT
from stefan_sweep.engines.scales import LEAST_ERROR, TRIGGER, scales_of, unit_after
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.simulation import Result, Simulation

# The solves that are compared share their first panels, and with them this much of a time's error.
_SHARED_LAG = 1e-7


def for_reading(simulation: Simulation, result: Result) -> Result:
    """Its mesh times are those that people type, and a limit has the errors of its whole curve."""
    if simulation.engine == LIMIT:
        errors = {"limit_error": _limit_error(simulation, result), "jump_t_error": _lags(result)}
        errors |= {"solved_until": _solved_until(result)}
        return replace(result, diagnostics=result.diagnostics | errors)
    return replace(result, t=simulation.typed_times()) if simulation.n else result


def front_of(simulation: Simulation, result: Result, noise: Floats | None = None) -> Floats:
    """Λ at the times of a result as it is read. `noise` is W there, if that is at hand."""
    front, first = simulation.problem.front, result.diagnostics.get("felt_at_start", 0.0)
    pushes = front.pushes(result.t, result.loss, simulation.engine == LIMIT, first)
    return pushes + front.external_shift(result.t, noise)


def bracket_of(result: Result) -> dict[str, float]:
    """That of a search for the critical α, under the names of its ends."""
    low, high = map(float, result.diagnostics["bracket"])
    return {"no_jump_at_alpha": low, "jump_at_alpha": high}


def _limit_error(simulation: Simulation, result: Result) -> float:
    """That of the rows, of the lines between them, and of where a jump sets off."""
    final, jumps = result.loss[-1], (np.diff(result.t[result.t > 0]) == 0).any()
    gain = final - result.loss[result.t == 0][-1]
    # The rows are placed by the curvature at a few points, which may miss a little of it.
    lines = 1.1 * scales_of(simulation.problem).chord_error(final, gain)
    take_off = TRIGGER * unit_after(0, final) if jumps else 0
    return float(result.diagnostics["error_estimate"] + lines + take_off + LEAST_ERROR)


def _solved_until(result: Result) -> float:
    """Release 1.0.0 said it only in its warning."""
    told = re.search(r"followed only up to t = (\S+)", result.diagnostics.get("warning", ""))
    return result.diagnostics.get("solved_until", float(told[1] if told else result.t[-1]))


def _lags(result: Result) -> list[float]:
    """The error of each jump's time. Release 1.0.0 kept only the largest."""
    times = result.t[1:][np.diff(result.t) == 0]
    largest = [[np.inf, result.diagnostics["jump_time_error"]]]
    known = np.array([*result.diagnostics.get("jump_time_errors", ()), *largest])
    # Jumps that rounding has merged share a time, and the last has the largest error.
    own = np.maximum(np.searchsorted(known[:, 0], times, "right") - 1, 0)
    return np.where(times > 0, known[own, 1] + _SHARED_LAG * times, 0).tolist()
