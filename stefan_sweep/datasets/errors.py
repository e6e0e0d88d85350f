"""The errors of a study's runs, and the theorem's bound on them."""

import numpy as np
import xarray as xr

from stefan_sweep.analysis.distances import METRICS, sup_distance
from stefan_sweep.datasets.curves import StudyCurves
from stefan_sweep.engines import LIMIT
from stefan_sweep.study.study import Study


def measure_errors(study: Study, dataset: xr.Dataset) -> xr.Dataset:
    curves = StudyCurves(dataset)
    errors = np.empty((*dataset["steps"].shape, len(METRICS), len(study.references)))
    for index in curves.points(curves.axes):
        run = curves.run(index)
        references = [curves.reference(name, index) for name in study.references]
        errors[tuple(index.values())] = [
            [metric.distance(run, reference) for reference in references]
            for metric in METRICS.values()
        ]
    measured = xr.Dataset(
        {"error": ((*curves.axes, "metric", "reference"), errors)},
        {
            **{axis: dataset[axis].variable for axis in curves.axes},
            "metric": np.array(list(METRICS), dtype=object),
            "reference": np.array(study.references, dtype=object),
        },
    )
    if study.values.get("bound"):
        measured = measured.merge(_bounds(study, curves))
    return measured


def _bounds(study: Study, curves: StudyCurves) -> xr.Dataset:
    from stefan_sweep.analysis.bound import theorem_bound

    dims = (*study.problem_dims, "n")
    shape = [len(study.axes[dim]) for dim in dims]
    bounds = [theorem_bound(study.problem(point), point["n"]) for point in study.points(dims)]
    fields = {
        "bound": "total",
        "bound_second_term": "second_term",
        "bound_window": "window",
        "bound_covers_horizon": "covers_horizon",
        "bound_vacuous": "vacuous",
    }
    found = xr.Dataset(
        {
            name: (dims, np.reshape([getattr(bound, field) for bound in bounds], shape))
            for name, field in fields.items()
        }
    )
    windows = found["bound_window"].values
    measured = np.empty(curves.dataset["steps"].shape)
    for index in curves.points(curves.axes):
        end = windows[tuple(index[dim] for dim in dims)]
        run, limit = (
            c.between(0, end) for c in (curves.run(index), curves.reference(LIMIT, index))
        )
        front = study.problem({dim: study.axes[dim][index[dim]] for dim in dims}).front
        measured[tuple(index.values())] = front.push(sup_distance(run, limit))
    return found.assign(window_error=(curves.axes, measured))
