"""Which tables and figures a study has."""

from collections.abc import Callable, Iterable

from stefan_sweep.engines import GRID, LIMIT
from stefan_sweep.study.study import Study

FIGURE_FORMS = ("pdf", "png")


def _meshes(study: Study) -> int:
    """The number of meshes that have an error from time-stepping."""
    measured = set(study.references) - {GRID}
    return len(study.axes.get("n") or study.axes["tolerance"]) if measured else 0


def _studies_noise(study: Study) -> bool:
    return GRID in study.references and len(study.axes.get("particles", ())) > 1


def _compares_methods(study: Study) -> bool:
    return any(axis in study.axes for axis in ("engine", "scheme", "grading"))


_TABLES: dict[str, Callable[[Study], object]] = {
    "rates": lambda study: _meshes(study) > 1,
    "particle_rates": _studies_noise,
    "errors": lambda study: study.references,
    "bound": lambda study: study.values.get("bound"),
    "loss": lambda study: True,
}
_FIGURES: dict[str, Callable[[Study], object]] = {
    "loss": lambda study: True,
    "errors": lambda study: _meshes(study) > 0,
    "local_rates": lambda study: _meshes(study) > 2 and LIMIT in study.references,
    "cost": lambda study: _meshes(study) > 1 and _compares_methods(study),
    "noise": _studies_noise,
    "temperature": lambda study: "field" in study.values,
    "bound": lambda study: study.values.get("bound"),
}


def tables(study: Study) -> list[str]:
    return [name for name, wanted in _TABLES.items() if wanted(study)]


def figures(study: Study) -> list[str]:
    return [name for name, wanted in _FIGURES.items() if wanted(study)]


def csv_files(study: Study) -> list[str]:
    return _files(bool(study.references), (), ())


def files(study: Study) -> list[str]:
    """Everything but the dataset, relative to the study's folder."""
    return _files(bool(study.references), tables(study), figures(study))


def every_file() -> list[str]:
    """Those that any study may have. Other files in a study's folder are the user's."""
    return _files(True, _TABLES, _FIGURES)


def _files(has_errors: bool, tables: Iterable[str], figures: Iterable[str]) -> list[str]:
    return [
        *(["errors.csv", "rates.csv"] if has_errors else []),
        *(f"tables/{name}.{form}" for name in tables for form in ("md", "tex")),
        *(f"figures/{name}.{form}" for name in figures for form in FIGURE_FORMS),
    ]
