"""How a variable is declared, and the variables of one run, each with how it is computed."""

import math
from collections.abc import Callable, Set
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from stefan_sweep.analysis.outcomes import first_jump, largest_rise, times_to_levels
from stefan_sweep.datasets.coordinates import STATE
from stefan_sweep.engines import ResultKind
from stefan_sweep.model.physics import Freezing, Measure, Physics

if TYPE_CHECKING:
    from stefan_sweep.solve import Solution

MESHES, LIMITS = frozenset({ResultKind.MESH_CURVE}), frozenset({ResultKind.LIMIT_CURVE})
BRACKETS, STATES = frozenset({ResultKind.BRACKET}), frozenset({ResultKind.STATES})


@dataclass(frozen=True)
class Variable:
    """The meaning of a variable, and for a variable of one run, how it is computed."""

    description: str
    # Its own dimensions, which follow the study's axes.
    dims: tuple[str, ...] = ()
    # What a figure calls it, if not by its name.
    title: str = ""
    # Its value from the run's `Curve`. Along the dimension `level`, the levels are given too.
    of_run: Callable[..., ArrayLike] | None = None
    # Its value from the whole `Solution`, if the loss does not tell it. None leaves it out.
    of_solution: Callable[["Solution"], ArrayLike | None] | None = None
    # The kinds of result that have it. A study whose reference is the limit also gets the
    # variables that only limits have.
    kinds: Set[ResultKind] = MESHES | LIMITS
    # Whether it is a column of outcomes.csv.
    is_outcome: bool = True
    # Where the limit's solver gave up early, `of_run` gives NaN. But a first event that was seen
    # by then does not depend on the rest of the curve, and is kept.
    is_first_event: bool = False
    # For a curve: the variable that holds its times, and whether it is linear between them.
    times: str | None = None
    linear: bool = False
    # What it measures, unless it is a pure number.
    measure: Measure | None = None


_limit_detail = partial(Variable, kinds=LIMITS, is_outcome=False)
_mesh_detail = partial(Variable, kinds=MESHES, is_outcome=False)
_of_threshold = partial(Variable, kinds={ResultKind.THRESHOLD})


def _field(run: "Solution", name: str) -> ArrayLike | None:
    """A run's field, if it has one, and if that has this name in the problem's terms."""
    is_called_so = (run.simulation.problem.physics or Physics).field_name == name
    return field[0, 0] if is_called_so and (field := run.temperature) is not None else None


def _of_freezing(
    value: Callable[["Solution", Freezing], float],
) -> Callable[["Solution"], float | None]:
    def of_solution(run: "Solution") -> float | None:
        physics = run.simulation.problem.physics
        return value(run, physics) if isinstance(physics, Freezing) else None

    return of_solution


def _as_front(loss: Callable[["Solution"], float]) -> Callable[["Solution"], float | None]:
    return _of_freezing(lambda run, _: run.simulation.problem.alpha * loss(run))


def _final_loss(run: "Solution") -> float:
    is_limit = run.kind is ResultKind.LIMIT_CURVE
    is_known = not is_limit or run.limit_errors.solved_until == run.t[-1]
    return run.curve().loss[-1] if is_known else math.nan


