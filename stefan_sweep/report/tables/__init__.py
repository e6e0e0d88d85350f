"""A study's tables. Start with `model`, which defines a Table as columns of plain text.

`rates`, `measurements`, `outcomes`, `risk` and `sensitivity` make the tables, which `TABLES` below
lists by name. `markdown` and `latex` write them to files, and the page has a template of its own.
`latex_text` escapes any text for LaTeX, and `clipboard` writes a table for a spreadsheet.
"""

from collections.abc import Callable

from stefan_sweep.report.tables.latex import as_latex
from stefan_sweep.report.tables.markdown import as_markdown
from stefan_sweep.report.tables.measurements import bound_tables, error_tables, loss_tables
from stefan_sweep.report.tables.model import Table
from stefan_sweep.report.tables.outcomes import group_tables, outcome_tables
from stefan_sweep.report.tables.rates import particle_rate_tables, rate_tables
from stefan_sweep.report.tables.risk import mesh_tables
from stefan_sweep.report.tables.sensitivity import sobol_tables
from stefan_sweep.report.view import StudyView

TABLES: dict[str, Callable[[StudyView], list[Table]]] = {
    "sobol": sobol_tables,
    "rates": rate_tables,
    "particle_rates": particle_rate_tables,
    "outcomes": outcome_tables,
    "groups": group_tables,
    "meshes": mesh_tables,
    "errors": error_tables,
    "bound": bound_tables,
    "loss": loss_tables,
}


def table_files(name: str, study: StudyView) -> dict[str, str]:
    """The text of the files of one entry of `TABLES`, by their suffixes."""
    tables = TABLES[name](study)
    return {"md": as_markdown(study.title, tables), "tex": as_latex(study.title, tables)}
