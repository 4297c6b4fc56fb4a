"""Training with degraded copies, in the toy language."""

import json
import os
import shutil
from collections import Counter, defaultdict, namedtuple
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import soundfile
import torch

import gmmhmm
from gmmhmm.acoustic.tree import ROOT
from gmmhmm.corpus.records import Utterance
from gmmhmm.errors import UserError
from gmmhmm.features.extraction import load
from gmmhmm.features.mfcc import mfcc
from gmmhmm.features.settings import FeatureSettings
from gmmhmm.features.timeline import Timeline
from gmmhmm.search.trellis.banded import Pruning
from gmmhmm.speakers.speech_likeness import SpeechLikeness
from gmmhmm.training import module
from gmmhmm.training.augmentation import Original, degraded_copies
from gmmhmm.training.batches import Batch
from gmmhmm.training.data import Subset
from tests.processes import interrupted_at, training
from tests.surroundings import surrounding
from tests.toy import RATE, sentence, speak

FEATURES = FeatureSettings(sample_rate=RATE)
MONO = ["recipe=mono", "recipe.stages.mono.passes=4"]
Run = namedtuple("Run", "folder data settings loop")


def originals(**utterance_counts):
    """Of ten seconds each, by speaker."""
    speakers = [speaker for speaker, count in utterance_counts.items() for _ in range(count)]
    timeline = Timeline(np.ones(998, bool), 10.0, FEATURES)
    return [
        Original(number, Utterance(str(number), Path(speaker), "", speaker), timeline)
        for number, speaker in enumerate(speakers)
    ]


def by_speaker(copies):
    grouped = defaultdict(list)
    for copy in copies:
        grouped[copy.utterance.speaker].append(copy.utterance)
    return grouped


def test_a_copied_speaker_has_one_condition_and_a_minute_or_all_that_there_is():
    sessions = by_speaker(degraded_copies(originals(ann=20, bob=11, cy=1), 1, seed=0)).values()
    sizes = sorted((session[0].audio.name, len(session)) for session in sessions)
    assert sizes == [("ann", 6), ("ann", 6), ("ann", 8), ("bob", 11), ("cy", 1)]
    conditions = [{replace(utterance.condition, talkers=()) for utterance in session} for session in sessions]
    assert [len(found) for found in conditions] == [1] * 5
    assert len(set.union(*conditions)) == 5


@pytest.mark.parametrize(("copies", "counts"), [(0.5, {1: 30}), (1, {1: 60}), (1.5, {1: 30, 2: 30}), (0.001, {1: 6})])
def test_the_number_of_copies(copies, counts):
    made = degraded_copies(originals(ann=30, bob=30), copies, seed=0)
    assert Counter(Counter(copy.original for copy in made).values()) == counts


def test_the_seed_decides_the_conditions():
    first, again, other = (degraded_copies(originals(ann=9, bob=9), 3, seed) for seed in (0, 0, 1))
    assert first == again != other


def test_babble_is_of_other_speakers_and_one_speaker_gets_another_noise():
    made = [copy.utterance for copy in degraded_copies(originals(ann=1, bob=1), 9, seed=0)]
    heard = {(utterance.audio.name, talker.audio.name) for utterance in made for talker in utterance.condition.talkers}
    assert heard == {("ann", "bob"), ("bob", "ann")}
    alone = [copy.utterance.condition for copy in degraded_copies(originals(ann=1), 9, seed=0)]
    assert all(not item.talkers and (item.room or item.noise or item.telephone) for item in alone)


@pytest.fixture(scope="module")
def corpus(toy, tmp_path_factory):
    """With a recording that is not audio, and one that starts with three seconds of zeros."""
    folder = shutil.copytree(toy.test, tmp_path_factory.mktemp("augmented") / "data")
    (folder / "s1/u00.wav").write_text("not audio")
    samples, _ = soundfile.read(folder / "s0/u00.wav")
    soundfile.write(folder / "s0/u00.wav", np.pad(samples, (3 * RATE, 0)), RATE)
    return folder


@pytest.fixture(scope="module")
def train(gmmhmm_cli, toy, corpus):
    def run(out, *settings):
        gmmhmm_cli("train", f"data={corpus}", f"lexicon={toy.lexicon}", *MONO, *settings, f"out={out}")
        return out

    return run


@pytest.fixture(scope="module")
def augmented(train, toy, tmp_path_factory):
    settings = ("augment=4", f"valid={toy.test}")
    modules = []
    setup = module.EmModule.setup
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(module.EmModule, "setup", lambda self, stage: modules.append(self) or setup(self, stage))
        run = train(tmp_path_factory.mktemp("run"), *settings)
    return Run(run, modules[0].data, settings, modules[0])


def test_the_copies_are_trained_on_but_are_not_reported(augmented):
    run, data = augmented.folder, augmented.data
    report = json.loads((run / "report.json").read_text())
    assert [report["counts"][name] for name in ("trained", "validated", "skipped", "speakers")] == [14, 15, 1, 3]
    recorded = data.chosen(Subset())
    assert Counter(data.originals[data.is_degraded].tolist()) == dict.fromkeys(recorded.tolist(), 4)
    frames = data.frames[recorded].sum() + data.frames[data.is_degraded].sum()
    assert float(gmmhmm.load(run).occupancy.sum()) == pytest.approx(frames, rel=0.02)


