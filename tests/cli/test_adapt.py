"""`gmmhmm adapt`."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
import torch

import gmmhmm
from gmmhmm.errors import UserError
from gmmhmm.lexicon.lexicon import Lexicon
from gmmhmm.lexicon.pronunciations import Pronunciation
from gmmhmm.speakers.aligned_frames import AlignedFrames
from gmmhmm.speakers.model_adaptation import AdaptSettings, adapted_model
from tests.models import draw, monophone_model
from tests.processes import report, result_files
from tests.toy import write_speakers


@pytest.mark.parametrize("method", ["mllr", "cmllr", "map"])
@pytest.mark.parametrize("speaker_adapted", [False, True])
def test_a_known_distortion_of_the_features_is_recovered(method, speaker_adapted):
    model, random = monophone_model(Lexicon({"abcd": (Pronunciation(tuple("ABCD")),)})), np.random.default_rng(0)
    gmm, scale, shift = model.output, torch.tensor([1.3, 0.8, 1.0]), torch.tensor([0.5, -1.0, 2.0])
    pdfs = random.integers(gmm.pdf_count, size=60_000).astype(np.int32)
    undoing = torch.cat([torch.diag(1 / scale), (-shift / scale)[:, None]], 1) if speaker_adapted else None
    model = replace(model, adaptation="fmllr", unadapted_output=gmm) if speaker_adapted else model
    speech = AlignedFrames(draw(gmm, pdfs, random) * scale + shift, pdfs, undoing, 600.0, 16000)
    result = adapted_model(model, [speech], AdaptSettings(method), one_speaker=True)
    adapted = result.model
    back, plain = adapted.front_end.transform.float().inverse(), adapted.speaker_independent.output
    torch.testing.assert_close(plain.means @ back.T, gmm.means * scale + shift, atol=0.12, rtol=0)
    torch.testing.assert_close(plain.variances @ back.T**2, gmm.variances * scale**2, atol=0, rtol=0.15)
    entropy = 0.5 * (2 * np.pi * np.e * gmm.variances * scale**2).log().sum(1).mean()
    assert result.likelihood_after == pytest.approx(-float(entropy), abs=0.03)
    if speaker_adapted and method != "cmllr":  # whose speaker's transform had left nothing to learn
        torch.testing.assert_close(adapted.output.means, gmm.means, atol=0.12, rtol=0)


@pytest.fixture(scope="module")
def stranger(tmp_path_factory):
    """A speaker with a higher voice than any in training."""
    folder = tmp_path_factory.mktemp("stranger")
    write_speakers(folder, [1.1], 10, np.random.default_rng(1))
    return folder


@pytest.mark.parametrize(("method", "stage"), [("mllr", "sat"), ("cmllr", "sat"), ("map", "tri")])
def test_the_result_is_a_model_that_fits_better(toy, toy_run, stranger, gmmhmm_cli, tmp_path, method, stage):
    model = toy_run / "stages" / stage
    gmmhmm_cli("adapt", f"model={model}", f"data={stranger}", f"method={method}", f"out={tmp_path}")
    assert report(tmp_path)["likelihood_after"] > report(tmp_path)["likelihood_before"] + 1
    assert report(tmp_path)["counts"] == {"utterances": 10, "used": 10, "skipped": 0}
    adapted, paths = gmmhmm.load(tmp_path), sorted(stranger.glob("*/*.wav"))
    assert adapted.adaptation == gmmhmm.load(model).adaptation
    results = gmmhmm.Recognizer(adapted, toy.lm).transcribe_batch(paths, speakers=[0] * len(paths))
    assert [result.text for result in results] == [path.with_suffix(".lab").read_text() for path in paths]


def test_without_transcripts_the_recognised_words_serve(toy, toy_run, gmmhmm_cli, tmp_path):
    audio = shutil.copytree(toy.test, tmp_path / "audio", ignore=shutil.ignore_patterns("*.lab"))
    (audio / "s0/bad.wav").write_bytes(b"not audio")
    with pytest.raises(UserError, match="lm= or grammar="):
        gmmhmm_cli("adapt", f"model={toy_run}", f"data={audio}", f"out={tmp_path / 'none'}")
    gmmhmm_cli("adapt", f"model={toy_run}", f"data={audio}", f"lm={toy.lm}", f"out={tmp_path / 'heard'}")
    gmmhmm_cli("adapt", f"model={toy_run}", f"data={toy.test}", f"out={tmp_path / 'read'}")
    assert result_files(tmp_path / "heard/model") == result_files(tmp_path / "read/model")
    assert [item["id"] for item in report(tmp_path / "heard")["skipped"]] == ["s0/bad"]
