"""The densities f of the starting position, and how users describe them.

| Module | Job |
|---|---|
| `base` | Start here: `Density`, which is all that the engines see. |
| `formulas`, `scipy_law`, `mixture` | Our own formulas, SciPy's laws, and weighted sums. |
| `piecewise`, `from_files` | Densities through points: tables, and estimates from samples. |
| `text_form`, `from_python` | A line of text, or a Python object, as a description. |
| `kinds` | From a description to its density. |

A *description* is a density's keys as plain data, such as {kind: gamma, shape: 2, scale: 1}.
docs/densities.md is the user's guide.
"""

from stefan_sweep.model.densities.base import Density, Floats
from stefan_sweep.model.densities.kinds import KINDS, make_density
from stefan_sweep.model.densities.text_form import describe_density

__all__ = ["KINDS", "Density", "Floats", "describe_density", "make_density"]
