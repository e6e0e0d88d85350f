"""Noise-free values from an independent solver.

scheme.csv is good to 1e-7, limit.csv to its own column, jumps.csv to 2e-6 in t and 2e-3 in L,
errors.csv to 1e-4 (1e-3 against the limit), and table1.csv to 0.002.
The files models_*.csv are as good, and are for the wider model. An empty cell is a default.
critical.csv has brackets of the critical α. tails.csv has Monte Carlo values under common noise.
The files networks_*.csv are for groups and neurons, with each problem in the column `keys`.

No loss of the limit is given after a jump, nor an error against such a loss. That solver's level
equation takes the mass behind the front to have density 1/α, which the layer taken by a jump has
only on average. So its later values are too high: 0.85551 for α = 1.5 at t = 0.008, where the limit
engine and the extrapolated grid agree on 0.84642.
"""

from pathlib import Path

import pandas as pd
import yaml

from stefan_sweep import Problem
from stefan_sweep.model.problem import PROBLEM_KEYS

GAMMA = "gamma:shape=1.5,scale=0.5"


def reference(name):
    return pd.read_csv(Path(__file__).with_name(f"{name}.csv"))


def model_cases(name, *others):
    """For each problem in models_NAME.csv: the problem, up to its last time, and its rows."""
    table = reference(f"models_{name}").astype(object).fillna("")
    keys = [key for key in table if key in ("density", *PROBLEM_KEYS)]
    for _, rows in table.groupby([*keys, *others], sort=False):
        given = {key: value for key in keys if (value := rows[key].iloc[0]) != ""}
        if "shock" in given:
            given["shock"] = [knot.split(":") for knot in given["shock"].split()]
        given.setdefault("horizon", rows.t.max() if "t" in rows else None)
        yield Problem(**given), rows.infer_objects()


def network_cases(name, **others):
    """For each problem in networks_NAME.csv: the problem, with these other keys, and its rows."""
    for keys, rows in reference(f"networks_{name}").fillna("").groupby("keys", sort=False):
        yield Problem(**others | yaml.safe_load(keys)), rows
