"""The search and the profiles, on deviances whose answers are known."""

import numpy as np
import pytest

from stefan_sweep.calibration.descent import descend, scan, valleys
from stefan_sweep.calibration.landscape import Landscape
from stefan_sweep.calibration.profiles import profile_of

LEVEL = 1.96


def searched(residuals, count):
    landscape = Landscape(residuals, count)
    valleys(landscape, scan(landscape, np.full(count, 0.9)))
    return landscape, descend(landscape, landscape.best)


def test_a_linear_model_gets_the_intervals_of_least_squares():
    design, truth = np.array([[40.0, 30, 0], [20, 25, 5], [0, 10, 60], [5, 0, 9]]), [0.4, 0.5, 0.6]
    landscape, best = searched(lambda point: design @ (point - truth), 3)
    stderr = np.sqrt(np.diag(np.linalg.inv(design.T @ design)))
    assert np.sqrt(np.diag(landscape.covariance(best))) == pytest.approx(stderr)
    for k in range(3):
        ends = profile_of(landscape, k, best, LEVEL).interval(LEVEL)
        assert ends == pytest.approx(truth[k] + LEVEL * stderr[k] * np.array([-1, 1]), abs=1e-3)


def test_the_deepest_valley_is_found_from_the_other():
    def residuals(point):
        return np.array([200 * (point[0] - 0.1) * (point[0] - 0.9), 9 * (point[0] - 0.1)])

    landscape, best = searched(residuals, 1)
    assert best == pytest.approx([0.1], abs=1e-4)
    assert not profile_of(landscape, 0, best, LEVEL).is_split(LEVEL)


def test_an_interval_spans_two_valleys_that_both_fit():
    landscape, best = searched(lambda x: np.array([200 * (x[0] - 0.1) * (x[0] - 0.9), x[0]]), 1)
    low, high = (profile := profile_of(landscape, 0, best, LEVEL)).interval(LEVEL)
    assert profile.is_split(LEVEL) and 0.08 < low < 0.1 and 0.9 < high < 0.92


def test_an_interval_ends_at_a_cliff_and_at_points_that_cannot_be_solved():
    def residuals(point):
        return None if point[0] < 0.3 else np.array([point[0] - 0.5, 50.0 * (point[0] > 0.6)])

    landscape, best = searched(residuals, 1)
    assert profile_of(landscape, 0, best, LEVEL).interval(LEVEL) == pytest.approx(
        (0.3, 0.6), abs=2e-3
    )
