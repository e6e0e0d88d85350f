"""An estimate of a cell's noise, for a study that has one seed and so no spread to measure."""

from dataclasses import replace

from stefan_sweep.analysis.distances import METRICS, noise_by_metric
from stefan_sweep.basics.errors import InputError
from stefan_sweep.basics.floating_point import default_float_errors
from stefan_sweep.model.simulation import Result, Simulation


@default_float_errors()
def with_noise(simulation: Simulation, result: Result) -> Result:
    """The result, with an estimate of its noise in each metric under "noise" in its diagnostics.

    A worker adds that where it can. A cell that another study has stored gets it when it is read.
    """
    if METRICS.keys() <= result.diagnostics.get("noise", {}).keys():
        return result
    from stefan_sweep.engines.noise import mean_and_deviation  # planning needs no compiler

    try:
        noise = noise_by_metric(result.t, *mean_and_deviation(simulation))
    except InputError:  # the grid cannot follow this run, and no loss spreads by more
        noise = dict.fromkeys(METRICS, 0.5)
    return replace(result, diagnostics=result.diagnostics | {"noise": noise})
