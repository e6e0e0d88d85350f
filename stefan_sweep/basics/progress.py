"""A progress bar on standard error, which shows only where a line can be redrawn."""

import sys
from typing import Any

from tqdm import tqdm


def progress_bar(total: float | None, **options: Any) -> tqdm:
    """Make a bar with these further options of tqdm. In a log file it is disabled."""
    # Jupyter's streams are no terminal, but redraw a line as one does.
    is_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    fitting: dict[str, Any] = (
        {"ncols": 100} if is_notebook else {"dynamic_ncols": True, "disable": None}
    )
    return tqdm(total=total, **fitting, **options)


def precision_so_far(precision: float) -> str:
    """An estimate's worst relative precision, for a progress bar."""
    return f"precision {precision:.2g}" if precision < 1 else "no precision yet"
