import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stefan_sweep import InputError, StefanSweepWarning
from stefan_sweep.inputs.lists import value_or_axis
from stefan_sweep.inputs.values import POSITIVE, REAL, whole

WHOLE = whole(0, 2**63 - 1)


def values(kind, first, last, **keys):
    return value_or_axis(kind).convert("key", {"from": first, "to": last, **keys})


@pytest.mark.parametrize(
    ("kind", "ends", "keys", "expected"),
    [
        (REAL, ("0.5", "0.7"), {"count": "5"}, (0.5, 0.55, 0.6, 0.65, 0.7)),
        (REAL, (0, 0.3), {"step": 0.1}, (0, 0.1, 0.2, 0.3)),
        (REAL, (0, 0.39), {"step": 0.1}, (0, 0.1, 0.2, 0.3)),
        (REAL, (0, 1), {"step": 1 / 3}, (0, 1 / 3, 2 / 3, 1)),
        (REAL, (0, 1), {"count": 4}, (0, 1 / 3, 2 / 3, 1)),
        (REAL, (0.2, -0.2), {"step": -0.2}, (0.2, 0, -0.2)),
        (REAL, ("1e-3", 1), {"count": 4, "log": "true"}, (0.001, 0.01, 0.1, 1)),
        (REAL, (-1, -100), {"count": 3, "log": True}, (-1, -10, -100)),
        (REAL, (0.1, 0.001), {"factor": 0.1}, (0.1, 0.01, 0.001)),
        (REAL, (2, 2), {"step": 1}, (2,)),
        (WHOLE, (25, 1600), {"factor": 2}, (25, 50, 100, 200, 400, 800, 1600)),
        (WHOLE, (7.999999999999999, 9), {}, (8, 9)),
        (WHOLE, (25, 199), {"factor": 2}, (25, 50, 100)),
        (WHOLE, ("1e3", "1e5"), {"count": 3, "log": True}, (1000, 10_000, 100_000)),
        (WHOLE, (2**63 - 2, 2**63 - 1), {}, (2**63 - 2, 2**63 - 1)),
    ],
)
@pytest.mark.filterwarnings("error")
def test_a_range_has_the_values_that_one_would_type(kind, ends, keys, expected):
    assert values(kind, *ends, **keys) == expected


@given(st.integers(-500, 500), st.integers(1, 99), st.integers(2, 60))
def test_count_and_step_agree_with_typed_hundredths(first, step, count):
    typed = tuple(float(f"{first + k * step}e-2") for k in range(count))
    assert values(REAL, typed[0], typed[-1], count=count) == typed
    assert values(REAL, typed[0], typed[-1], step=step / 100) == typed


def test_a_geometric_range_is_numpys_to_rounding():
    found = values(REAL, 0.3, 70, count=11, log=True)
    assert found == pytest.approx(np.geomspace(0.3, 70, 11), rel=1e-15)


def test_whole_numbers_are_rounded_with_a_notice():
    with pytest.warns(StefanSweepWarning, match="rounded"):
        assert values(WHOLE, 10, 100, count=3, log=True) == (10, 32, 100)


@pytest.mark.parametrize(
    ("kind", "ends", "keys", "message"),
    [
        (REAL, (0, 1), {}, "key.count is missing"),
        (REAL, (0, 1), {"count": 3, "step": 0.5}, "Keep one"),
        (REAL, (0, 1), {"step": 0}, "above 0"),
        (REAL, (1, 0), {"step": 0.1}, "below 0"),
        (REAL, (1, 2), {"factor": 0.5}, "above 1"),
        (REAL, (0, 1), {"count": 3, "log": True}, "neither of them 0"),
        (REAL, (1, 2), {"step": 0.1, "log": True}, "count or factor"),
        (REAL, (0, 1), {"count": 1}, "2 or more"),
        (REAL, (0, 1), {"step": 1e-12}, "more than 1,000,000"),
        (REAL, (0, 1), {"stpe": 0.1}, "Did you mean step"),
        (POSITIVE, (0, 1), {"count": 3}, "too small"),
        (WHOLE, (1, 3), {"step": 0.5}, "fraction"),
        (WHOLE, (1, 3), {"count": 9}, "same whole numbers"),
        (WHOLE, (1, 4e6), {}, "key.to = 4000000 gives more than 1,000,000 values"),
        (WHOLE, (5, 1), {}, "key.to = 1 is below from = 5"),
    ],
)
def test_a_wrong_range_is_refused(kind, ends, keys, message):
    with pytest.raises(InputError, match=message):
        values(kind, *ends, **keys)
