"""Noise-free values from an independent solver.

scheme.csv is good to 1e-7, limit.csv to its own column, jumps.csv to 2e-6 in t and 2e-3 in L,
errors.csv to 1e-4 (1e-3 against the limit), and table1.csv to 0.002.

No loss of the limit is given after a jump, nor an error against such a loss. That solver's level
equation takes the mass behind the front to have density 1/α, which the layer taken by a jump has
only on average. So its later values are too high: 0.85551 for α = 1.5 at t = 0.008, where the limit
engine and the extrapolated grid agree on 0.84642.
"""

from pathlib import Path

import pandas as pd

GAMMA = "gamma:shape=1.5,scale=0.5"


def reference(name):
    return pd.read_csv(Path(__file__).with_name(f"{name}.csv"))
