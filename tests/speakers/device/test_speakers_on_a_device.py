"""Alignment and recognition on the GPU's path, which `dense` takes on a CPU."""

import dataclasses
from functools import partial

import numpy as np
import pytest
import torch

import gmmhmm
from gmmhmm.errors import UtteranceError
from gmmhmm.graph.tokenised import TokenisedTexts
from gmmhmm.graph.transcript.rebatching import joined_graphs, one_graph
from gmmhmm.search.compute import Compute
from gmmhmm.speakers.device import launches
from gmmhmm.speakers.device.step import TABLE_SHARE, table_bytes
from gmmhmm.threads import using_threads
from tests.processes import PATIENCE, report, result_files
from tests.toy import LEXICON, sentence, speak, write_speakers

DENSE = ("trainer.accelerator=cpu", "trainer.dense=true", "trainer.threads=3")
KINDS = ["align", "decode", "isolated", "align with network", "decode with network"]
KINDS.append(pytest.param("k2", marks=pytest.mark.k2))
COUNT = 12
MOST_SEARCHES = 4  # a first pass, one for speakers with a transform and one for those without, and a second try


@pytest.fixture(autouse=True)
def patient(monkeypatch):
    """So that the launches are the same however busy the machine is."""
    monkeypatch.setattr(launches, "_PATIENCE_SECONDS", PATIENCE)


@pytest.fixture
def launched(monkeypatch):
    """The lengths of the utterances in each launch that has succeeded, by the name of its step."""
    found, launch = {}, launches.LaunchQueue._launch

    def counted(queue, step, requests, gpu):
        launch(queue, step, requests, gpu)
        found.setdefault(type(step).__name__, []).append([request.frames for request in requests])

    monkeypatch.setattr(launches.LaunchQueue, "_launch", counted)
    return found


class Scores(torch.nn.Module):
    """A network that gives what the model's Gaussians do."""

    def __init__(self, model):
        super().__init__()
        self.output = model.speaker_independent.output

    def forward(self, features):
        return self.output.score(features[0])[None]


@pytest.fixture
def api(model, toy, monkeypatch):
    """A batch method of the given kind on `compute`, and audio for it."""

    def make(kind, compute):
        random = np.random.default_rng(1)
        texts = [sentence(random, 1 if kind == "isolated" else None) for _ in range(COUNT)]
        audios = [speak(words, random)[0] for words in texts]
        network = Scores(model) if "network" in kind else None
        with monkeypatch.context() as patch:
            patch.setattr(Compute, "on", lambda *_, **__: compute)
            if kind.startswith("align"):
                method = gmmhmm.Aligner(model, network=network).align_batch
                return partial(method, texts=[" ".join(words) for words in texts]), audios
            options = {"isolated": {"isolated": True}, "k2": {"engine": "k2"}}.get(kind, {"lm": toy.lm})
            return gmmhmm.Recognizer(model, network=network, **options).transcribe_batch, audios

    with using_threads(3):
        yield make


def times(results):
    return [[(word.label, word.start, word.end) for word in result.words] for result in results]


def confidences(results):
    return [word.confidence for result in results for word in result.words]


@pytest.mark.parametrize("speakers", [None, ["one"] * COUNT], ids=["many speakers", "one speaker"])
@pytest.mark.parametrize("kind", KINDS)
def test_lists_share_launches_and_agree_with_the_cpu(api, launched, kind, speakers, monkeypatch):
    on_cpu, audios = api(kind, Compute())
    expected = on_cpu(audios, speakers=speakers)
    assert not launched
    on_device, _ = api(kind, Compute(dense=True))
    found = on_device(audios, speakers=speakers)
    assert times(found) == times(expected) and [x.adapted for x in found] == [x.adapted for x in expected]
    np.testing.assert_allclose(confidences(found), confidences(expected), atol=0.01)
    assert [len(launch) for launch in launched["CepstraStep"]] == [COUNT]
    searches = [len(launch) for step in launched.keys() - {"CepstraStep"} for launch in launched[step]]
    assert max(searches) == COUNT and len(searches) <= MOST_SEARCHES
    assert ("K2SearchStep" in launched) == (kind == "k2")

    launched.clear()
    monkeypatch.setattr(launches, "_MOST_UTTERANCES", 1)
    assert on_device(audios, speakers=speakers) == found
    assert {len(launch) for step_launches in launched.values() for launch in step_launches} == {1}


@pytest.mark.parametrize("kind", ["align", "decode", "isolated"])
def test_bad_utterances_leave_their_launch_mates_as_they_were(api, kind):
    on_device, audios = api(kind, Compute(dense=True))
    expected = on_device(audios)
    bad = {2: 1e30 * audios[2], 5: audios[5][:420], 7: "missing.wav"}
    spoilt = [bad.get(place, audio) for place, audio in enumerate(audios)]
    for place, (found, on_cpu) in enumerate(zip(on_device(spoilt), api(kind, Compute())[0](spoilt))):
        assert str(found) == str(on_cpu) if place in bad else found == expected[place]
        assert isinstance(found, UtteranceError) or place != 7


