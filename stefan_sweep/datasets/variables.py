"""Every variable and coordinate of a dataset, with its meaning."""

from __future__ import annotations

from typing import TYPE_CHECKING

from stefan_sweep.engines.request import METHOD_KEYS, PROBLEM_KEYS

if TYPE_CHECKING:
    import xarray as xr

_INTERVAL = "end of the 95% interval of {}, from the spread between seeds. NaN for one seed."

VARIABLES = {
    "loss": "The loss L = Λ/α of each run at time t. It is constant between its mesh times.",
    "on_mesh": "Whether t is one of the run's own mesh times.",
    "steps": "The number of time steps that the run took.",
    "seconds": "The time that the run took, in core seconds, without compilation.",
    "temperature": "u(t, x): the density of the survivors' X_0- + B_t, as a mean over each bin.",
    "reference_loss": "The loss on each fine reference mesh.",
    "grid_loss": "The loss on the run's own mesh with N = ∞.",
    "limit_loss": "The loss of the physical solution at limit_t. It is linear between rows.",
    "limit_t": "The times of limit_loss. Two rows with one time are a jump. NaN after the last.",
    "limit_error": "The limit solver's estimate of its own error in L, away from jumps.",
    "jump_t": "The time of each jump of the physical solution.",
    "jump_size": "The rise of the loss in each jump.",
    "error": "The distance between the run's loss and the reference's.",
    "noise": "The largest standard deviation over t of the run's loss or the reference's.",
    "rate": "Minus the slope of log error on log steps, as a mean over the seeds.",
    "rate_low": "The lower " + _INTERVAL.format("rate"),
    "rate_high": "The upper " + _INTERVAL.format("rate"),
    "rate_unreliable": "Whether noise exceeds an error in the fit, or the interval holds zero.",
    "local_rate": "The rate between this mesh and the next coarser one.",
    "conjectured_rate": "1/(2(a+1)), the sup-norm rate that the paper conjectures.",
    "printed_rate": "The sup-norm rate that the paper prints.",
    "particle_rate": "Minus the slope of log error against the grid engine on log N.",
    "particle_rate_low": "The lower " + _INTERVAL.format("particle_rate"),
    "particle_rate_high": "The upper " + _INTERVAL.format("particle_rate"),
    "bound": "The theorem's bound on the sup error of Λ = αL over [0, bound_window].",
    "bound_second_term": "The bound's second term, whose order the paper conjectures to be true.",
    "bound_window": "The end of the time interval on which the bound holds.",
    "bound_covers_horizon": "Whether the bound holds up to the horizon.",
    "bound_vacuous": "Whether the bound is no better than the trivial one, α.",
    "window_error": "The measured sup error of Λ = αL against the limit over [0, bound_window].",
}
COORDINATES = {name: key.description for name, key in (PROBLEM_KEYS | METHOD_KEYS).items()} | {
    "t": "Time: every mesh time of any run.",
    "reference_t": "Time: every mesh time of any fine reference mesh.",
    "reference_n": "The number of steps of the fine reference mesh.",
    "field_t": "The time asked for. It stands for the run's last mesh time not after it.",
    "x": "The centre of the bin. The front is at x = αL.",
    "metric": "sup is the sup norm over all t; m1 is Skorokhod's M1 distance.",
    "reference": "What the error is measured against: a number of steps, limit or grid.",
}


def describe(dataset: xr.Dataset) -> xr.Dataset:
    for name, variable in dataset.variables.items():
        known = VARIABLES | COORDINATES
        variable.attrs["description"] = known.get(str(name), "A parameter of the density.")
    return dataset
