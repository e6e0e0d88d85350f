"""The public functions for one problem at a time. They take plain values, and return datasets."""

from inspect import Parameter, Signature
from typing import Any

import xarray as xr
from numpy.typing import ArrayLike

from stefan_sweep.basics.errors import InputError
from stefan_sweep.basics.floating_point import default_float_errors
from stefan_sweep.datasets.single_run import (
    estimate_dataset,
    limit_dataset,
    run_dataset,
    steady_dataset,
)
from stefan_sweep.dispatch.single import ESTIMATE_RESOURCES, RESOURCE_KEYS, run_single
from stefan_sweep.engines.request import (
    METHOD_KEYS,
    REPEAT_KEYS,
    build_limit,
    build_simulation,
    build_steady,
    check_risks,
    limit_times,
    note_doubtful_repeats,
    note_idle_scenario,
)
from stefan_sweep.inputs.values import read_keys, shown
from stefan_sweep.model.field import FIELD
from stefan_sweep.model.parameters import documenting
from stefan_sweep.model.problem import Problem
from stefan_sweep.precision.request import ESTIMATE_KEYS, build_estimate

_KEYS = METHOD_KEYS | REPEAT_KEYS | RESOURCE_KEYS
# The signature shows no number's default, since an engine with no use for a key refuses any value.
_SHOWN_DEFAULTS = {name: key.default for name, key in _KEYS.items() if isinstance(key.default, str)}
_SIGNATURE = Signature(
    [
        Parameter("problem", Parameter.POSITIONAL_OR_KEYWORD, annotation=Problem),
        Parameter("n", Parameter.POSITIONAL_OR_KEYWORD, default=None),
        *(
            Parameter(k, Parameter.KEYWORD_ONLY, default=_SHOWN_DEFAULTS.get(k))
            for k in _KEYS
            if k != "n"
        ),
    ]
)
_ESTIMATE_KEYS = ESTIMATE_KEYS | ESTIMATE_RESOURCES
_ESTIMATE_SIGNATURE = Signature(
    [
        _SIGNATURE.parameters["problem"],
        *(
            Parameter(k, Parameter.KEYWORD_ONLY, default=v.default)
            for k, v in _ESTIMATE_KEYS.items()
        ),
    ]
)


@documenting(_KEYS)
def simulate(problem: Problem, n: int | None = None, **keys: Any) -> xr.Dataset:
    """Run the scheme once, or on many independent systems.

    The keywords mean what a study's keys of the same names mean. One of `n`, `times` and
    `tolerance` chooses the mesh. `field` may be a dict, with its bins. `threads`, `chunk_size` and
    `workers` never change the numbers.

    Parameters
    ----------
    problem
        The `Problem` to solve.
    {keys}

    Returns
    -------
    xarray.Dataset
        `loss` and `front` over the mesh times `t`, with `final_loss`, `largest_rise` and
        `largest_rise_t`. The loss is constant between its times.
        A correlation adds `common_noise`, `field` adds `temperature`, and `levels` add
        `time_to_level`. With `repeats` the outcomes lie along `repeat`, and come with their
        statistics, with `loss_mean` and `loss_quantile` in place of the curves. With `replay`
        the curves lie along `repeat` too. With `groups` all lies along `group`, whose last label
        is `total`. A `reset` adds `firing_rate`, and with that or a `leak` there is no `front`.

    Examples
    --------
    >>> from stefan_sweep import Problem, simulate
    >>> problem = Problem("gamma:shape=1.5,scale=0.5", alpha=0.8, horizon=1.3)
    >>> round(simulate(problem, n=100, engine="grid").loss.sel(t=1.3).item(), 6)
    0.70962
    >>> banks = Problem("uniform:low=1,high=2", alpha=1, horizon=1, correlation=0.3)
    >>> many = simulate(banks, 64, particles=50, scheme="shifted", repeats=10_000, levels=0.3)
    >>> worst = many.final_loss.idxmax().item()
    >>> replay = simulate(banks, 64, particles=50, scheme="shifted", replay=worst)
    >>> replay.final_loss.item() == many.final_loss.max().item()
    True
    """
    if not keys.keys() <= _KEYS.keys():
        _SIGNATURE.bind(problem, n, **keys)  # raises Python's own TypeError
    given = {name: value for name, value in {"n": n, **keys}.items() if value is not None}
    values = read_keys(given, _KEYS)
    resources = {name: values.pop(name) for name in RESOURCE_KEYS if name in values}
    with default_float_errors():
        simulation = build_simulation(checked_problem(problem), values)
        check_risks(values, "repeats" in values)
        note_doubtful_repeats([simulation])
        return run_dataset(run_single(simulation, **resources), sorted(values.get("levels", ())))


simulate.__signature__ = _SIGNATURE  # type: ignore[attr-defined]


