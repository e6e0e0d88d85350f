"""An estimate of a cell's noise, for a study that has one seed and so no spread to measure."""

from dataclasses import replace

from stefan_sweep.analysis.distances import METRICS, noise_by_metric
from stefan_sweep.basics.errors import InputError
from stefan_sweep.basics.floating_point import default_float_errors
from stefan_sweep.model.simulation import Result, Simulation


@default_float_errors()
def with_noise(simulation: Simulation, result: Result) -> Result:
    """The result, with an estimate of its noise in each metric under "noise" in its diagnostics.

    With groups, that is a list for those and their total. A worker adds it where it can. A cell
    that another study has stored gets it when it is read.
    """
    if METRICS.keys() <= result.diagnostics.get("noise", {}).keys():
        return result
    from stefan_sweep.engines import network, noise  # planning needs no compiler

    problem = simulation.problem
    try:
        if problem.is_network:
            moments = network.means_and_deviations(simulation)
        else:
            moments = [noise.mean_and_deviation(simulation)]
        found = [noise_by_metric(result.t, *each) for each in moments]
    except InputError:  # the grid cannot follow this run, and no loss spreads by more
        found = [dict.fromkeys(METRICS, 0.5)] * problem.curves
    by_metric = {name: [each[name] for each in found] for name in METRICS}
    estimate = by_metric if problem.groups else found[0]
    return replace(result, diagnostics=result.diagnostics | {"noise": estimate})
