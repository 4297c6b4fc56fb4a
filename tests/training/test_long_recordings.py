"""Training on recordings that must first be cut, in the toy language, whose true times are known."""

import itertools
import json
import shutil

import numpy as np
import pytest
import soundfile

import gmmhmm
from gmmhmm.errors import UserError
from gmmhmm.search.trellis.chain import Chain, chain_posteriors
from gmmhmm.training import job
from gmmhmm.training.long_recordings.segments import NOT_CUT
from tests.processes import interrupted_at
from tests.toy import RATE, sentence, speak

MONO = ["recipe=mono", "recipe.stages.mono.passes=6"]


def record(path, seed, words=130, edit=list):
    """Writes a recording with `edit` of its words as the transcript. Returns the true (word, start, end)s."""
    random = np.random.default_rng(seed)
    spoken = sentence(random, words)
    samples, truth = speak(spoken, random)
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path.with_suffix(".wav"), samples, RATE)
    path.with_suffix(".lab").write_text(" ".join(edit(spoken)))
    return truth


def read(run, name):
    return json.loads((run / f"{name}.json").read_text())


def assert_segments_hold_their_words(recording, truth):
    """`truth` has an entry for each word of the transcript, which is None if it was not spoken."""
    assert recording["segments"]
    for segment in recording["segments"]:
        words = truth[segment["first_word"] : segment["end_word"]]
        assert None not in words
        assert -0.05 < words[0][1] - segment["start"] < 0.6
        assert -0.05 < segment["end"] - words[-1][2] < 0.6


@pytest.fixture(scope="module")
def train(gmmhmm_cli, toy):
    def run(data, out, *settings):
        gmmhmm_cli("train", f"data={data}", f"lexicon={toy.lexicon}", *MONO, *settings, f"out={out}")
        return out

    return run


@pytest.fixture(scope="module")
def single(train, tmp_path_factory):
    folder = tmp_path_factory.mktemp("single")
    truth = record(folder / "data/story", seed=0)
    return folder / "data", train(folder / "data", folder / "run"), truth


def test_chain_posteriors_equal_the_sum_over_all_paths():
    random = np.random.default_rng(0)
    classes = np.array([0, 1, 2, 1])
    chain = Chain(classes, *random.uniform(0.1, 1, (4, 4)))
    likelihoods = random.uniform(0.1, 2, (5, 3))
    arcs = {0: chain.stay, 1: chain.from_previous, 2: chain.from_second_previous}
    by_state = np.zeros((5, 4))
    for path in itertools.product(range(4), repeat=5):
        steps = [arcs[b - a][b] if b - a in arcs else 0 for a, b in itertools.pairwise(path)]
        by_state[range(5), path] += (
            chain.start[path[0]] * np.prod(steps) * likelihoods[range(5), classes[[*path]]].prod()
        )
    total = by_state[0].sum()

    found = chain_posteriors(likelihoods, chain)
    assert found.log_likelihoods.sum() == pytest.approx(np.log(total))
    np.testing.assert_allclose(found.occupancy, by_state @ np.eye(3)[classes] / total)
    assert found.likeliest.tolist() == by_state.argmax(axis=1).tolist()


def test_one_long_recording_trains_a_model_that_aligns_it(single):
    data, run, truth = single
    (recording,) = read(run, "segments")["recordings"]
    assert_segments_hold_their_words(recording, truth)
    assert recording["used_words"] == len(truth) and len(recording["segments"]) > 2

    alignment = gmmhmm.Aligner(gmmhmm.load(run / "model")).align(data / "story.wav", (data / "story.lab").read_text())
    errors = np.abs([word.start - start for word, (_, start, _) in zip(alignment.words, truth, strict=True)])
    assert np.mean(errors < 0.05) > 0.95


def test_the_report_counts_recordings_and_not_segments(single):
    counts = read(single[1], "report")["counts"]
    assert (counts["utterances"], counts["trained"], counts["skipped"], counts["long_recordings"]) == (1, 1, 0, 1)
    assert counts["long_used_seconds"] == pytest.approx(single[2][-1][2], abs=1)


def test_an_interrupted_run_keeps_its_cuts_and_ends_with_the_same_model(single, train, tmp_path, monkeypatch):
    data, run, _ = single
    with interrupted_at(3, UserError):
        train(data, tmp_path)
    assert read(tmp_path, "segments") == read(run, "segments")
    monkeypatch.setattr(job, "Cutter", None)
    train(data, tmp_path)
    assert gmmhmm.load(tmp_path / "model").output.means.equal(gmmhmm.load(run / "model").output.means)


def test_a_run_that_began_uncut_goes_on_uncut(single, train, tmp_path, monkeypatch):
    prepare = job.TrainingJob.prepare
    with monkeypatch.context() as patch:
        patch.setattr(job.TrainingJob, "prepare", lambda *given, **_: prepare(*given, trim=False, segment=False))
        train(single[0], tmp_path, "recipe.stages.mono.passes=1")
    train(single[0], tmp_path, "recipe.stages.mono.passes=1")
    assert not (tmp_path / "segments.json").exists()
    assert "long_recordings" not in read(tmp_path, "report")["counts"]


def test_passages_that_are_missing_or_added_are_left_out_and_reported(train, tmp_path):
    added = ["miku", "us", "asa", "ski"] * 6
    truth = record(tmp_path / "data/story", 1, 260, lambda words: words[:110] + words[135:190] + added + words[190:])
    run = train(tmp_path / "data", tmp_path / "run")
    (recording,) = read(run, "segments")["recordings"]
    in_transcript = truth[:110] + truth[135:190] + [None] * len(added) + truth[190:]
    assert_segments_hold_their_words(recording, in_transcript)
    assert recording["used_words"] > 210
    middle_of_missing = truth[122][1]
    assert any(span["start"] < middle_of_missing < span["end"] for span in recording["left_out"])
    assert any("1 of 1 long recordings were left out" in warning for warning in read(run, "report")["warnings"])


def test_short_long_unmatched_and_held_out_recordings_together(train, toy, tmp_path):
    shutil.copytree(toy.train / "s2", tmp_path / "data/s2")
    truth = record(tmp_path / "data/a/story", seed=2)
    record(tmp_path / "data/b/wrong", seed=3, edit=lambda words: ["asa", "us"] * 60)
    held_out_truth = record(tmp_path / "valid/a/story", seed=4)
    run = train(tmp_path / "data", tmp_path / "run", f"valid={tmp_path / 'valid'}")

    story, wrong, held_out = read(run, "segments")["recordings"]
    assert_segments_hold_their_words(story, truth)
    assert_segments_hold_their_words(held_out, held_out_truth)
    report = read(run, "report")
    assert report["skipped"] == [{"id": "b/wrong", "reason": NOT_CUT}] and not wrong["segments"]
    assert [report["counts"][name] for name in ("utterances", "trained", "validated")] == [15, 13, 1]
    assert report["stages"]["mono"]["valid_wer"] < 10


def test_a_given_model_cuts_for_retraining(single, toy_run, gmmhmm_cli, tmp_path):
    data, _, truth = single
    gmmhmm_cli("train", f"data={data}", f"model={toy_run / 'model'}", "recipe=retrain", f"out={tmp_path}")
    (recording,) = read(tmp_path, "segments")["recordings"]
    assert_segments_hold_their_words(recording, truth)
    assert recording["used_words"] == len(truth)


def test_short_utterances_are_not_cut(toy_run):
    assert not (toy_run / "segments.json").exists()
