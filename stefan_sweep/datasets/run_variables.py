"""How a variable is declared, and the variables of one run, each with how it is computed."""

from collections.abc import Callable, Set
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from stefan_sweep.analysis.outcomes import first_jump, largest_rise, late_rate, times_to_levels
from stefan_sweep.datasets.coordinates import STATE
from stefan_sweep.engines import ResultKind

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


_limit_detail = partial(Variable, kinds=LIMITS, is_outcome=False)
_mesh_detail = partial(Variable, kinds=MESHES, is_outcome=False)
_of_threshold = partial(Variable, kinds={ResultKind.THRESHOLD})

# Each row here is computed from one run. Datasets and outcomes.csv keep this order.
RUN_VARIABLES = {
    "steps": _mesh_detail(
        "The number of time steps that the run took.", of_solution=lambda run: len(run.t) - 1
    ),
    "temperature": _mesh_detail(
        "u(t, x): the density of the survivors' x = X + Λ, or X with a leak or a reset, as a mean "
        "over each bin.",
        ("field_t", "x"),
        title="temperature",
        of_solution=lambda run: run.result.temperature,
    ),
    "jump_t": _limit_detail(
        "The time of each jump of the physical solution.",
        ("jump",),
        of_solution=lambda limit: [jump.t for jump in limit.curve().jumps],
    ),
    "jump_size": _limit_detail(
        "The rise of the loss in each jump.",
        ("jump",),
        of_solution=lambda limit: [jump.after - jump.before for jump in limit.curve().jumps],
    ),
    "jump_t_error": _limit_detail(
        "The error of jump_t.", ("jump",), of_solution=lambda limit: limit.limit_errors.jump_t_error
    ),
    "first_jump_t": Variable(
        "The time of the physical solution's first jump, or NaN.",
        title="time of the first jump",
        of_run=lambda run: first_jump(run).t,
        kinds=LIMITS,
        is_first_event=True,
    ),
    "first_jump_size": Variable(
        "The rise of the loss in that jump, or NaN.",
        title="size of the first jump",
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
        of_solution=lambda run: late_rate(run.curve()) if run.simulation.problem.spikes else None,
    ),
    "endless_from": Variable(
        "With a reset: the time at which a cascade begins that never ends, or NaN.",
        title="start of the endless cascade",
        of_solution=lambda run: run.endless_from if run.simulation.problem.spikes else None,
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
        kinds=MESHES,
    ),
    "time_to_level": Variable(
        "The first time at which the loss is at least the level. It is infinite if there is none.",
        ("level",),
        title="time to the level",
        of_run=times_to_levels,
        is_first_event=True,
    ),
    "limit_error": _limit_detail(
        "The error of limit_loss, between its rows too. Near a jump, allow for jump_t_error.",
        of_solution=lambda limit: limit.limit_errors.limit_error,
    ),
    "solved_until": Variable(
        "Up to when the physical solution is known: the horizon, unless the solver gave up.",
        of_solution=lambda limit: limit.limit_errors.solved_until,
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