@pytest.mark.parametrize("kind", KINDS)
def test_a_device_that_always_fails_costs_only_time(api, kind, monkeypatch):
    def fail(*_):
        raise RuntimeError("CUDA error: unspecified launch failure")

    monkeypatch.setattr(launches.LaunchQueue, "_launch", fail)
    on_device, audios = api(kind, Compute(dense=True))
    with pytest.warns(RuntimeWarning, match="unspecified launch failure"):
        found = on_device(audios, speakers=[0, 1] * (COUNT // 2))
    assert times(found) == times(api(kind, Compute())[0](audios, speakers=[0, 1] * (COUNT // 2)))


def test_tables_keep_to_the_budget_and_longer_utterances_go_to_the_cpu(api, model, launched):
    on_device, audios = api("decode", Compute(dense=True, memory=table_bytes(200, model.output) / TABLE_SHARE))
    assert times(on_device(audios)) == times(api("decode", Compute())[0](audios))
    lengths = [model.front_end.settings.frame_count(len(audio)) for audio in audios]
    searched = {length for launch in launched["NativeSearchStep"] for length in launch}
    assert max(map(sum, launched["NativeSearchStep"])) <= 200 < max(lengths)
    assert searched == {length for length in lengths if length <= 200}


@pytest.fixture(scope="module")
def crowd(tmp_path_factory):
    """Thirty speakers of one utterance each."""
    folder = tmp_path_factory.mktemp("crowd")
    write_speakers(folder, np.linspace(0.95, 1.05, 30), 1, np.random.default_rng(2))
    return folder


@pytest.mark.parametrize("command", ["align", "decode", "export", "adapt"])
def test_jobs_gather_their_speakers_and_report_it(toy_run, crowd, gmmhmm_cli, tmp_path, launched, command):
    arguments = [command, f"model={toy_run}", f"data={crowd}"]
    gmmhmm_cli(*arguments, *DENSE, f"out={tmp_path}/device")
    gmmhmm_cli(*arguments, "trainer=cpu", f"out={tmp_path}/cpu")
    on_device, on_cpu = report(tmp_path / "device"), report(tmp_path / "cpu")
    searches = [launch for step in launched.keys() - {"CepstraStep"} for launch in launched[step]]
    assert max(map(len, searches)) == 30 and on_device["timings"]["launches"] == len(searches) <= MOST_SEARCHES
    assert on_device["timings"]["frames_per_launch"] == round(np.mean([sum(launch) for launch in searches]))
    assert on_device["timings"]["cpu_share"] < 0.02 and "cpu_share" not in on_cpu["timings"]
    for key in ("counts", "warnings", "wer", "frames"):
        assert on_device.get(key) == on_cpu.get(key)
    if command == "export":
        for name in ("feats.ark", "pdfs.ark", "frames/00000.safetensors"):
            assert (tmp_path / "device" / name).read_bytes() == (tmp_path / "cpu" / name).read_bytes()


def test_the_report_gives_the_share_of_the_cpu(toy_run, crowd, gmmhmm_cli, tmp_path):
    arguments = ["align", f"model={toy_run}", f"data={crowd}", *DENSE]
    gmmhmm_cli(*arguments, "trainer.batch_gb=0.0001", f"out={tmp_path}/small")
    assert report(tmp_path / "small")["timings"]["cpu_share"] == 1
    assert report(tmp_path / "small")["counts"]["aligned"] == 30
    gmmhmm_cli(*arguments, "alignment.long_seconds=1.5", f"out={tmp_path}/long")  # which the CPU cuts
    assert 0 < report(tmp_path / "long")["timings"]["cpu_share"] <= 1 / 3


def test_a_speaker_that_ends_the_run_leaves_the_others_saved(toy_run, crowd, gmmhmm_cli, tmp_path, monkeypatch):
    from gmmhmm.jobs.align import AlignJob

    arguments = ["align", f"model={toy_run}", f"data={crowd}", *DENSE]
    process = AlignJob.process

    def fail_for_one(job, group):
        outcomes = process(job, group)
        if group.utterances[0].speaker == "s7":
            raise OSError("No space left on device")
        return outcomes

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(AlignJob, "process", fail_for_one)
        gmmhmm_cli(*arguments, f"out={tmp_path}/broken")
    gmmhmm_cli(*arguments, f"out={tmp_path}/broken")
    gmmhmm_cli(*arguments, f"out={tmp_path}/whole")
    assert report(tmp_path / "broken")["reused"] == 29
    assert result_files(tmp_path / "broken") == result_files(tmp_path / "whole")


@pytest.mark.parametrize("timed", [False, True])
def test_graphs_taken_apart_and_joined_are_those_built_together(model, timed):
    if timed:
        model = dataclasses.replace(model, durations=torch.tensor([[0.5, 0.3, 0.2, 0.1]] * model.tree.pdf_count))
    texts = TokenisedTexts.of([" ".join(list(LEXICON)[first:]) for first in (5, 0, 7)], model)
    words = [transcript.words for transcript in texts.transcripts]
    built, expected = texts.graphs(words).timed(model), texts.graphs([words[2], words[0], words[1]]).timed(model)
    built.pdfs(model.tree)
    found = joined_graphs([one_graph(built, number) for number in (2, 0, 1)])
    for field in dataclasses.fields(found):
        if field.name not in ("instances", "_transition_states"):  # instances are only ever compared within a graph
            np.testing.assert_array_equal(getattr(found, field.name), getattr(expected, field.name), field.name)
    np.testing.assert_array_equal(found.pdfs(model.tree), expected.pdfs(model.tree))
