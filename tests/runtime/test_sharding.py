import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from gmmhmm.runtime.sharding import assign_ranks


@given(st.lists(st.tuples(st.integers(1, 2000), st.integers(0, 8)), max_size=80), st.integers(1, 9))
def test_every_utterance_has_one_rank_and_no_rank_is_overloaded(utterances, ranks):
    frames, speakers = np.array(utterances, np.int64).reshape(-1, 2).T
    owners = assign_ranks(frames, speakers, ranks)
    assert owners.shape == frames.shape and set(owners) <= set(range(ranks))
    assert np.bincount(owners, frames, ranks).max() <= 1.03 * frames.sum() / ranks + frames.max(initial=0)


def test_speakers_stay_whole_where_that_is_balanced():
    speakers = np.array([0, 1, 2, 3, 0, 1, 2, 3])
    owners = assign_ranks(np.array([40, 30, 20, 10] * 2), speakers, 2)
    assert owners.tolist() == [0, 1, 1, 0] * 2


def test_many_speakers_are_balanced_with_few_cut():
    random = np.random.default_rng(0)
    frames = random.integers(200, 1500, 5000)
    speakers = random.integers(0, 100, 5000)
    owners = assign_ranks(frames, speakers, 8)
    assert np.bincount(owners, frames).max() < 1.035 * frames.sum() / 8
    assert len(set(zip(speakers, owners))) < 100 + 8


def test_a_lone_speaker_is_shared_by_duration():
    assert assign_ranks(np.array([300, 100, 100, 100]), np.zeros(4, int), 2).tolist() == [0, 1, 1, 1]
