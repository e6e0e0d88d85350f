"""The work of each rule after the simulations."""

import json
import shutil
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from pathlib import Path

import xarray as xr
import yaml

from stefan_sweep.basics.errors import StefanSweepError
from stefan_sweep.datasets.errors import measure_errors
from stefan_sweep.datasets.exports import outcomes_csv, statistics_csv, variables_csv
from stefan_sweep.datasets.gather import gather
from stefan_sweep.datasets.noise import measure_noise
from stefan_sweep.datasets.opening import read_checked
from stefan_sweep.datasets.rates import fit_rates
from stefan_sweep.datasets.variables import describe, describe_curves
from stefan_sweep.dispatch.work import versions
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
from stefan_sweep.store.packs import StoredCell
from stefan_sweep.study.cell import digest
from stefan_sweep.study.study import RUNS, Study

_LIBRARIES = ("snakemake", "dask", "distributed", "xarray", "zarr")


class Stages:
    """A dataset grows beside its place, stage by stage, and is then swapped in."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.layout, self.studies = plan, plan.layout, plan.config.studies
        self._published: dict[str, xr.Dataset] = {}

    def gather(self, name: str) -> None:
        stored = self.plan.store.load(self.studies[name].cells)
        dataset, curves = gather(self.studies[name], stored)
        describe(dataset).attrs = self._attributes(name, stored)
        describe_curves(curves)
        shutil.rmtree(self._staged(name), ignore_errors=True)
        used = zarr_store.used_chunk_sizes(self.layout.dataset_attributes(name))
        zarr_store.write(dataset, self._staged(name), used, curves)

    def measure(self, name: str) -> None:
        study = self.studies[name]
        errors = measure_errors(study, zarr_store.read(self._staged(name)))
        if study.noisy:
            errors = errors.merge(measure_noise(study, self.plan.store.load(study.cells)))
        zarr_store.add(describe(errors), self._staged(name))

    def fit(self, name: str) -> None:
        rates = fit_rates(self.studies[name], zarr_store.read(self._staged(name)))
        zarr_store.add(describe(rates), self._staged(name))

    def publish(self, name: str) -> None:
        write_checksums(self._staged(name))
        replace_folder(self._staged(name), self.layout.dataset(name))
        self.layout.outdated_notice(name).unlink(missing_ok=True)
        shutil.rmtree(self.layout.builds / name)

    def outcomes(self, name: str) -> None:
        self._write_csv(name, "outcomes.csv", outcomes_csv)

    def statistics(self, name: str) -> None:
        self._write_csv(name, "statistics.csv", statistics_csv)

    def errors(self, name: str) -> None:
        self._write_csv(name, "errors.csv", partial(variables_csv, names=["error"]))

    def rates(self, name: str) -> None:
        names = ["rate", "rate_low", "rate_high"]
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
        if file not in (files := products.files(self.studies[name])):
            raise StefanSweepError(
                f"The study {name} has no {file}. Ask for one of: {', '.join(files)}."
            )

    def _staged(self, name: str) -> Path:
        return self.plan.build_folder(name) / "dataset.zarr"

    def _dataset(self, name: str) -> xr.Dataset:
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

    def _attributes(self, name: str, stored: dict[str, StoredCell]) -> dict[str, str | int | float]:
        study = self.studies[name]
        here = versions() | {library: version(library) for library in _LIBRARIES}
        used = merge_versions([here, *(cell.record["versions"] for cell in stored.values())])
        notices = [
            f"{cell.name}: {notice}"
            for cell in study.cells.values()
            if (notice := stored[cell.id].result.diagnostics.get("warning"))
        ]
        # Lists and mappings are held as JSON text, so that the dataset also saves as netCDF.
        return {
            "format_version": FORMAT_VERSION,
            "study": name,
            "title": study.values.get("title", name),
            "density": study.densities.kind,
            "density_form": digest(_density_form(study)),
            "config": _as_yaml(self.plan.config.given["studies"][name]),
            "versions": json.dumps(used),
            "cells": len(stored),
            "core_seconds": sum(cell.record["seconds"] for cell in stored.values()),
            "fit_from": study.values.get("fit_from", 0),
            "warnings": json.dumps(notices),
            "tables": json.dumps(products.tables(study)),
            "figures": json.dumps(products.figures(study)),
            "beside": json.dumps(study.beside),
            "checksums": CHECKSUMS,
            "fingerprint": self.plan.fingerprints[name],
        }


def _density_form(study: Study) -> object:
    """What the coordinates do not say of the density: a mixture's kinds, or a file's values."""
    used = {cell.simulation.problem.density for cell in study.blocks[RUNS].cells}
    densities = (json.dumps(density.identity()) for density in used)
    forms = (json.loads(d, parse_int=lambda _: None, parse_float=lambda _: None) for d in densities)
    found = sorted(set(map(json.dumps, forms)))
    return json.loads(found[0]) if len(found) == 1 else found


class _AsTyped(yaml.SafeDumper):
    """Values are held as the text that was typed, and need no quotes to stay text."""

    yaml_implicit_resolvers: dict = {}  # noqa: RUF012


def _as_yaml(data: object) -> str:
    plain = json.loads(json.dumps(data, default=str), parse_int=str, parse_float=str)
    return yaml.dump(
        plain, Dumper=_AsTyped, sort_keys=False, default_flow_style=None, allow_unicode=True
    )
