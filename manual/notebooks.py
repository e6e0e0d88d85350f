"""Running a notebook of the gallery."""

from pathlib import Path

import nbformat
from nbclient import NotebookClient

_SECONDS_FOR_A_CELL = 600


def executed(path: Path, folder: Path) -> nbformat.NotebookNode:
    """It runs in `folder`. Progress bars and timings are left out, since they never repeat."""
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=_SECONDS_FOR_A_CELL, record_timing=False).execute(cwd=folder)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [each for each in cell.outputs if each.get("name") != "stderr"]
    notebook.metadata.language_info = {"name": "python"}
    return notebook
