"""All studies in one page that opens offline."""

import json
from collections.abc import Mapping
from importlib.resources import files

import jinja2
import xarray as xr

from stefan_sweep.inputs.values import duration
from stefan_sweep.report.charts import CHARTS
from stefan_sweep.report.charts.model import SCREEN
from stefan_sweep.report.page.chart_data import ArrayPool, chart_data
from stefan_sweep.report.products import OTHER_METRICS
from stefan_sweep.report.tables import TABLES
from stefan_sweep.report.view import StudyView
from stefan_sweep.report.wording import merge_versions, reasons

_RATE_TABLES = ("rates", "particle_rates")
_MOST_WARNINGS = 10


def render_page(datasets: Mapping[str, xr.Dataset], config_text: str) -> str:
    arrays = ArrayPool()
    sections = [_section(dataset, datasets, arrays) for dataset in datasets.values()]
    here = files(__name__)
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["duration"] = lambda s: "under 1 s" if s < 1 else duration(s)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment.from_string((here / "page.html").read_text("utf-8")).render(
        sections=sections,
        data={"charts": [each["charts"] for each in sections], "arrays": arrays.encoded},
        config=config_text,
        versions=merge_versions(
            json.loads(d.attrs.get("versions", "{}")) for d in datasets.values()
        ),
        style=(here / "page.css").read_text("utf-8"),
        script=(here / "page.js").read_text("utf-8"),
        plotly=(files("plotly") / "package_data" / "plotly.min.js").read_text("utf-8"),
    )


def _section(dataset: xr.Dataset, datasets: Mapping[str, xr.Dataset], arrays: ArrayPool) -> dict:
    """A study's share of the page. It opens with its `results`, beside its first chart."""
    beside = json.loads(dataset.attrs.get("beside", "[]"))
    study = StudyView(dataset, {name: datasets[name] for name in beside if name in datasets})
    names = study.listed("tables")
    figures = [name for name in study.listed("figures") if name not in OTHER_METRICS]
    first = [name for name in names if name in _RATE_TABLES] or names[:1]
    return {
        "study": study,
        "warnings": _warnings(study),
        "results": [table for name in first for table in TABLES[name](study)],
        "tables": [table for name in names if name not in first for table in TABLES[name](study)],
        "charts": [chart_data(CHARTS[name](study, SCREEN), arrays) for name in figures],
    }


def _warnings(study: StudyView) -> list[str]:
    given = study.listed("warnings")
    warnings = given[:_MOST_WARNINGS]
    if more := len(given) - len(warnings):
        warnings.append(f"{more:,} more are in the attribute warnings of dataset.zarr.")
    if "rate_unreliable" in study and (count := study.pick("rate_unreliable", {}).sum()):
        total = int(study.dataset["rate"].count())
        warnings.append(
            f"{count:,} of {total:,} rates {'is' if count == 1 else 'are'} unreliable, and marked "
            f"†: {reasons(doubts := study.doubts({}))}."
            + " The key fit_from leaves out coarse meshes."
            * ("rate_bends" in doubts)
        )
    return warnings
