"""report.html: all studies' tables and charts in one file, which opens offline.

Start with `render_page`, which fills the template page.html. `chart_data` turns the charts into
JSON. In the browser plots.js draws those, saving.js downloads them, and page.js answers the reader.
Plotly's script is embedded in the file.
"""

import json
from collections.abc import Iterator, Mapping
from importlib.resources import files
from typing import NamedTuple
from urllib.parse import quote

import jinja2
import xarray as xr

from stefan_sweep.analysis.distances import METRICS
from stefan_sweep.inputs.values import duration
from stefan_sweep.report.answer import answer
from stefan_sweep.report.charts import CHARTS
from stefan_sweep.report.charts.model import SCREEN
from stefan_sweep.report.page.chart_data import ArrayPool, Json, chart_data
from stefan_sweep.report.products import METRIC_FIGURES
from stefan_sweep.report.tables import TABLES
from stefan_sweep.report.tables.clipboard import as_tabbed_text
from stefan_sweep.report.tables.model import Table
from stefan_sweep.report.terms import terms_in
from stefan_sweep.report.view import StudyView
from stefan_sweep.report.wording import merge_versions, unreliable_reasons, when

_RATE_TABLES = ("rates", "particle_rates")
_MOST_WARNINGS = 10
_SCRIPTS = ("plots.js", "saving.js", "page.js")


class ShownChart(NamedTuple):
    """A chart's JSON, under the name of its files. `files` has each one's address by its label."""

    name: str
    chart: Json
    files: dict[str, str]


class ShownTable(NamedTuple):
    """A table, its text for the clipboard, and the address of each of its files by its label."""

    table: Table
    copied: str
    files: dict[str, str]


class Section(NamedTuple):
    """One study's part of the page.

    It opens with its `answer`, and then the tables of `results` beside its first figure. The other
    `tables` are folded away at its end.
    """

    study: StudyView
    answer: str
    terms: dict[str, str]
    warnings: list[str]
    results: list[ShownTable]
    tables: list[ShownTable]
    figures: list[ShownChart]


def render_page(datasets: Mapping[str, xr.Dataset], config_text: str) -> str:
    """The page's HTML, for the studies' datasets by name and the config that made them."""
    arrays = ArrayPool()
    sections = [_section(dataset, datasets, arrays) for dataset in datasets.values()]
    versions = (json.loads(each.attrs.get("versions", "{}")) for each in datasets.values())
    here, charts = files(__name__), [[k.chart for k in each.figures] for each in sections]
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["duration"] = lambda s: "under 1 s" if s < 1 else duration(s)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment.from_string((here / "page.html").read_text("utf-8")).render(
        sections=sections,
        data={"charts": charts, "arrays": arrays.encoded},
        config=config_text,
        versions=merge_versions(versions),
        style=(here / "page.css").read_text("utf-8"),
        script="\n".join((here / name).read_text("utf-8") for name in _SCRIPTS),
        plotly=(files("plotly") / "package_data" / "plotly.min.js").read_text("utf-8"),
    )


def _section(dataset: xr.Dataset, datasets: Mapping[str, xr.Dataset], arrays: ArrayPool) -> Section:
    beside = json.loads(dataset.attrs.get("beside", "[]"))
    study = StudyView(dataset, {name: datasets[name] for name in beside if name in datasets})
    names = study.listed("tables")
    first = [name for name in names if name in _RATE_TABLES] or names[:1]
    results = [table for name in first for table in _tables(study, name)]
    tables = [table for name in names if name not in first for table in _tables(study, name)]
    # On the page the chart `errors` shows every metric.
    charts = {
        k: CHARTS[k](study, SCREEN) for k in study.listed("figures") if k not in METRIC_FIGURES
    }
    figures = [
        ShownChart(name, chart_data(chart, arrays, study.naming), _figure_files(study, name))
        for name, chart in charts.items()
    ]
    texts = [opening := answer(study), *(chart.caption for chart in charts.values())]
    texts += {f"{k.x.label} {k.y.label}" for chart in charts.values() for k in chart.panels}
    for table, *_ in results + tables:
        texts += [table.title, table.caption, *table.heads, *table.notes]
    terms = terms_in(" ".join(texts))
    return Section(study, opening, terms, _warnings(study), results, tables, figures)


def _addresses(study: StudyView, paths: Mapping[str, str]) -> dict[str, str]:
    """The addresses of files in the study's folder, as seen from the page."""
    return {label: quote(f"{study.name}/{path}") for label, path in paths.items()}


def _tables(study: StudyView, name: str) -> Iterator[ShownTable]:
    for table in TABLES[name](study):
        paths = {"CSV": table.source} if table.source.endswith(".csv") else {}
        paths |= {"LaTeX": f"tables/{name}.tex", "Markdown": f"tables/{name}.md"}
        yield ShownTable(table, as_tabbed_text(table), _addresses(study, paths))


def _figure_files(study: StudyView, name: str) -> dict[str, str]:
    stems = {"": name}
    if name == "errors":
        stems |= {f" for {METRICS[metric].title}": stem for stem, metric in METRIC_FIGURES.items()}
    forms = {"PDF": "pdf", "PNG": "png", "LaTeX": "tex"}
    paths = {k + of: f"figures/{stem}.{forms[k]}" for of, stem in stems.items() for k in forms}
    return _addresses(study, paths)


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
