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


def test_speech_after_the_transcript_is_flagged_to_its_end(toy_run, recording):
    samples, sentences = recording
    result = align(toy_run, samples, sentences[:3])
    assert share_in_place(result, sentences[:3]) == 1
    [flag] = result.flags
    assert flag.kind == "untranscribed"
    assert (flag.start, flag.end) == pytest.approx((sentences[3][0][1], sentences[-1][-1][2]), abs=0.5)


def test_a_short_recording_has_its_faults_flagged_too(toy_run):
    words = ["kami", "asa", "miku", "ma"] + ["ski", "us"] * 3 + ["miku", "asa", "kami", "asa"]
    samples, truth = speak(words, np.random.default_rng(0))
    sentences = [truth[:4], truth[4:10], truth[10:]]
    assert align(toy_run, samples, sentences[:3]).flags == []
    result = align(toy_run, samples, [sentences[0], sentences[2]])
    assert share_in_place(result, [sentences[0], sentences[2]]) == 1
    [flag] = result.flags
    assert flag.kind == "untranscribed"
    assert (flag.start, flag.end) == pytest.approx((sentences[1][0][1], sentences[1][-1][2]), abs=0.3)


def test_the_transcript_of_another_recording_is_flagged_and_keeps_its_words(toy_run):
    samples, _ = speak(["ski", "us"] * 3, np.random.default_rng(1))
    result = gmmhmm.Aligner(gmmhmm.load(toy_run)).align(samples, "ma kami ma kami ma")
    assert len(result.words) == 5 and "mismatched" in {flag.kind for flag in result.flags}
