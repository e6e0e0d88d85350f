"""What there is to ask for: the studies of a results folder, and a study's variables."""

from stefan_sweep.datasets.arrays import StudyArrays
from stefan_sweep.datasets.conditions import listed
from stefan_sweep.datasets.rows import Rows
from stefan_sweep.datasets.selection import axes_of
from stefan_sweep.store.layout import Layout


def studies(layout: Layout) -> Rows:
    found = {name: layout.dataset_attributes(name) for name in layout.studies()}
    keys = ["cells", "density", "title"]
    return Rows(["study", *keys], [(name, *map(each.get, keys)) for name, each in found.items()])


def variables(study: StudyArrays) -> Rows:
    rows = [
        (name, " ".join(axes_of(study, name)), study.description(name)) for name in study.variables
    ]
    return Rows(["variable", "axes", "description"], rows)


def parameters(study: StudyArrays) -> Rows:
    axes = study.dims("error" if "error" in study.variables else "steps")
    names = [*axes, *sorted(study.fixed)]
    return Rows(["parameter", "values"], [(name, listed(study.labels(name))) for name in names])