def test_a_part_of_the_corpus_brings_its_own_copies(augmented):
    data = augmented.data
    part = data.chosen(Subset(hours=0.002))
    assert 0 < len(part) < 14
    with_copies = data.chosen(Subset(hours=0.002, degraded=True))
    assert Counter(data.originals[with_copies].tolist()) == dict.fromkeys(part.tolist(), 5)


def test_a_copy_has_the_times_and_the_trimming_of_its_original(augmented):
    data = augmented.data
    assert not data.timeline(0).is_whole
    paused = 0
    for number in np.flatnonzero(data.is_degraded):
        original = data.originals[number]
        clean, degraded = (load(data.utterances[which], FEATURES).audio.samples for which in (original, number))
        pause = round(data.utterances[number].condition.pause_seconds * RATE)
        paused += pause > 0
        assert len(degraded) == len(clean) + pause
        assert abs(degraded[: len(clean)] - clean).max() > 1e-3
        is_kept = data.timeline(original).is_kept
        np.testing.assert_array_equal(data.timeline(number).is_kept[: len(is_kept)], is_kept)
        if not data.utterances[number].condition.room:  # whose echo of a held chord is as strong as the chord
            size = 2 * len(degraded)
            correlation = np.fft.irfft(np.fft.rfft(degraded, size) * np.fft.rfft(clean, size).conj())
            assert correlation.argmax() == 0
    assert paused


def test_clean_cepstra_are_the_originals_and_then_silence(augmented):
    data = augmented.data
    longer = np.flatnonzero(data.frames > data.frames[data.originals])[:1]
    clean = data.clean_cepstra(longer)
    original = data.cepstra(data.originals[longer])
    assert clean.offsets.tolist() == data.cepstra(longer).offsets.tolist()
    assert clean.speakers == original.speakers != data.speakers[longer]
    speech, pause = np.split(clean.frames, [len(original.frames)])
    np.testing.assert_array_equal(speech, original.frames)
    assert pause[:, 0].max() < np.median(speech[:, 0])


def test_a_copy_is_aligned_as_its_original_is_and_its_pause_as_silence(augmented):
    data, loop = augmented.data, augmented.loop

    def phones(number):
        view = loop.view(Batch(np.array([number]), held_out=False, compute=data.compute), loop.plan[-1])
        cells = view.align(view.state.current, Pruning.best_path(200)).cells()
        return view.model.topology.root_phones[view.graphs.states[cells.states[cells.frames.argsort()], ROOT]]

    longer = np.flatnonzero(data.frames > data.frames[data.originals])
    assert len(longer)
    for number in longer:
        clean = phones(data.originals[number])
        speech, pause = np.split(phones(number), [len(clean)])
        np.testing.assert_array_equal(speech, clean)
        assert not pause.any()


def test_the_cache_key_follows_the_talkers_files(augmented, tmp_path):
    data = augmented.data
    copy = next(item for item in data.utterances[30:] if item.condition.talkers)
    talker = replace(copy.condition.talkers[0], audio=tmp_path / "talker.wav")
    copy = replace(copy, condition=replace(copy.condition, talkers=(talker,)))
    talker.audio.touch()
    before = copy.identity()
    os.utime(talker.audio, (0, 0))
    others = (copy, replace(copy, seed=0), replace(copy, left_out=((0, 1),)))
    assert len({before, *(other.identity() for other in others)}) == 4


def test_a_run_that_is_resumed_without_its_cache_ends_with_the_same_model(augmented, train, tmp_path, monkeypatch):
    run, settings = augmented.folder, augmented.settings
    with interrupted_at(4, KeyError):
        train(tmp_path / "run", *settings)
    with pytest.raises(UserError, match="augment"):
        train(tmp_path / "run", *settings[1:], "augment=true")
    train(tmp_path / "run", *settings, f"cache={tmp_path / 'cache'}")
    assert gmmhmm.load(tmp_path / "run").output.means.equal(gmmhmm.load(run).output.means)


@pytest.mark.parametrize("value", ["-1", "11", "noise"])
def test_a_wrong_value_is_named(train, tmp_path, value):
    with pytest.raises(UserError, match=f"augment={value}"):
        train(tmp_path, f"augment={value}")


@pytest.mark.slow
def test_speech_is_found_by_gaussians_that_have_heard_no_simulated_noise(toy, toy_run, gmmhmm_cli, tmp_path):
    gmmhmm_cli(*training(toy, tmp_path / "sturdy", "augment=true", "refine=false"))
    sturdy = gmmhmm.load(tmp_path / "sturdy").speaker_independent
    random = np.random.default_rng(0)
    speech, _ = speak(sentence(random, 20), random)
    music = surrounding("music", 10, speech.std(), random)

    def gap(model):
        cepstra = mfcc([speech, music], model.front_end.settings, torch.device("cpu"))
        of_speech, of_music = (np.median(SpeechLikeness(frames.numpy(), model).clarity) for frames in cepstra)
        return of_speech - of_music

    assert gap(sturdy) > gap(replace(sturdy, clear_speech=None)) + 2
    assert gmmhmm.load(toy_run).clear_speech is None
    gmmhmm_cli("train", f"model={tmp_path}/sturdy", f"data={toy.train}", "recipe=retrain", f"out={tmp_path}/more")
    assert gmmhmm.load(tmp_path / "more").clear_speech
