"""report.html: all studies' tables and charts in one file, which opens offline.

Start with `render_page`, which fills the template page.html. `chart_data` turns the charts into
JSON, from which page.js draws them in the browser. Plotly's script is embedded in the file.
"""

import json
from collections.abc import Mapping
from importlib.resources import files
from typing import NamedTuple

import jinja2
import xarray as xr

from stefan_sweep.inputs.values import duration
from stefan_sweep.report.charts import CHARTS
from stefan_sweep.report.charts.model import SCREEN
from stefan_sweep.report.page.chart_data import ArrayPool, Json, chart_data
from stefan_sweep.report.products import METRIC_FIGURES
from stefan_sweep.report.tables import TABLES
from stefan_sweep.report.tables.model import Table
from stefan_sweep.report.view import StudyView
from stefan_sweep.report.wording import merge_versions, unreliable_reasons, when

_RATE_TABLES = ("rates", "particle_rates")
_MOST_WARNINGS = 10


class Section(NamedTuple):
    """One study's part of the page. It opens with the tables of `results`, beside its first chart.

    The other `tables` are folded away at its end.
    """

    study: StudyView
    warnings: list[str]
    results: list[Table]
    tables: list[Table]
    charts: list[Json]


def render_page(datasets: Mapping[str, xr.Dataset], config_text: str) -> str:
    """The page's HTML, for the studies' datasets by name and the config that made them."""
    arrays = ArrayPool()
    sections = [_section(dataset, datasets, arrays) for dataset in datasets.values()]
    versions = (json.loads(each.attrs.get("versions", "{}")) for each in datasets.values())
    here = files(__name__)
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["duration"] = lambda s: "under 1 s" if s < 1 else duration(s)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment.from_string((here / "page.html").read_text("utf-8")).render(
        sections=sections,
        data={"charts": [each.charts for each in sections], "arrays": arrays.encoded},
        config=config_text,
        versions=merge_versions(versions),
        style=(here / "page.css").read_text("utf-8"),
        script=(here / "page.js").read_text("utf-8"),
        plotly=(files("plotly") / "package_data" / "plotly.min.js").read_text("utf-8"),
    )


def _section(dataset: xr.Dataset, datasets: Mapping[str, xr.Dataset], arrays: ArrayPool) -> Section:
    beside = json.loads(dataset.attrs.get("beside", "[]"))
    study = StudyView(dataset, {name: datasets[name] for name in beside if name in datasets})
    names = study.listed("tables")
    first = [name for name in names if name in _RATE_TABLES] or names[:1]
    results = [table for name in first for table in TABLES[name](study)]
    tables = [table for name in names if name not in first for table in TABLES[name](study)]
    # On the page the chart `errors` shows every metric.
    figures = [name for name in study.listed("figures") if name not in METRIC_FIGURES]
    charts = [chart_data(CHARTS[name](study, SCREEN), arrays) for name in figures]
    return Section(study, _warnings(study), results, tables, charts)


def _warnings(study: StudyView) -> list[str]:
    """The first few of the engines' warnings, and one about any unreliable rates."""
    given = study.listed("warnings")
    warnings = [each.removeprefix(f"{study.name}: ") for each in given[:_MOST_WARNINGS]]
    if more := len(given) - len(warnings):
        warnings.append(f"{more:,} more are in the attribute warnings of dataset.zarr.")
    if "rate_unreliable" in study and (count := study.pick("rate_unreliable", {}).sum()):
        total, flags = int(study.dataset["rate"].count()), study.unreliable_flags({})
        advice = when("rate_bends" in flags, " The key fit_from leaves out coarse meshes.")
        warnings.append(
            f"{count:,} of {total:,} rates {'is' if count == 1 else 'are'} unreliable, and marked "
            f"†: {unreliable_reasons(flags)}.{advice}"
        )
    return warnings
