"""A study's keys as NumPy and pandas give them."""

import numpy as np
import pandas as pd
import pytest

from stefan_sweep import InputError
from tests.study.test_cases import study

KNOTS = [[0, 0], [0.5, 0.1], [1, 0.3]]
T, S = np.transpose(KNOTS)
TENTHS = [0, 0.1, 0.2, 0.3]


@pytest.mark.parametrize(
    ("computed", "typed"),
    [
        ({"n": np.geomspace(8, 64, 4)}, {"n": [8, 16, 32, 64]}),
        ({"reference": 31.99999999999999}, {"reference": 32}),
        ({"n": None, "times": np.arange(0, 0.31, 0.1)}, {"n": None, "times": TENTHS}),
        ({"n": None, "times": [*TENTHS, 0.1 * 3]}, {"n": None, "times": TENTHS}),
        ({"cases": pd.DataFrame({"drift": [1, "NA"]})}, {"cases": [{"drift": 1}, {"drift": 0}]}),
        ({"field": np.arange(0, 0.31, 0.1)}, {"field": TENTHS}),
        ({"workers": 1}, {}),
        ({"shock": (T, S)}, {"shock": KNOTS}),
        ({"shock": [(T, S), "none"]}, {"shock": [KNOTS, "none"]}),
        ({"shock": pd.DataFrame({"s": S, "sd": T / 9}, pd.Index(T, name="t"))}, {"shock": KNOTS}),
        ({"shock": np.rec.fromarrays([S, T], names="s,t")}, {"shock": KNOTS}),
    ],
)
def test_a_computed_value_has_the_cells_of_the_typed_one(computed, typed):
    assert list(study(horizon=0.3, **computed).cells) == list(study(horizon=0.3, **typed).cells)


def test_a_level_may_pass_one_by_its_last_digit():
    assert study(levels=np.cumsum([0.05] * 20)).levels[-1] == 1


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"alpha": np.ma.masked_equal([0.5, 0.6, -999], -999)}, "s.alpha has a masked value"),
        ({"cases": [{"drift": np.ma.masked}]}, "drift has a masked value"),
        (
            {"cases": np.ma.array([(1,), (9,)], [("drift", float)], mask=[(0,), (1,)])},
            "has a masked value",
        ),
        ({"horizon": np.array([1, 2], "timedelta64[ns]")}, "horizon has a date or a duration"),
        ({"n": 32.000001}, "is a fraction"),
        ({"seed": 1e13 + 0.5}, "is a fraction"),
        ({"n": None, "times": [0, 0.999999]}, "must run from 0 to the horizon"),
        ({"workers": 2}, "workers = 2 applies only"),
        ({"density": {"kind": "truncnorm", "a": 0, "b": [1, np.inf]}}, "List whole densities"),
    ],
)
def test_a_value_that_would_be_misread_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        study(**keys)
