"""The table of every variable that a dataset may hold, and each run's values.

A variable of one run is one row of `VARIABLES`, which says how it is computed. `simulate`, `limit`
and every study take their values from `values_of_run`. This module does not import xarray, since
planning a sweep reads the table.
"""

from collections.abc import Callable, Mapping, Sequence, Set
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from stefan_sweep.analysis.outcomes import first_jump, largest_rise, late_rate, times_to_levels
from stefan_sweep.datasets.coordinates import COORDINATES, GRID_REPEAT, MESH, ROW_DIMS, STATE
from stefan_sweep.engines import ResultKind
from stefan_sweep.engines.request import REPEAT
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.groups import GROUP

if TYPE_CHECKING:
    import xarray as xr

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

# Each row here is computed from one run. Datasets and outcomes.csv keep this order.
VARIABLES = {
    "steps": _mesh_detail(
        "The number of time steps that the run took.", of_solution=lambda run: len(run.t) - 1
    ),
    "temperature": _mesh_detail(
        "u(t, x): the density of the survivors' x = X + Λ, as a mean over each bin.",
        ("field_t", "x"),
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
# The outcomes that get statistics over scenarios and seeds.
SUMMARISED = ("final_loss", "late_firing_rate", "largest_rise", "largest_rise_t", "time_to_level")


def _statistics_of(name: str) -> dict[str, Variable]:
    dims, title = VARIABLES[name].dims, VARIABLES[name].title
    return {
        f"{name}_mean": Variable(
            f"The mean of {name} over the scenarios, seeds or repeats.", dims, title=f"mean {title}"
        ),
        f"{name}_stderr": Variable(f"The standard error of {name}_mean.", dims),
        f"{name}_quantile": Variable(f"The quantiles of {name}.", (*dims, "quantile"), title=title),
        f"{name}_scenario_sd": Variable(
            f"The spread of {name} between scenarios, which is the model's, or between repeats.",
            dims,
        ),
        f"{name}_seed_sd": Variable(f"The noise: the spread of {name} between seeds.", dims),
    }


def _fitted_rate(name: str, description: str) -> dict[str, Variable]:
    end = f"end of the 95% interval of {name}, from the spread between seeds and scenarios, if any."
    bends = f"Whether a local rate disagrees with {name}: no power law fits."
    return {
        name: Variable(description),
        f"{name}_low": Variable(f"The lower {end}"),
        f"{name}_high": Variable(f"The upper {end}"),
        f"{name}_bends": Variable(bends),
    }


def _with_interval(name: str, variable: Variable) -> dict[str, Variable]:
    """A statistic, and the two ends of its interval."""
    ends = {
        f"{name}_{end}": f"The {side} end of the 95% interval of {name}. Only with precision does "
        "it cover the time step's bias."
        for end, side in (("low", "lower"), ("high", "upper"))
    }
    return {name: variable} | {k: _like(variable, text) for k, text in ends.items()}


def _bias_of(name: str, variable: Variable) -> dict[str, Variable]:
    """The bias of a statistic of repeats, and at the horizon its standard error too."""
    bias = f"The time step's bias: {name} on its mesh, less its value with no time step."
    error = {f"{name}_bias_stderr": _like(variable, f"The standard error of {name}_bias.")}
    return {f"{name}_bias": _like(variable, bias)} | ({} if variable.times else error)


def _like(variable: Variable, description: str) -> Variable:
    return replace(variable, description=description, title="")


def _by_mesh(name: str, what: str, dims: tuple[str, ...] = ()) -> dict[str, Variable]:
    correction = f"What each mesh adds to {what}. The coarsest has its whole value."
    return {
        f"{name}_correction": Variable(correction, (*dims, MESH)),
        f"{name}_variance": Variable(
            f"The variance of one sample of {name}_correction.", (*dims, MESH)
        ),
    }


_OF_OUTCOMES = {key: each for name in SUMMARISED for key, each in _statistics_of(name).items()}
_MEAN = _OF_OUTCOMES["final_loss_mean"]
_CHANCE = Variable(
    "The chance that the final loss reaches the level.", ("level",), "chance of the level"
)
_TRANCHE = Variable(
    "The mean share of the tranche that is lost at the horizon.", ("tranche",), "tranche loss"
)
_TRANCHE_CURVE = Variable(
    "The mean share of the tranche that is lost by time t.",
    ("tranche", "t"),
    "tranche loss",
    times="t",
)
_SHORTFALL = Variable(
    "The expected shortfall: the mean final loss in the worst 1 − quantile of the cases.",
    ("quantile",),
    "expected shortfall",
)
_OF_FINAL_LOSS = {
    **_with_interval("final_loss_mean", _MEAN),
    **_with_interval("chance", _CHANCE),
    **_with_interval(
        "final_loss_quantile",
        replace(_OF_OUTCOMES["final_loss_quantile"], title="quantile of L(T)"),
    ),
    **_with_interval("final_loss_shortfall", _SHORTFALL),
    **_with_interval("final_tranche_loss", _TRANCHE),
}
# The statistics that a study also has on the mesh of each reference, as `reference_chance` is.
ON_REFERENCE = _OF_FINAL_LOSS | {"final_loss_stderr": _OF_OUTCOMES["final_loss_stderr"]}

# The columns of statistics.csv, which `statistics.py`, `bias.py` and estimates make.
STATISTICS = {
    **_OF_OUTCOMES,
    "expected_shortfall": Variable(
        "The mean of the largest 5% of the final losses.", title="expected shortfall"
    ),
    **_OF_FINAL_LOSS,
    "quantile_unsupported": Variable(
        "Whether the runs are too few to bound the quantile on both sides.", ("quantile",)
    ),
    **_bias_of("final_loss_mean", _MEAN),
    **_bias_of("chance", _CHANCE),
    **_bias_of("final_tranche_loss", _TRANCHE),
    **{
        f"reference_{k}": _like(v, f"{k} on the mesh of the reference.")
        for k, v in ON_REFERENCE.items()
    },
    "precision_achieved": Variable("The widest interval's reach, as a share of its value."),
    "precision_reached": Variable("Whether every figure that was asked for has the precision."),
    "seed_held_fixed": Variable(
        "Whether the statistics leave out the particles' own noise, which matters: one seed ran."
    ),
    "scenario_held_fixed": Variable(
        "Whether the statistics leave out the common noise: one scenario ran."
    ),
}

# These have code of their own, in the module that is named above them.
_MADE_ELSEWHERE = STATISTICS | {
    # gather.py
    "seconds": Variable("The time that the run took, in core seconds, without compilation."),
    # gather_curves.py
    "loss": Variable(
        "The loss L of each run at time t. It is constant between its mesh times. With a reset it "
        "is the mean number of spikes.",
        ("t",),
        title="loss L",
        times="t",
    ),
    "front": Variable(
        "The front Λ = αG(H) − μt − σρW − s(t) at the run's last mesh time not after t.",
        ("t",),
        title="front Λ",
        times="t",
    ),
    "firing_rate": Variable(
        "The spikes of a neuron in a unit of time: the slope of L over the step up to t.",
        ("t",),
        title="firing rate",
        times="t",
    ),
    "common_noise": Variable("The Brownian motion W that all particles share.", ("t",)),
    "on_mesh": Variable("Whether t is one of the run's own mesh times.", ("t",)),
    "reference_loss": Variable(
        "The loss on each fine reference mesh.", ("reference_t",), times="reference_t"
    ),
    "grid_loss": Variable("The loss on the run's own mesh with N = ∞.", ("t",), times="t"),
    "limit_loss": Variable(
        "The loss of the physical solution at limit_t. It is linear between rows.",
        ("limit_row",),
        title="loss L",
        times="limit_t",
        linear=True,
    ),
    "limit_front": Variable(
        "The front Λ of the physical solution at limit_t. It is linear between rows.",
        ("limit_row",),
        title="front Λ",
        times="limit_t",
        linear=True,
    ),
    "limit_firing_rate": Variable(
        "The firing rate of the physical solution at limit_t. It is infinite at a blow-up.",
        ("limit_row",),
        title="firing rate",
        times="limit_t",
        linear=True,
    ),
    "limit_t": Variable(
        "The times of limit_loss. Two rows with one time are a jump. NaN after the last.",
        ("limit_row",),
    ),
    # gather_repeats.py
    **_with_interval(
        "loss_mean", Variable("The mean loss at time t.", ("t",), title="mean loss", times="t")
    ),
    **_with_interval("tranche_loss", _TRANCHE_CURVE),
    **_bias_of("tranche_loss", _TRANCHE_CURVE),
    "loss_quantile": Variable(
        "The quantiles over the repeats of the loss at time t. They come from bins.",
        ("quantile", "t"),
        title="loss L",
        times="t",
    ),
    "loss_quantile_error": Variable("The most by which the bins may have moved a loss_quantile."),
    "defaults_chance": Variable(
        "The share of the repeats that have lost just so many particles at the horizon.",
        ("defaults",),
        title="chance",
    ),
    "grid_final_loss": Variable(
        "The final loss with N = ∞ on the same mesh, for the common noise of the first repeats.",
        (GRID_REPEAT,),
        title="final loss with N = ∞",
    ),
    # gather_estimates.py
    **_with_interval(
        "tail_chance",
        Variable(
            "The chance that the final loss reaches the tail_level.", ("tail_level",), "P(L ≥ x)"
        ),
    ),
    "mesh_repeats": Variable("The number of repeats on each mesh.", (MESH,)),
    "mesh_cost": Variable("What they cost, in the nominal core seconds of budget.", (MESH,)),
    **_by_mesh("mean", "final_loss_mean"),
    **_by_mesh("chance", "chance", ("level",)),
    **_by_mesh("tranche", "final_tranche_loss", ("tranche",)),
    # errors.py
    "error": Variable(
        "The distance between the run's loss and the reference's.", ("metric", "reference")
    ),
    "noise": Variable(
        "The largest standard deviation over t of the run's loss or the reference's.",
        ("reference",),
    ),
    "noise_by_metric": Variable(
        "The same noise as each metric sees it. For the sup norm it is noise.",
        ("metric", "reference"),
    ),
    "bound": Variable("The theorem's bound on the sup error of Λ = αL over [0, bound_window]."),
    "bound_second_term": Variable(
        "The bound's second term, whose order the paper conjectures to be true."
    ),
    "bound_window": Variable("The end of the time interval on which the bound holds."),
    "bound_covers_horizon": Variable("Whether the bound holds up to the horizon."),
    "bound_vacuous": Variable("Whether the bound is no better than the trivial one, α."),
    "window_error": Variable(
        "The measured sup error of Λ = αL against the limit over [0, bound_window]."
    ),
    # rates.py
    **_fitted_rate(
        "rate", "Minus the slope of log error on log steps, averaged over seeds and scenarios."
    ),
    "rate_in_noise": Variable(
        "Whether noise exceeds an error in the fit, or the interval holds zero."
    ),
    "rate_near_limit_error": Variable(
        "Whether an error in the fit is less than ten times the limit's own."
    ),
    "rate_unreliable": Variable(
        "Whether rate_bends, rate_in_noise or rate_near_limit_error holds."
    ),
    "local_rate": Variable("The rate between this mesh and the next coarser one."),
    "conjectured_rate": Variable(
        "1/(2(a+1)), the sup-norm rate conjectured for the paper's equation."
    ),
    "expected_rate": Variable(
        "The plain scheme's order in the sup norm by theory or conjecture, or NaN if none is known."
    ),
    "printed_rate": Variable("The sup-norm rate that the paper prints."),
    **_fitted_rate(
        "particle_rate", "Minus the slope of log error against the grid engine on log N."
    ),
}
VARIABLES |= _MADE_ELSEWHERE

# The name of each curve, with the name of its times.
CURVES = {name: variable.times for name, variable in VARIABLES.items() if variable.times}


def variables_of_run(kind: ResultKind) -> dict[str, Variable]:
    """The rows of `VARIABLES` that are computed from one result of this kind."""
    return {k: v for k, v in VARIABLES.items() if k not in _MADE_ELSEWHERE and kind in v.kinds}


def values_of_run(solution: "Solution", levels: Sequence[float] = ()) -> dict[str, Floats]:
    """Compute a run's variables. Each is a new array, over the variable's own dimensions."""
    curve, values = solution.curve(), {}
    stops_short = curve.linear and solution.limit_errors.solved_until < curve.t[-1]
    stops_short |= not curve.is_whole
    for name, variable in variables_of_run(solution.kind).items():
        if variable.of_solution:
            value = variable.of_solution(solution)
        elif not variable.of_run:
            raise LookupError(f"Nothing makes the variable {name}. Give it of_run, in {__name__}.")
        elif "level" in variable.dims:
            value = variable.of_run(curve.known_part(), levels) if levels else None
        else:  # the time of a jump with no end is known
            value = variable.of_run(curve if variable.is_first_event else curve.known_part())
        if value is None:
            continue
        values[name] = array = np.array(value, float)
        # Such a curve is held constant or NaN to the horizon, which says nothing of its outcomes.
        if stops_short and variable.of_run:
            array[~(np.isfinite(array) & variable.is_first_event)] = np.nan
    return values


def description_of(name: str, dims: Sequence[Any]) -> str:
    """A variable's description. One that is not declared with these last dimensions is an error."""
    dims = [dim for dim in dims if dim not in (REPEAT, GROUP)]
    if declared := VARIABLES.get(name):
        own = tuple(dims[len(dims) - len(declared.dims) :])
        if own in (declared.dims, tuple(ROW_DIMS.get(dim, dim) for dim in declared.dims)):
            return declared.description
    raise LookupError(f"{name} over {dims} is not declared in {__name__}.")


def describe(dataset: "xr.Dataset") -> "xr.Dataset":
    """Give each variable and known coordinate its attribute `description`, in place."""
    variables: Mapping[Any, xr.Variable] = dataset.variables
    for name, variable in variables.items():
        if name not in dataset.coords:
            variable.attrs["description"] = description_of(name, variable.dims)
        elif name in COORDINATES:
            variable.attrs["description"] = COORDINATES[name]
    return dataset
