"""Every variable and coordinate of a dataset, with its meaning. No other may be written."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from stefan_sweep.analysis.distances import METRICS, Curve
from stefan_sweep.engines.request import PARAMETER_KEYS

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class Variable:
    """`dims` are its own dimensions, which follow those of the study.

    A curve names the variable that holds its `times`. A summary says how it follows from a run.
    """

    description: str
    dims: tuple[str, ...] = ()
    times: str | None = None
    linear: bool = False
    of_run: Callable[[Curve], float] | None = None


def _rate(name: str, description: str) -> dict[str, Variable]:
    end = f"end of the 95% interval of {name}, from the spread between seeds and scenarios, if any."
    ends = {
        f"{name}_low": Variable(f"The lower {end}"),
        f"{name}_high": Variable(f"The upper {end}"),
        f"{name}_bends": Variable(
            f"Whether a local rate disagrees with {name}: no power law fits."
        ),
    }
    return {name: Variable(description), **ends}


VARIABLES = {
    "loss": Variable(
        "The loss L of each run at time t. It is constant between its mesh times.", ("t",), "t"
    ),
    "front": Variable(
        "The front Λ = αG(H) − μt − σρW − s(t) at the run's last mesh time not after t.",
        ("t",),
        "t",
    ),
    "common_noise": Variable("The Brownian motion W that all particles share.", ("t",)),
    "on_mesh": Variable("Whether t is one of the run's own mesh times.", ("t",)),
    "steps": Variable("The number of time steps that the run took.", of_run=lambda r: len(r.t) - 1),
    "seconds": Variable("The time that the run took, in core seconds, without compilation."),
    "temperature": Variable(
        "u(t, x): the density of the survivors' x = X + Λ, as a mean over each bin.",
        ("field_t", "x"),
    ),
    "reference_loss": Variable(
        "The loss on each fine reference mesh.", ("reference_t",), "reference_t"
    ),
    "grid_loss": Variable("The loss on the run's own mesh with N = ∞.", ("t",), "t"),
    "limit_loss": Variable(
        "The loss of the physical solution at limit_t. It is linear between rows.",
        ("limit_row",),
        "limit_t",
        linear=True,
    ),
    "limit_front": Variable(
        "The front Λ of the physical solution at limit_t. It is linear between rows.",
        ("limit_row",),
        "limit_t",
        linear=True,
    ),
    "limit_t": Variable(
        "The times of limit_loss. Two rows with one time are a jump. NaN after the last.",
        ("limit_row",),
    ),
    "limit_error": Variable(
        "The error of limit_loss, between its rows too. Near a jump, allow for jump_t_error."
    ),
    "jump_t": Variable("The time of each jump of the physical solution.", ("jump",)),
    "jump_t_error": Variable("The error of jump_t.", ("jump",)),
    "jump_size": Variable("The rise of the loss in each jump.", ("jump",)),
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
    **_rate(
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
    "printed_rate": Variable("The sup-norm rate that the paper prints."),
    **_rate("particle_rate", "Minus the slope of log error against the grid engine on log N."),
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
}
CURVES = {name: variable.times for name, variable in VARIABLES.items() if variable.times}
COORDINATES = {name: key.description for name, key in PARAMETER_KEYS.items()} | {
    "t": "Time: every mesh time of any run.",
    "reference_t": "Time: every mesh time of any fine reference mesh.",
    "reference_n": "The number of steps of the fine reference mesh.",
    "field_t": "The time asked for. It stands for the run's last mesh time not after it.",
    "x": "The centre of the bin. The front is at x = Λ.",
    "metric": "The distance: " + ", ".join(f"{k} ({m.title})" for k, m in METRICS.items()) + ".",
    "reference": "What the error is measured against: a number of steps, limit or grid.",
}


def describe(dataset: "xr.Dataset") -> "xr.Dataset":
    for name, variable in dataset.data_vars.items():
        declared = VARIABLES.get(str(name))
        if not declared or variable.dims[variable.ndim - len(declared.dims) :] != declared.dims:
            raise LookupError(f"{name} over {variable.dims} is not declared in {__name__}.")
        variable.attrs["description"] = declared.description
    for name in dataset.coords.keys() & COORDINATES:
        dataset[name].attrs["description"] = COORDINATES[str(name)]
    return dataset
