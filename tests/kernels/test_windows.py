import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gmmhmm.kernels.windows import best_segmentation, moving_mean, true_runs

NUMBERS = st.lists(st.integers(-9, 9), min_size=1, max_size=9).map(lambda values: np.array(values, float))


@given(NUMBERS, st.integers(1, 12))
def test_a_moving_mean_is_that_of_each_window(values, width):
    size = min(width, len(values))
    firsts = np.clip(np.arange(len(values)) - size // 2, 0, len(values) - size)
    expected = np.array([values[first : first + size].mean() for first in firsts])
    np.testing.assert_allclose(moving_mean(values, width), expected, atol=1e-6)
    np.testing.assert_allclose(moving_mean(np.outer(values, [1, 2]), width), np.outer(expected, [1, 2]), atol=1e-5)


@given(NUMBERS, st.integers(0, 8))
def test_the_best_segmentation_is_the_best_of_all(odds, cost):
    def gain(mask):
        return odds[mask].sum() - cost * np.count_nonzero(np.diff(mask))

    every_mask = map(np.array, itertools.product([False, True], repeat=len(odds)))
    assert gain(best_segmentation(odds, float(cost))) == pytest.approx(max(map(gain, every_mask)))


def test_runs_of_true():
    mask = np.array([1, 1, 0, 1, 0, 0, 1, 1, 1], bool)
    assert true_runs(mask) == [slice(0, 2), slice(3, 4), slice(6, 9)]
    assert true_runs(mask, min_length=3) == [slice(6, 9)]
