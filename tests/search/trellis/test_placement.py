"""The kernels that place boundaries, against the enumeration of paths and SciPy's Gaussians."""

import itertools

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import multivariate_normal

from gmmhmm.acoustic.refiner import ConditionModel
from gmmhmm.features.fine import NARROW, WIDE
from gmmhmm.search.trellis.placement import Band, cell_scores, median_ends


def paths(first, end):
    """Each way to give every state some of its frames, in order, as the frame after each state's last."""
    frames = end[-1]
    for cuts in itertools.combinations(range(1, frames), len(first) - 1):
        starts, ends = np.array([0, *cuts]), np.array([*cuts, frames])
        if (starts >= first).all() and (ends <= end).all():
            yield starts, ends


def median_by_enumeration(first, end, scores):
    """`scores` is [states, frames]. The chance of each end is spread over the half frame on either side."""
    chances = np.zeros((len(first), end[-1] + 1))
    for starts, ends in paths(first, end):
        log_weight = sum(scores[state, start:stop].sum() for state, (start, stop) in enumerate(zip(starts, ends)))
        chances[np.arange(len(first)), ends] += np.exp(log_weight)
    cumulative = chances.cumsum(1) / chances.sum(1, keepdims=True)
    return [np.interp(0.5, row, np.arange(len(row)) + 0.5) for row in cumulative]


def cells(band):
    return [(state, frame) for state, span in enumerate(zip(band.first, band.end)) for frame in range(*span)]


@st.composite
def limits(draw):
    """The first frame and the end of each state, which may leave no path."""
    states = draw(st.integers(1, 5))
    frames = draw(st.integers(1, 11))
    inner = st.lists(st.integers(0, frames), min_size=states - 1, max_size=states - 1)
    centres = np.array(sorted(draw(inner)), np.int64)
    reach = draw(st.integers(0, 4))
    return np.append(0, (centres - reach).clip(min=0)), np.append((centres + reach).clip(max=frames), frames)


@given(limits())
def test_a_band_has_just_the_cells_of_some_path(given_limits):
    used = {
        (state, frame)
        for starts, ends in paths(*given_limits)
        for state, span in enumerate(zip(starts, ends))
        for frame in range(*span)
    }
    band = Band.of(*given_limits)
    assert (cells(band) if band else []) == sorted(used)


@given(limits().filter(lambda pair: Band.of(*pair)), st.integers(0, 1000))
def test_each_end_is_the_median_over_all_paths(given_limits, seed):
    first, end = given_limits
    band = Band.of(first, end)
    scores = np.random.default_rng(seed).normal(-50, 2, (len(first), end[-1])).astype(np.float32)
    ends = median_ends(band, np.array([scores[cell] for cell in cells(band)]))
    np.testing.assert_allclose(ends, median_by_enumeration(first, end, scores.astype(float) + 50), atol=1e-3)


def test_a_long_chain_that_fits_badly_does_not_underflow():
    starts = 4 * np.arange(3000)
    band = Band.of((starts - 6).clip(min=0), (starts + 10).clip(max=12_000))
    scores = np.array([-900.0 if frame // 4 == state else -1000.0 for state, frame in cells(band)], np.float32)
    np.testing.assert_allclose(median_ends(band, scores), starts + 4, atol=1e-3)


@pytest.mark.parametrize("frames", [3, 6, 13])
def test_scores_are_those_of_full_gaussians_about_the_given_means(frames):
    random = np.random.default_rng(frames)
    factors = np.tril(random.normal(0, 0.1, (4, NARROW, NARROW)), -1) + np.eye(NARROW) * random.uniform(
        0.5, 2, (4, 1, 1)
    )
    condition = ConditionModel.of(
        projection=torch.eye(NARROW, WIDE),
        means=torch.zeros(4, NARROW),
        factors=torch.from_numpy(factors),
        whitening=torch.eye(WIDE),
        centres=torch.zeros(4, WIDE),
    )
    states = np.array([3, 0, 3])
    means = random.normal(size=(3, NARROW)).astype(np.float32)
    features = random.normal(size=(frames, NARROW)).astype(np.float32)
    band = Band.of(np.zeros(3, np.int64), np.full(3, frames))

    covariances = factors @ factors.transpose(0, 2, 1)
    expected = [
        multivariate_normal.logpdf(features[frame], means[place], covariances[states[place]])
        for place, frame in cells(band)
    ]
    scores = cell_scores(band, features, states, means, condition.packed)
    np.testing.assert_allclose(scores - NARROW / 2 * np.log(2 * np.pi), expected, rtol=1e-4)
