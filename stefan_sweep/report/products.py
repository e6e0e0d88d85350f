"""Which CSV files, tables and figures a study has.

This follows from the study's config alone, so the workflow can name its outputs before anything is
simulated. `tables.TABLES` and `charts.CHARTS` make the products of these names.
"""

from collections.abc import Callable, Iterable

from stefan_sweep.analysis.distances import METRICS
from stefan_sweep.engines.request import RANDOM_AXES
from stefan_sweep.model.physics import Neurons
from stefan_sweep.study.references import GRID_REFERENCE, LIMIT_REFERENCE
from stefan_sweep.study.study import Study

PICTURE_FORMS = ("pdf", "png")
# The figure `errors` shows the sup norm. Every other metric has a figure, named here.
METRIC_FIGURES = {f"errors_{metric}": metric for metric in METRICS if metric != "sup"}
# From so many values on, an axis is drawn as a scale, and repeats are drawn as their quantiles.
LONG_AXIS, MANY_REPEATS = 9, 10
_LEAST_VALUES_BESIDE_RATES = 5


def _meshes(study: Study) -> int:
    """The number of meshes whose time-stepping error is measured."""
    measured = set(study.references) - {GRID_REFERENCE}
    return len(study.axes[study.mesh]) if measured and study.mesh else 0


def _studies_noise(study: Study) -> bool:
    """Whether the particles' noise is measured for several values of N."""
    has_sizes = len(study.axes.get("particles", ())) > 1
    return GRID_REFERENCE in study.references and has_sizes and study.has_rates


def _has_curves(study: Study) -> bool:
    return not (study.searched or study.is_estimate or study.is_steady)


def _freezes(study: Study) -> bool:
    """Whether it shows a liquid's front in place of the loss."""
    return _has_curves(study) and study.freezes and not study.repeats


def _compares_groups(study: Study) -> bool:
    return _has_curves(study) and study.groups is not None and len(study.groups.names) > 1


def _compares_methods(study: Study) -> bool:
    return any(axis in study.axes for axis in ("engine", "scheme", "grading"))


def _sweeps_a_parameter(study: Study) -> bool:
    """Whether some parameter has enough values for a figure of the outcomes over it."""
    sizes = [
        len(each) for axis, each in study.axes.items() if axis not in (study.mesh, *RANDOM_AXES)
    ]
    is_about_rates = _meshes(study) > 1 or _studies_noise(study)
    least = _LEAST_VALUES_BESIDE_RATES if is_about_rates and not study.levels else 2
    return max(sizes, default=0) >= least


# Each product's name, with the test of whether a study has it.
_CSV_FILES: dict[str, Callable[[Study], object]] = {
    "outcomes": lambda study: not study.is_estimate,
    "statistics": lambda study: study.has_sample or study.is_estimate,
    "errors": lambda study: study.references,
    "rates": lambda study: study.has_rates,
}
# The page keeps this order, so the most informative table and figure come first.
_TABLES: dict[str, Callable[[Study], object]] = {
    "sobol": lambda study: study.has_indices,
    "rates": lambda study: _meshes(study) > 1,
    "particle_rates": _studies_noise,
    "outcomes": lambda study: True,
    "groups": _compares_groups,
    "meshes": lambda study: study.is_estimate and any(c.simulation.is_random for c in study.runs),
    "errors": lambda study: study.references,
    "bound": lambda study: study.values.get("bound"),
    "loss": lambda study: (
        study.has_scheme and _has_curves(study) and not (study.repeats or _freezes(study))
    ),
}
_FIGURES: dict[str, Callable[[Study], object]] = {
    "sobol": lambda study: study.has_indices,
    "front": _freezes,
    **dict.fromkeys(["errors", *METRIC_FIGURES], lambda study: _meshes(study) > 0),
    "noise": _studies_noise,
    "tail": lambda study: study.repeats or study.is_estimate,
    "histogram": lambda study: study.repeats,
    "tranches": lambda study: study.risks.tranches,
    "steady": lambda study: study.is_steady and _sweeps_a_parameter(study),
    "firing_rate": lambda study: _has_curves(study) and study.spikes,
    "outcomes": lambda study: _sweeps_a_parameter(study) and not study.is_steady,
    "loss": lambda study: _has_curves(study) and not _freezes(study),
    "groups": _compares_groups,
    "local_rates": lambda study: _meshes(study) > 2 and LIMIT_REFERENCE in study.references,
    "cost": lambda study: _meshes(study) > 1 and _compares_methods(study),
    "temperature": lambda study: "field" in study.values and Neurons.kind not in study.values,
    "voltage_density": lambda study: "field" in study.values and Neurons.kind in study.values,
    "bound": lambda study: study.values.get("bound"),
}


def tables(study: Study) -> list[str]:
    """The names of the study's tables, the most informative first."""
    return [name for name, wanted in _TABLES.items() if wanted(study)]


def figures(study: Study) -> list[str]:
    """The names of the study's figures, the most informative first."""
    names = [name for name, wanted in _FIGURES.items() if wanted(study)]
    # With a single mesh the errors are lone dots, so their figures go last.
    return sorted(names, key=lambda name: name.startswith("errors") and _meshes(study) == 1)


def files(study: Study) -> list[str]:
    """The paths of all the study's files but the dataset, relative to its folder."""
    csv_files = [name for name, wanted in _CSV_FILES.items() if wanted(study)]
    return _files(csv_files, tables(study), figures(study))


def every_file() -> list[str]:
    """The paths that any study may have. Other files in a study's folder are the user's."""
    return _files(_CSV_FILES, _TABLES, _FIGURES)


def _files(csv_files: Iterable[str], tables: Iterable[str], figures: Iterable[str]) -> list[str]:
    return [
        *(f"{name}.csv" for name in csv_files),
        *(f"tables/{name}.{form}" for name in tables for form in ("md", "tex")),
        *(f"figures/{name}.{form}" for name in figures for form in (*PICTURE_FORMS, "tex")),
    ]
