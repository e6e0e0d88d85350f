"""The table of every variable that a dataset may hold, and each run's values.

`run_variables` and `statistic_variables` have most of its rows. `simulate`, `limit` and every study
take their values from `values_of_run`. These modules do not import xarray, since planning a sweep
reads the table.
"""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from stefan_sweep.datasets.coordinates import COORDINATES, PARAMETER, ROW_DIMS
from stefan_sweep.datasets.run_variables import RUN_VARIABLES, Variable
from stefan_sweep.datasets.statistic_variables import OF_REPEATS, STATISTICS
from stefan_sweep.engines import ResultKind
from stefan_sweep.engines.request import REPEAT
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.groups import GROUP
from stefan_sweep.model.physics import Measure

if TYPE_CHECKING:
    import xarray as xr

    from stefan_sweep.solve import Solution


def _fitted_rate(name: str, description: str) -> dict[str, Variable]:
    end = f"end of the 95% interval of {name}, from the spread between seeds and scenarios, if any."
    bends = f"Whether a local rate disagrees with {name}: no power law fits."
    return {
        name: Variable(description),
        f"{name}_low": Variable(f"The lower {end}"),
        f"{name}_high": Variable(f"The upper {end}"),
        f"{name}_bends": Variable(bends),
    }


def _sobol_index(name: str, how: str) -> dict[str, Variable]:
    description = (
        f"The share of the variance that the parameter {how}. The variance is that of the final "
        "loss, or with freezing of the final front."
    )
    return {
        name: Variable(description, (PARAMETER,)),
        f"{name}_low": Variable(f"The lower end of the 95% interval of {name}.", (PARAMETER,)),
        f"{name}_high": Variable(f"The upper end of the 95% interval of {name}.", (PARAMETER,)),
    }


# These have code of their own, in the module that is named above them.
_MADE_ELSEWHERE = STATISTICS | {
    # gather.py
    "seconds": Variable("The time that the run took, in core seconds, without compilation."),
    # sensitivity.py
    **_sobol_index("sobol_first", "explains alone"),
    **_sobol_index("sobol_total", "explains, alone or together with others"),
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
        measure=Measure.LENGTH,
    ),
    "firing_rate": Variable(
        "The spikes of a neuron in a unit of time: the slope of L over the step up to t.",
        ("t",),
        title="firing rate",
        times="t",
        measure=Measure.RATE,
    ),
    "common_noise": Variable(
        "The Brownian motion W that all particles share.", ("t",), measure=Measure.ROOT_OF_TIME
    ),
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
        measure=Measure.LENGTH,
        times="limit_t",
        linear=True,
    ),
    "limit_firing_rate": Variable(
        "The firing rate of the physical solution at limit_t. It is infinite at a blow-up.",
        ("limit_row",),
        title="firing rate",
        measure=Measure.RATE,
        times="limit_t",
        linear=True,
    ),
    "limit_t": Variable(
        "The times of limit_loss. Two rows with one time are a jump. NaN after the last.",
        ("limit_row",),
        measure=Measure.TIME,
    ),
    **OF_REPEATS,
    # errors.py
    "error": Variable(
        "The distance between the run's loss and the reference's.", ("metric", "reference")
    ),
    "sup_front_error": Variable(
        "With freezing: the largest gap between the run's front and the reference's.",
        ("reference",),
        measure=Measure.LENGTH,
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
VARIABLES = RUN_VARIABLES | _MADE_ELSEWHERE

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
