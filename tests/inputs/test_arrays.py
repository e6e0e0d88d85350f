import io

import numpy as np
import pytest
from numpy.lib.format import write_array_header_1_0

from stefan_sweep.basics.errors import InputError
from tests.inputs.reading import DRAWS, POINTS, SAMPLES, TABLE, outcome

EXACT = np.random.default_rng(3).exponential(size=30)


def saved(array, save=np.save):
    save(file := io.BytesIO(), array)
    return file.getvalue()


def claiming(shape):
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    write_array_header_1_0(file := io.BytesIO(), header)
    return file.getvalue()


@pytest.fixture
def read(tmp_path):
    def read(content, wanted=SAMPLES, **options):
        path = tmp_path / "no_suffix"
        path.write_bytes(content if isinstance(content, bytes) else saved(content))
        return outcome(path, wanted, **options)

    return read


@pytest.mark.parametrize("shape", [(-1,), (-1, 1), (1, -1), (1, -1, 1)])
@pytest.mark.parametrize("dtype", ["<f8", ">f8", "f4", "f2", np.longdouble])
def test_an_array_gives_the_values_of_its_text(read, shape, dtype):
    array = EXACT.astype(dtype)
    assert read(array.reshape(shape)) == read(saved(array, np.savetxt)) == (array.tolist(), [])


@pytest.mark.parametrize(
    "array",
    [
        np.array(POINTS),
        np.transpose(POINTS),
        np.ascontiguousarray(np.transpose(POINTS)),
        np.array([(f, 7, x) for x, f in POINTS], [("density", "f4"), ("n", "i4"), ("x", "f8")]),
        np.array([("é", x, f) for x, f in POINTS], [("name", "U1"), ("a", "f8"), ("b", "f8")]),
        np.array([["x", "f"], *POINTS]),
        np.array([["x", "f"], *POINTS], "S").T,
    ],
)
def test_every_form_of_an_array_gives_its_points(read, array):
    assert read(array, TABLE) == (POINTS, [])


def test_a_first_0_in_an_array_is_a_value(read):
    assert read(np.array([0, 0.5, 1.25])) == ([0, 0.5, 1.25], [])
    assert read(np.array([0, 2, 5], "u1")) == ([0, 2, 5], [])
    assert read(np.array([[0, 1], [2.0, 0]]), TABLE) == ([[0, 1], [2, 0]], [])


def test_the_decimal_mark_does_not_touch_stored_numbers(read):
    assert read(np.array([1.125, 2.375]), decimal="comma") == ([1.125, 2.375], [])


def test_an_array_loses_a_count_and_a_sum_as_text_does(read):
    assert read(np.r_[20, DRAWS]) == (DRAWS, [0])
    assert read(np.r_[DRAWS, sum(DRAWS)]) == (DRAWS, [20])


@pytest.mark.parametrize(
    "content, message",
    [
        (np.r_[np.ones(2000), np.nan], "index 2000: the position is nan"),
        (np.array([[0.5, -1, 2]]), "index 1: the position is -1.0, which is negative"),
        (np.ones((5, 3)), "index 0: it is ambiguous which of 3 columns"),
        (np.array([1, None]), "holds Python objects"),
        (np.array([1j, 2]), "holds complex numbers"),
        (np.array([True, False]), "holds true and false"),
        (np.array(["2024-01-01"], "M8[D]"), "holds dates"),
        (np.zeros((0, 2)), "holds an empty array"),
        (np.ones((2, 3, 4)), r"holds an array of shape \(2, 3, 4\)"),
        (saved(EXACT)[:-8], "is a NumPy file that is damaged or cut short"),
        (saved(EXACT)[:20], "is a NumPy file that is damaged or cut short"),
        (saved(EXACT) * 2, "has more after its first array"),
        (saved(EXACT, np.savez), "is a NumPy .npz archive"),
        (claiming((10**12,)), "has more rows or columns than the limit"),
        (claiming((10**6, 10**6)), "has more cells than the limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_array_that_is_no_list_of_positions_is_refused(read, content, message):
    with pytest.raises(InputError, match=f"no_suffix {message}"):
        read(content)