# Each row here is computed from one run. Datasets and outcomes.csv keep this order.
RUN_VARIABLES = {
    "steps": _mesh_detail(
        "The number of time steps that the run took.", of_solution=lambda run: len(run.t) - 1
    ),
    "temperature": Variable(
        "The field, as a mean over each bin. With freezing it is the temperature less the melting "
        "point. Otherwise it is u(t, x), the density of the survivors' x = X + Λ, or of X with a "
        "leak or a reset.",
        ("field_t", "x"),
        title="temperature",
        of_solution=partial(_field, name="temperature"),
        is_outcome=False,
        measure=Measure.FIELD,
    ),
    "voltage_density": Variable(
        "The density of the voltages of the neurons that are not resting, as a mean over each bin.",
        ("field_t", "voltage"),
        title="density",
        of_solution=partial(_field, name="voltage_density"),
        is_outcome=False,
        measure=Measure.FIELD,
    ),
    "stefan_number": Variable(
        "With freezing: heat capacity times undercooling over latent heat. A table's largest.",
        title="Stefan number",
        of_solution=_of_freezing(lambda _, liquid: liquid.stefan_number),
    ),
    "final_front": Variable(
        "With freezing: the thickness of the solid at the horizon.",
        title="front at the horizon",
        of_solution=_as_front(_final_loss),
        measure=Measure.LENGTH,
    ),
    "neumann_front": Variable(
        "With freezing: Neumann's exact front at the horizon, for a half-line with this "
        "undercooling. NaN for a table, and from a Stefan number of 1 on.",
        title="Neumann's front",
        of_solution=_of_freezing(lambda run, liquid: liquid.neumann_front(run.t[-1])),
        measure=Measure.LENGTH,
    ),
    "first_jump_length": Variable(
        "With freezing: how far the front moves in its first jump, or NaN.",
        title="length of the first jump",
        of_solution=_as_front(lambda run: first_jump(run.curve()).size),
        kinds=LIMITS,
        measure=Measure.LENGTH,
    ),
    "front_error": _limit_detail(
        "With freezing: the error of the limit's front, between its rows too.",
        of_solution=_as_front(lambda limit: limit.limit_errors.limit_error),
        measure=Measure.LENGTH,
    ),
    "jump_t": _limit_detail(
        "The time of each jump of the physical solution.",
        ("jump",),
        of_solution=lambda limit: [jump.t for jump in limit.curve().jumps],
        measure=Measure.TIME,
    ),
    "jump_size": _limit_detail(
        "The rise of the loss in each jump.",
        ("jump",),
        of_solution=lambda limit: [jump.after - jump.before for jump in limit.curve().jumps],
    ),
    "jump_t_error": _limit_detail(
        "The error of jump_t.",
        ("jump",),
        of_solution=lambda limit: limit.limit_errors.jump_t_error,
        measure=Measure.TIME,
    ),
    "first_jump_t": Variable(
        "The time of the physical solution's first jump, or NaN.",
        title="time of the first jump",
        of_run=lambda run: first_jump(run).t,
        measure=Measure.TIME,
        kinds=LIMITS,
        is_first_event=True,
    ),
    "first_jump_size": Variable(
        "The rise of the loss in that jump, or NaN.",
        title="rise of the loss in the first jump",
        of_run=lambda run: first_jump(run).size,
        kinds=LIMITS,
        is_first_event=True,
    ),
    "final_loss": Variable(
        "The loss at the horizon.", title="final loss L(T)", of_run=lambda run: run.loss[-1]
    ),
    "late_firing_rate": Variable(
        "With a reset: the spikes of a neuron in a unit of time, over the second half of the run.",
        title="late firing rate",
        of_solution=lambda run: run.late_firing_rate if run.simulation.problem.spikes else None,
        measure=Measure.RATE,
    ),
    "endless_from": Variable(
        "With a reset: the time at which a cascade begins that never ends, or NaN.",
        title="start of the endless cascade",
        of_solution=lambda run: run.endless_from if run.simulation.problem.spikes else None,
        measure=Measure.TIME,
    ),
    "largest_rise": Variable(
        "The loss's largest rise in one step, or at time zero.",
        title="largest rise in a step",
        of_run=lambda run: largest_rise(run).size,
        kinds=MESHES,
    ),
    "largest_rise_t": Variable(
        "The time at which that step ends, or NaN with no rise.",
        title="time of the largest rise",
        of_run=lambda run: largest_rise(run).t,
        measure=Measure.TIME,
        kinds=MESHES,
    ),
    "time_to_level": Variable(
        "The first time at which the loss is at least the level. It is infinite if there is none.",
        ("level",),
        title="time to the level",
        of_run=times_to_levels,
        measure=Measure.TIME,
        is_first_event=True,
    ),
    "limit_error": _limit_detail(
        "The error of limit_loss, between its rows too. Near a jump, allow for jump_t_error.",
        of_solution=lambda limit: limit.limit_errors.limit_error,
    ),
    "solved_until": Variable(
        "Up to when the physical solution is known: the horizon, unless the solver gave up.",
        of_solution=lambda limit: limit.limit_errors.solved_until,
        measure=Measure.TIME,
        kinds=LIMITS,
    ),
    "no_jump_at_alpha": Variable(
        "An α just below the critical one: the solution does not jump.",
        of_solution=lambda search: search.bracket.no_jump_at_alpha,
        kinds=BRACKETS,
    ),
    "jump_at_alpha": Variable(
        "An α just above the critical one: the solution jumps by the horizon.",
        title="critical α",
        of_solution=lambda search: search.bracket.jump_at_alpha,
        kinds=BRACKETS,
    ),
    "threshold_low": _of_threshold(
        "A value of the searched key just below its threshold, or NaN if none was found.",
        of_solution=lambda search: search.threshold.threshold_low,
    ),
    "threshold_high": _of_threshold(
        "A value just above the threshold, or NaN if none was found.",
        title="threshold",
        of_solution=lambda search: search.threshold.threshold_high,
    ),
    "outcome_at_low": _of_threshold(
        "The outcome at threshold_low, or with no threshold at the interval's lower end: the final "
        "loss if one was asked for, and else 1 for a jump and 0 for none.",
        of_solution=lambda search: search.threshold.outcome_at_low,
    ),
    "outcome_at_high": _of_threshold(
        "The same at threshold_high, or at the interval's upper end.",
        of_solution=lambda search: search.threshold.outcome_at_high,
    ),
    "steady_rate": Variable(
        "The firing rate in each steady state, lowest first. In a study, NaN after the last.",
        (STATE,),
        title="steady rate",
        of_solution=lambda search: search.steady_rates,
        measure=Measure.RATE,
        kinds=STATES,
    ),
    "state_count": Variable(
        "The number of steady states. For several groups, of those that the search has found.",
        title="steady states",
        of_solution=lambda search: len(search.steady_rates),
        kinds=STATES,
    ),
}

# The variables of one run that all of its groups share.
OF_ALL_GROUPS = (
    *("steps", "common_noise", "endless_from", "solved_until"),
    *("state_count", "no_jump_at_alpha", "jump_at_alpha"),
)
