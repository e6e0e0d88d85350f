"""Every variable and coordinate of a dataset, with its meaning. No other may be written."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from stefan_sweep.analysis.distances import METRICS
from stefan_sweep.engines.request import STUDY_PARAMETERS

if TYPE_CHECKING:
    import xarray as xr

# Where each run keeps its own times, these dimensions count its rows in their place.
OWN_ROWS = {"t": "step", "reference_t": "reference_step"}


@dataclass(frozen=True)
class Variable:
    """`dims` are its own dimensions, which follow those of the study.

    A curve names the variable that holds its `times`. A `title` stands for it in a figure.
    """

    description: str
    dims: tuple[str, ...] = ()
    times: str | None = None
    linear: bool = False
    title: str = ""


OUTCOMES = {
    "first_jump_t": Variable(
        "The time of the physical solution's first jump, or NaN.", title="time of the first jump"
    ),
    "first_jump_size": Variable(
        "The rise of the loss in that jump, or NaN.", title="size of the first jump"
    ),
    "final_loss": Variable("The loss at the horizon.", title="final loss L(T)"),
    "largest_rise": Variable(
        "The loss's largest rise in one step, or at time zero.", title="largest rise in a step"
    ),
    "largest_rise_t": Variable(
        "The time at which that step ends, or NaN with no rise.", title="time of the largest rise"
    ),
    "time_to_level": Variable(
        "The first time at which the loss is at least the level. It is infinite if there is none.",
        ("level",),
        title="time to the level",
    ),
    "solved_until": Variable(
        "Up to when the physical solution is known: the horizon, unless the solver gave up."
    ),
    "no_jump_at_alpha": Variable("An α just below the critical one: the solution does not jump."),
    "jump_at_alpha": Variable(
        "An α just above the critical one: the solution jumps by the horizon.", title="critical α"
    ),
}
SUMMARISED = ("final_loss", "largest_rise", "largest_rise_t", "time_to_level")


def _statistics(name: str) -> dict[str, Variable]:
    dims = OUTCOMES[name].dims
    return {
        f"{name}_mean": Variable(f"The mean of {name} over scenarios and seeds.", dims),
        f"{name}_stderr": Variable(f"The standard error of {name}_mean.", dims),
        f"{name}_quantile": Variable(f"The quantiles of {name}.", (*dims, "quantile")),
        f"{name}_scenario_sd": Variable(f"The model's spread: {name}'s between scenarios.", dims),
        f"{name}_seed_sd": Variable(f"The noise: the spread of {name} between seeds.", dims),
    }


STATISTICS = {
    **{key: each for name in SUMMARISED for key, each in _statistics(name).items()},
    "expected_shortfall": Variable(
        "The mean of the largest 5% of the final losses.", title="expected shortfall"
    ),
    "chance": Variable(
        "The share of the runs that reach the level.", ("level",), title="chance of the level"
    ),
    "chance_low": Variable("The lower end of the 95% interval of chance.", ("level",)),
    "chance_high": Variable("The upper end of the 95% interval of chance.", ("level",)),
}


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
        "The loss L of each run at time t. It is constant between its mesh times.",
        ("t",),
        "t",
        title="loss L",
    ),
    "front": Variable(
        "The front Λ = αG(H) − μt − σρW − s(t) at the run's last mesh time not after t.",
        ("t",),
        "t",
        title="front Λ",
    ),
    "common_noise": Variable("The Brownian motion W that all particles share.", ("t",)),
    "on_mesh": Variable("Whether t is one of the run's own mesh times.", ("t",)),
    "steps": Variable("The number of time steps that the run took."),
    "seconds": Variable("The time that the run took, in core seconds, without compilation."),
    **OUTCOMES,
    **STATISTICS,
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
        title="loss L",
    ),
    "limit_front": Variable(
        "The front Λ of the physical solution at limit_t. It is linear between rows.",
        ("limit_row",),
        "limit_t",
        linear=True,
        title="front Λ",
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
    "expected_rate": Variable(
        "The plain scheme's order in the sup norm by theory or conjecture, or NaN if none is known."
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
COORDINATES = {name: key.description for name, key in STUDY_PARAMETERS.items()} | {
    "case": "The number of the case, from 0.",
    "name": "The name of the case.",
    "density": "The density of the starting positions.",
    "level": "A level of the loss.",
    "quantile": "The share of the runs that lie below the quantile.",
    "t": "Time: every mesh time of any run.",
    "reference_t": "Time: every mesh time of any fine reference mesh.",
    "reference_n": "The number of steps of the fine reference mesh.",
    "field_t": "The time asked for. It stands for the run's last mesh time not after it.",
    "x": "The centre of the bin. The front is at x = Λ.",
    "metric": "The distance: " + ", ".join(f"{k} ({m.title})" for k, m in METRICS.items()) + ".",
    "reference": "What the error is measured against: a number of steps, limit or grid.",
}


_OWN_TIMES = "Time: the run's own mesh times, and NaN after the last."


def describe(dataset: "xr.Dataset") -> "xr.Dataset":
    _describe_variables(dataset.data_vars)
    for name in dataset.coords.keys() & COORDINATES:
        dataset[name].attrs["description"] = COORDINATES[str(name)]
    return dataset


def describe_curves(curves: Mapping[str, Any]) -> None:
    """Runs' own times are among them, and become a coordinate."""
    _describe_variables({name: each for name, each in curves.items() if name not in OWN_ROWS})
    for times in curves.keys() & OWN_ROWS:
        for name, each in curves.items():
            if name == times:
                each.attrs["description"] = _OWN_TIMES
            elif each.dims[-1] == OWN_ROWS[times]:
                each.attrs["coordinates"] = times


def _describe_variables(variables: Mapping[Any, Any]) -> None:
    for name, variable in variables.items():
        declared = VARIABLES.get(str(name))
        own = variable.dims[len(variable.dims) - len(declared.dims) :] if declared else ()
        if not declared or own not in (declared.dims, tuple(map(OWN_ROWS.get, declared.dims))):
            raise LookupError(f"{name} over {variable.dims} is not declared in {__name__}.")
        variable.attrs["description"] = declared.description


def case_keys(dataset: "xr.Dataset | xr.DataArray") -> list[str]:
    """The coordinates that vary with the case: its name, the density's, and then the others."""
    found = [str(k) for k, each in dataset.coords.items() if each.dims == ("case",) and k != "case"]
    ranks = {"name": -2} | {name: place for place, name in enumerate(STUDY_PARAMETERS)}
    return sorted(found, key=lambda name: (ranks.get(name, -1), name))


def with_case_keys(axes: Sequence[str], keys: Sequence[str]) -> list[str]:
    """The axes, with the cases' keys after the axis `case`."""
    return [name for axis in axes for name in [axis, *(keys if axis == "case" else ())]]
