"""The variables that are statistics of many runs, with their intervals and biases."""

from dataclasses import replace

from stefan_sweep.datasets.coordinates import GRID_REPEAT, MESH
from stefan_sweep.datasets.run_variables import RUN_VARIABLES, Variable

# The outcomes that get statistics over scenarios and seeds.
SUMMARISED = ("final_loss", "late_firing_rate", "largest_rise", "largest_rise_t", "time_to_level")


def _statistics_of(name: str) -> dict[str, Variable]:
    dims, title = RUN_VARIABLES[name].dims, RUN_VARIABLES[name].title
    found = {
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
    return {key: replace(each, measure=RUN_VARIABLES[name].measure) for key, each in found.items()}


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

# The further variables of repeats and estimates, below the module that makes them.
OF_REPEATS = {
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
}
