"""The variables of a study with a precision. Its cells hold each of them under its own name."""

import numpy as np
import xarray as xr

from stefan_sweep.datasets.coordinates import MESH
from stefan_sweep.datasets.gather_curves import StepFunctions, described
from stefan_sweep.datasets.solutions import StudySolutions
from stefan_sweep.datasets.variables import CURVES, VARIABLES
from stefan_sweep.model.densities import Floats
from stefan_sweep.store.zarr_store import LargeVariable


def gather_figures(solutions: StudySolutions) -> dict[str, xr.Variable]:
    """All but the curves. Along `mesh`, an estimate has NaN on the meshes that it did not use."""
    runs, found = solutions.runs, {}
    stored = [dict(run.result.arrays) for run in runs.flat]
    meshes = np.unique(np.concatenate([each.get(MESH, []) for each in stored])).astype(int)

    def on_all_meshes(own: dict[str, Floats], name: str, like: Floats) -> Floats:
        values = np.full((*like.shape[:-1], len(meshes)), np.nan)
        if name in own:
            values[..., meshes.searchsorted(own[MESH])] = own[name]
        return values

    examples = {name: array for each in stored for name, array in each.items()}
    for name in (name for name in examples if name != MESH and name not in CURVES):
        is_by_mesh = MESH in VARIABLES[name].dims
        rows = [on_all_meshes(k, name, examples[name]) if is_by_mesh else k[name] for k in stored]
        found[name] = runs.variable(name, rows)
    return found | ({MESH: xr.Variable(MESH, meshes)} if len(meshes) else {})


def gather_estimated_curves(solutions: StudySolutions) -> dict[str, LargeVariable]:
    """The mean loss and the tranches' over time, with the ends of their intervals."""
    runs, curves = solutions.runs, StepFunctions(solutions)
    found = curves.named(
        runs, lambda run: {k: run.result.arrays[k] for k in run.result.arrays if k in CURVES}
    )
    return described(found | curves.meshes(runs))
