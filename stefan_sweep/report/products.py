"""Which files, tables and figures a study has."""

from collections.abc import Callable, Iterable

from stefan_sweep.analysis.distances import METRICS
from stefan_sweep.engines import GRID, LIMIT
from stefan_sweep.engines.request import REPEATS
from stefan_sweep.study.study import Study

PICTURE_FORMS = ("pdf", "png")
# On paper the figure `errors` has the sup norm, and each other metric one of its own.
OTHER_METRICS = {f"errors_{metric}": metric for metric in METRICS if metric != "sup"}
# From so many on, an axis's values become a scale, and repeats become their quantiles.
LONG_AXIS, MANY_REPEATS = 9, 10
_WORTH_A_LINE = 5


def _meshes(study: Study) -> int:
    """The number of meshes that have an error from time-stepping."""
    measured = set(study.references) - {GRID}
    return len(study.axes[study.mesh]) if measured and study.mesh else 0


def _studies_noise(study: Study) -> bool:
    has_sizes = len(study.axes.get("particles", ())) > 1
    return GRID in study.references and has_sizes and study.has_rates


def _compares_methods(study: Study) -> bool:
    return any(axis in study.axes for axis in ("engine", "scheme", "grading"))


def _sweeps(study: Study) -> bool:
    """Whether its outcomes over its parameters are worth a figure."""
    sizes = [len(each) for axis, each in study.axes.items() if axis not in (study.mesh, *REPEATS)]
    is_about_rates = _meshes(study) > 1 or _studies_noise(study)
    return max(sizes, default=0) >= (_WORTH_A_LINE if is_about_rates and not study.levels else 2)


_CSV_FILES: dict[str, Callable[[Study], object]] = {
    "outcomes": lambda study: True,
    "statistics": lambda study: study.repeats > 1,
    "errors": lambda study: study.references,
    "rates": lambda study: study.has_rates,
}
# The most telling table, and the most telling figure, come first.
_TABLES: dict[str, Callable[[Study], object]] = {
    "rates": lambda study: _meshes(study) > 1,
    "particle_rates": _studies_noise,
    "outcomes": lambda study: True,
    "errors": lambda study: study.references,
    "bound": lambda study: study.values.get("bound"),
    "loss": lambda study: study.has_scheme,
}
_FIGURES: dict[str, Callable[[Study], object]] = {
    **dict.fromkeys(["errors", *OTHER_METRICS], lambda study: _meshes(study) > 0),
    "noise": _studies_noise,
    "outcomes": _sweeps,
    "loss": lambda study: not study.is_critical,
    "local_rates": lambda study: _meshes(study) > 2 and LIMIT in study.references,
    "cost": lambda study: _meshes(study) > 1 and _compares_methods(study),
    "temperature": lambda study: "field" in study.values,
    "bound": lambda study: study.values.get("bound"),
}


def tables(study: Study) -> list[str]:
    return [name for name, wanted in _TABLES.items() if wanted(study)]


def figures(study: Study) -> list[str]:
    names = [name for name, wanted in _FIGURES.items() if wanted(study)]
    # The errors of a single mesh are dots, and tell least.
    return sorted(names, key=lambda name: name.startswith("errors") and _meshes(study) == 1)


def files(study: Study) -> list[str]:
    """Everything but the dataset, relative to the study's folder."""
    csv_files = [name for name, wanted in _CSV_FILES.items() if wanted(study)]
    return _files(csv_files, tables(study), figures(study))


def every_file() -> list[str]:
    """Those that any study may have. Other files in a study's folder are the user's."""
    return _files(_CSV_FILES, _TABLES, _FIGURES)


def _files(csv_files: Iterable[str], tables: Iterable[str], figures: Iterable[str]) -> list[str]:
    return [
        *(f"{name}.csv" for name in csv_files),
        *(f"tables/{name}.{form}" for name in tables for form in ("md", "tex")),
        *(f"figures/{name}.{form}" for name in figures for form in (*PICTURE_FORMS, "tex")),
    ]
