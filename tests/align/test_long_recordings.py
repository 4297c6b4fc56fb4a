import numpy as np
import pytest

import gmmhmm
from tests.toy import RATE, sentence, speak


@pytest.fixture(scope="module")
def recording():
    """About three minutes: its samples, and each sentence's words with their times."""
    random, pieces, sentences = np.random.default_rng(0), [], []
    for _ in range(50):
        samples, times = speak(sentence(random, 10), random)
        at = sum(map(len, pieces)) / RATE
        pieces.append(samples)
        sentences.append([(word, at + start, at + end) for word, start, end in times])
    return np.concatenate(pieces), sentences


def align(toy_run, samples, sentences):
    return gmmhmm.Aligner(gmmhmm.load(toy_run)).align(samples, " ".join(w[0] for words in sentences for w in words))


def share_in_place(result, sentences):
    found = [(word.label, word.start, word.end) for word in result.words]
    truth = [word for words in sentences for word in words]
    return np.mean(
        [any(a == b[0] and abs(s - b[1]) < 0.05 and abs(e - b[2]) < 0.05 for a, s, e in found) for b in truth]
    )


def test_a_true_transcript_is_aligned_whole(toy_run, recording):
    result = align(toy_run, *recording)
    assert result.flags == [] and len(result.words) == 500
    assert share_in_place(result, recording[1]) > 0.98
    assert all(a.end <= b.start for a, b in zip(result.phones[:-1], result.phones[1:]))


def test_faults_in_the_transcript_are_flagged_and_shift_nothing(toy_run, recording):
    samples, sentences = recording
    unspoken = [("kami", 0, 0), ("miku", 0, 0)] * 15
    result = align(toy_run, samples, [*sentences[:10], *sentences[12:35], unspoken, *sentences[35:]])
    assert share_in_place(result, sentences[:10] + sentences[12:]) > 0.97
    assert [flag.kind for flag in result.flags] == ["untranscribed", "unspoken"]
    left_out, added = result.flags
    assert (left_out.start, left_out.end) == pytest.approx((sentences[10][0][1], sentences[11][-1][2]), abs=1.0)
    assert added.start == pytest.approx(sentences[35][0][1], abs=1.0) and added.text.count("kami miku") >= 14