@documenting(_ESTIMATE_KEYS)
def estimate(problem: Problem, **keys: Any) -> xr.Dataset:
    """The law of the loss with no time step, to a precision.

    The mean, and each chance, quantile, shortfall and tranche that is asked for, gets a 95%
    interval that covers the time step's bias too. If the `budget` ends first, the intervals are
    wider, `precision_reached` is false, and a `StefanSweepWarning` says so. The numbers are those
    of a study with the same keys, and do not depend on `threads`.

    Parameters
    ----------
    problem
        The `Problem` to solve. It may not have a `scenario`, since all are drawn.
    {keys}

    Returns
    -------
    xarray.Dataset
        `final_loss_mean`, `chance`, `final_loss_quantile`, `final_loss_shortfall`, `tranche_loss`
        over `t`, and the curve `tail_chance`, each with `_low` and `_high`. The work lies along
        `mesh`.

    Examples
    --------
    >>> from stefan_sweep import Problem, estimate
    >>> banks = Problem("uniform:low=1,high=2", alpha=0.8, horizon=1, drift=0.5, correlation=0.4)
    >>> found = estimate(banks, levels=0.6, precision=0.1)
    >>> found.chance_low.item() < 2.8e-4 < found.chance_high.item()
    True
    """
    if not keys.keys() <= _ESTIMATE_KEYS.keys():
        _ESTIMATE_SIGNATURE.bind(problem, **keys)
    values = read_keys(
        {k: value for k, value in keys.items() if not _is_unset(value)}, _ESTIMATE_KEYS
    )
    resources = {name: values.pop(name) for name in ESTIMATE_RESOURCES if name in values}
    with default_float_errors():
        simulation = build_estimate(checked_problem(problem), values)
        check_risks(values, has_sample=True)
        note_doubtful_repeats([simulation])
        return estimate_dataset(run_single(simulation, **resources))


estimate.__signature__ = _ESTIMATE_SIGNATURE  # type: ignore[attr-defined]


def limit(problem: Problem, times: ArrayLike | None = None, *, field: Any = None) -> xr.Dataset:
    """The physical solution, with no mesh and no noise.

    A `StefanSweepWarning` says when the solver could not reach its accuracy.

    Parameters
    ----------
    problem
        The `Problem` to solve. It may not have a `correlation`, `noise_exposures` or several
        groups.
    times
        Return just the values at these times, from the solver's own polynomials. They are smooth
        in the problem's parameters, so use them for fits and for slopes. At a jump's time the value
        is that after the jump.
    field
        The times at which to record the temperature field, or a dict with those and its bins.

    Returns
    -------
    xarray.Dataset
        `loss` and `front` over `t`. Without `times` they are linear between their rows, and a jump
        is two rows with the same `t`. Each jump has its `jump_t` and `jump_size`. The errors are
        `limit_error` and `jump_t_error`. It also has `first_jump_t`, `first_jump_size`,
        `final_loss` and `solved_until`. With a `reset` a jump is a blow-up, and `firing_rate` takes
        the place of `front`. From a blow-up that never ends, at `endless_from`, all is NaN.
        A `field` adds `temperature`, or `voltage_density` for `Problem.neurons`.

    Examples
    --------
    >>> from stefan_sweep import Problem, limit
    >>> problem = Problem("gamma:shape=1.5,scale=0.5", alpha=1.5, horizon=0.008)
    >>> solution = limit(problem)
    >>> round(solution.jump_t.item(), 6), round(solution.jump_size.item(), 4)
    (0.00227, 0.741)
    >>> limit(problem, times=[0.002, 0.003]).loss.values.round(3).tolist()
    [0.053, 0.832]
    """
    with default_float_errors():
        keys = None if field is None else FIELD.convert("field", field)
        simulation = build_limit(checked_problem(problem), keys)
        asked = () if times is None else limit_times(problem, times)
        return limit_dataset(run_single(simulation, asked), asked)


def steady_rates(problem: Problem) -> xr.Dataset:
    """The rates at which neurons can fire for ever. They need not be stable.

    For one group it finds all of them. For several it finds those that Powell's hybrid method
    reaches from up to 1,000 starts, and there may be more.

    Parameters
    ----------
    problem
        A `Problem` with a `leak` and a `reset` in each group, and no `correlation`. Its density,
        horizon, delay and shock change nothing.

    Returns
    -------
    xarray.Dataset
        `steady_rate` along `state`, lowest first, and `state_count`, which may be 0. With groups
        the rates also lie along `group`, and are in the order of their total.

    Examples
    --------
    >>> from stefan_sweep import Problem, steady_rates
    >>> neurons = Problem("point:x=1", 1.5, 1, drift=2, volatility=2**0.5, leak=1, reset=1)
    >>> steady_rates(neurons).steady_rate.values.round(6).tolist()
    [0.192364, 2.289126]
    """
    with default_float_errors():
        return steady_dataset(run_single(build_steady(checked_problem(problem))))


def _is_unset(value: Any) -> bool:
    return value is None or (isinstance(value, tuple | list) and not value)


def checked_problem(problem: object) -> Problem:
    """Refuse anything but a Problem, and warn of a scenario that has no effect."""
    if not isinstance(problem, Problem):
        raise InputError(
            f"problem = {shown(problem)} is not one. Use Problem(density, alpha, horizon)."
        )
    if problem.physics and problem != Problem.in_terms_of(problem.physics, **problem.free_keys):
        raise InputError(
            f"problem was made by Problem.{problem.physics.kind} and then changed, so its units "
            "would be wrong. Make it anew, or set its physics to None."
        )
    note_idle_scenario([problem.scenario], problem.has_common_noise)
    return problem
