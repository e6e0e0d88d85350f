"""What the tests of the readers share."""

import re
from dataclasses import replace

import numpy as np

from stefan_sweep.inputs.columns import read_columns
from stefan_sweep.inputs.columns.wanted import Wanted

TABLE = [
    Wanted("x", ("x",), "x_column"),
    Wanted("the density", ("density", "f"), "column", is_density=True),
]
SAMPLES = [Wanted("the position", (), "column")]

DRAWS = np.random.default_rng(1).lognormal(0.3, 0.5, 20).round(4).tolist()
POINTS = [[0, 0.25], [1, 0.5], [2.5, 0.125], [3, 0]]


def choosing(wanted, *choices):
    return [replace(want, choice=choice) for want, choice in zip(wanted, choices, strict=True)]


def outcome(path, wanted=SAMPLES, **options):
    """The values of a file, and the numbers of the rows that its notices name."""
    columns = read_columns(path, wanted, **options)
    values = columns.values if len(wanted) > 1 else columns.values[:, 0]
    named = re.findall(r"(?:line|row|index|column) (\d+(?:, \d+)*)[:.]", " ".join(columns.notices))
    return values.tolist(), sorted(int(n) for numbers in named for n in numbers.split(","))
