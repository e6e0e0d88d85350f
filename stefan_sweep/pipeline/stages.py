"""The work of each Snakemake rule after the simulations.

A dataset is built by four rules. `gather`, `measure` and `fit` compute its small variables, and
leave them in the study's build folder, since each job may be a process of its own. `publish` writes
the Zarr store from those and from the cells' curves. The later rules read the published dataset.
"""

import json
import shutil
from collections.abc import Callable, Mapping
from functools import partial
from importlib.metadata import version
from pathlib import Path

import numpy as np
import xarray as xr
import yaml

from stefan_sweep.basics.errors import StefanSweepError
from stefan_sweep.datasets.errors import measure_errors
from stefan_sweep.datasets.exports import outcomes_csv, statistics_csv, variables_csv
from stefan_sweep.datasets.gather import gather_large, gather_outcomes, labelled
from stefan_sweep.datasets.gather_curves import shared_times
from stefan_sweep.datasets.opening import read_checked
from stefan_sweep.datasets.rates import fit_rates
from stefan_sweep.datasets.sensitivity import indices_notes
from stefan_sweep.datasets.solutions import StudySolutions
from stefan_sweep.datasets.statistics import statistics_notes
from stefan_sweep.datasets.structure import Structure
from stefan_sweep.datasets.units import add_units
from stefan_sweep.datasets.variables import describe
from stefan_sweep.dispatch.work import versions
from stefan_sweep.model.problem import SEVERAL
from stefan_sweep.model.search import THRESHOLD
from stefan_sweep.pipeline.plan import Plan
from stefan_sweep.report import products
from stefan_sweep.report.charts import CHARTS
from stefan_sweep.report.charts.model import PAPER
from stefan_sweep.report.page import render_page
from stefan_sweep.report.tables import table_files
from stefan_sweep.report.view import StudyView
from stefan_sweep.report.wording import merge_versions
from stefan_sweep.store import zarr_store
from stefan_sweep.store.checksums import CHECKSUMS, write_checksums
from stefan_sweep.store.disk import replace_folder, write_whole
from stefan_sweep.store.layout import FORMAT_VERSION
from stefan_sweep.study.cell import digest

# A dataset records these libraries' versions, beside those that its cells record.
_LIBRARIES = ("snakemake", "dask", "distributed", "xarray", "zarr")


class Stages:
    """Each public method is the work of the rule with its name. `name` is a study's."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.layout, self.studies = plan, plan.layout, plan.config.studies
        self._published: dict[str, xr.Dataset] = {}

    def gather(self, name: str) -> None:
        _save(self._scratch(name, "outcomes"), gather_outcomes(self._solutions(name)))

    def measure(self, name: str) -> None:
        _save(self._scratch(name, "errors"), measure_errors(self._solutions(name)))

    def fit(self, name: str) -> None:
        variables = _load(self._scratch(name, "outcomes")) | _load(self._scratch(name, "errors"))
        study = self.studies[name]
        _save(self._scratch(name, "rates"), fit_rates(study, labelled(study, variables)))

    def publish(self, name: str) -> None:
        """Write the dataset in the build folder, and then swap it into its place whole."""
        study, solutions = self.studies[name], self._solutions(name)
        variables = {time: xr.Variable(time, t) for time, t in shared_times(solutions).items()}
        parts = {"outcomes": True, "errors": study.references, "rates": study.has_rates}
        for part in filter(parts.get, parts):
            variables |= _load(self._scratch(name, part))
        dataset = describe(labelled(study, variables))
        notes = statistics_notes(dataset, study.risks) + indices_notes(dataset)
        dataset.attrs = self._attributes(solutions, notes)
        built = self.plan.build_folder(name) / "dataset.zarr"
        shutil.rmtree(built, ignore_errors=True)
        used = zarr_store.used_chunk_sizes(self.layout.dataset_attributes(name))
        large = gather_large(solutions, dataset)
        add_units(dataset, study.runs[0].simulation.problem.physics, large)
        zarr_store.write(dataset, built, used, large)
        write_checksums(built)
        replace_folder(built, self.layout.dataset(name))
        self.layout.outdated_notice(name).unlink(missing_ok=True)
        shutil.rmtree(self.layout.builds / name)

    def outcomes(self, name: str) -> None:
        self._write_csv(name, "outcomes.csv", outcomes_csv)

    def statistics(self, name: str) -> None:
        self._write_csv(name, "statistics.csv", statistics_csv)

    def errors(self, name: str) -> None:
        self._write_csv(name, "errors.csv", partial(variables_csv, names=["error"]))

    def rates(self, name: str) -> None:
        names = ["rate", "rate_low", "rate_high", "rate_unreliable"]
        self._write_csv(name, "rates.csv", partial(variables_csv, names=names))

    def table(self, name: str, table: str) -> None:
        self._check_wanted(name, f"tables/{table}.md")
        for form, text in table_files(table, self._view(name)).items():
            write_whole(self.layout.root / name / "tables" / f"{table}.{form}", text)

    def figure(self, name: str, figure: str) -> None:
        from stefan_sweep.report.figures import figure_files
        from stefan_sweep.report.figures.latex import as_latex

        self._check_wanted(name, f"figures/{figure}.png")
        study = self._view(name)
        chart, folder = CHARTS[figure](study, PAPER), self.layout.root / name / "figures"
        # A study's mere name would mean nothing in a paper.
        title = f"{study.title.removesuffix('.')}." * (study.title != study.name)
        heading = title, study.describe_fixed()
        for form, content in figure_files(chart, products.PICTURE_FORMS, *heading).items():
            write_whole(folder / f"{figure}.{form}", content)
        write_whole(folder / f"{figure}.tex", as_latex(chart, figure, f"{name}-{figure}", *heading))

    def page(self) -> None:
        datasets = {name: self._dataset(name) for name in self.studies}
        write_whole(self.layout.report, render_page(datasets, _as_yaml(self.plan.config.given)))
        write_whole(self.plan.report_receipt, "")

    def _check_wanted(self, name: str, file: str) -> None:
        """Refuse a file that a user named as Snakemake's target, if the study has none such."""
        if file not in (files := products.files(self.studies[name])):
            raise StefanSweepError(
                f"The study {name} has no {file}. Ask for one of: {', '.join(files)}."
            )

    def _solutions(self, name: str) -> StudySolutions:
        """The study's cells. They are not kept, since all studies' may not fit into memory."""
        return StudySolutions(self.studies[name], self.plan.store.load(self.studies[name].cells))

    def _scratch(self, name: str, part: str) -> Path:
        return self.plan.build_folder(name) / f"{part}.npz"

    def _dataset(self, name: str) -> xr.Dataset:
        """The study's published dataset, opened once."""
        if not self.plan.is_published(name):
            raise StefanSweepError(f"The dataset of {name} is not this config's. Run again.")
        if name not in self._published:
            self._published[name] = read_checked(self.layout, name)
        return self._published[name]

    def _view(self, name: str) -> StudyView:
        beside = {other: self._dataset(other) for other in self.studies[name].beside}
        return StudyView(self._dataset(name), beside)

    def _write_csv(self, name: str, file: str, text_of: Callable[[xr.Dataset], str]) -> None:
        self._check_wanted(name, file)
        write_whole(self.layout.root / name / file, text_of(self._dataset(name)))

    def _attributes(
        self, solutions: StudySolutions, notes: list[str]
    ) -> dict[str, str | int | float]:
        """The dataset's attributes, which docs/results.md describes. `notes` lead its warnings."""
        study, stored, name = solutions.study, solutions.stored, solutions.study.name
        here = versions() | {library: version(library) for library in _LIBRARIES}
        used = merge_versions([here, *(cell.record["versions"] for cell in stored.values())])
        notices = [f"{name}: {note}" for note in notes]
        notices += [
            f"{cell.name}: {cell.simulation.problem.explained(notice)}"
            for cell in study.cells.values()
            if (notice := stored[cell.id].result.diagnostics.get("warning"))
        ]
        # Lists and mappings are held as JSON text, so that the dataset also saves as netCDF.
        return {
            "format_version": FORMAT_VERSION,
            "study": name,
            "title": study.values.get("title", name),
            "structure": Structure.of_axes(solutions.kind, solutions.runs.sizes).as_json(),
            "density": _density_kind(solutions),
            "density_form": digest(_density_form(solutions)),
            "config": _as_yaml(self.plan.config.given["studies"][name]),
            "versions": json.dumps(used),
            "cells": len(stored),
            "core_seconds": sum(cell.record["seconds"] for cell in stored.values()),
            "fit_from": study.values.get("fit_from", 0),
            "warnings": json.dumps(notices),
            "tables": json.dumps(products.tables(study)),
            "figures": json.dumps(products.figures(study)),
            "beside": json.dumps(study.beside),
            **({THRESHOLD: study.search.as_json()} if study.search else {}),
            "checksums": CHECKSUMS,
            "fingerprint": self.plan.fingerprints[name],
        }


