"""The table of Sobol's indices."""

from stefan_sweep.datasets.coordinates import PARAMETER
from stefan_sweep.report.captions import sobol_subject
from stefan_sweep.report.tables.model import Table, TableRows
from stefan_sweep.report.view import StudyView
from stefan_sweep.report.wording import MISSING, SOBOL_NOTE, decimals, when

_ENDS = {"": "value", "_low": "95% interval from", "_high": "to"}


def sobol_tables(study: StudyView) -> list[Table]:
    """Each parameter's first-order and total index, with their intervals."""
    rows = TableRows(study, [*study.sobol_axes, PARAMETER], "the dataset")
    columns = [
        rows.column(head, f"sobol_{kind}{end}", decimals, group)
        for kind, group in (("first", "first-order index"), ("total", "total index"))
        for end, head in _ENDS.items()
    ]
    notes = [SOBOL_NOTE, "A true index lies from 0 to 1. Raise count for narrower intervals."]
    notes.append(when(MISSING in columns[0].cells, f"{MISSING} The outcome does not vary."))
    return [rows.table("What matters most", sobol_subject(study), columns, notes)]