def _save(path: Path, variables: Mapping[str, xr.Variable]) -> None:
    """Keep numeric variables for a later rule, each under a key such as `error|n|metric`."""
    path.parent.mkdir(parents=True, exist_ok=True)
    arrays = {"|".join([name, *map(str, v.dims)]): v.values for name, v in variables.items()}
    np.savez(path, allow_pickle=False, **arrays)


def _load(path: Path) -> dict[str, xr.Variable]:
    with np.load(path) as arrays:
        named = ((*key.split("|"), arrays[key]) for key in arrays)
        return {name: xr.Variable(dims, values) for name, *dims, values in named}


def _density_kind(solutions: StudySolutions) -> str:
    """The kind of all of a study's densities, `several`, or nothing if it gives none."""
    study = solutions.study
    if study.is_steady or study.physics:
        return ""
    if not study.groups:
        return study.densities.kind
    kinds = {run.simulation.problem.density_kind for run in solutions.runs.totals.flat}
    return kinds.pop() if len(kinds) == 1 else SEVERAL


def _density_form(solutions: StudySolutions) -> object:
    """What the coordinates do not say of the density: a mixture's kinds, or a file's checksum.

    It is each density's identity without its numbers, and all of any groups'. Studies are compared
    only if it is equal.
    """
    problems = [run.simulation.problem for run in solutions.runs.totals.flat]
    used = {problem.density for problem in problems} - {None}
    densities = (json.dumps(density.identity()) for density in used)
    forms = (json.loads(d, parse_int=lambda _: None, parse_float=lambda _: None) for d in densities)
    groups = [each.identity() for each in {problem.groups for problem in problems} if each]
    found = sorted(set(map(json.dumps, [*forms, *groups])))
    return json.loads(found[0]) if len(found) == 1 else found


class _AsTyped(yaml.SafeDumper):
    """A dumper that puts no quotes around numbers, which a config holds as the typed text."""

    yaml_implicit_resolvers: dict = {}  # noqa: RUF012


def _as_yaml(data: object) -> str:
    """A config, or a part of it, as YAML that reads as the user typed it."""
    plain = json.loads(json.dumps(data, default=str), parse_int=str, parse_float=str)
    return yaml.dump(
        plain, Dumper=_AsTyped, sort_keys=False, default_flow_style=None, allow_unicode=True
    )
