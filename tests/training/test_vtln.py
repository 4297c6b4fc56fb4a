"""Warp factors of audio whose frequencies really are scaled."""

import numpy as np
import pytest
import soundfile
import torch

import gmmhmm
from gmmhmm.errors import UserError
from gmmhmm.features.front_end import Cepstra, FrontEnd
from gmmhmm.features.mfcc import mfcc
from gmmhmm.features.settings import FeatureSettings
from gmmhmm.features.warping import WARP_FACTORS, cepstral_warp, warp_transforms
from tests.processes import report
from tests.toy import QUICK_RECIPE, RATE

CPU = torch.device("cpu")


def sped_up(samples, factor):
    """Every frequency multiplied by `factor`."""
    return np.fft.irfft(np.fft.rfft(samples), round(len(samples) / factor)).astype(np.float32)


@pytest.mark.parametrize("factor", [0.86, 1.0, 1.12])
def test_the_best_warp_undoes_a_change_of_speed(factor):
    settings = FeatureSettings(sample_rate=RATE)
    hertz = np.fft.rfftfreq(2 * RATE, 1 / RATE)
    formants = 0.05 + sum(np.exp(-(((hertz - centre) / (0.15 * centre)) ** 2)) for centre in (600, 1500, 2800))
    vowel = np.fft.irfft(formants * np.fft.rfft(np.random.default_rng(0).normal(0, 0.1, 2 * RATE))).astype("f4")
    plain, scaled = (cepstra.mean(0).double() for cepstra in mfcc([vowel, sped_up(vowel, factor)], settings, CPU))
    errors = [(cepstral_warp(settings, warp) @ scaled - plain)[1:].norm() for warp in WARP_FACTORS]
    assert WARP_FACTORS[np.argmin(errors)] == factor


def test_warping_features_is_warping_the_cepstra_under_their_deltas():
    front_end = FrontEnd.with_deltas(FeatureSettings(sample_rate=RATE, energy=True))
    frames = np.random.default_rng(0).normal(size=(20, 13)).astype("f4")
    warped = frames @ cepstral_warp(front_end.settings, WARP_FACTORS[2]).float().numpy().T
    features = front_end(Cepstra.of_one_speaker([frames]), CPU, warp_transforms(front_end)[2:3])
    torch.testing.assert_close(features, front_end(Cepstra.of_one_speaker([warped]), CPU))
    torch.testing.assert_close(features[:, 0], torch.from_numpy(frames[:, 0]))


def test_training_and_decoding_find_the_factors(toy, gmmhmm_cli, tmp_path):
    run = tmp_path / "run"
    stages = (*QUICK_RECIPE[:2], "recipe.stages.vtln.passes=3")
    gmmhmm_cli("train", f"data={toy.train}", f"lexicon={toy.lexicon}", "recipe=vtln", *stages, f"out={run}")
    trained = [record["warp_factors"] for record in report(run)["passes"] if "warp_factors" in record][-1]
    assert list(trained.values()) == sorted(trained.values()) and trained["s0"] < 1 < trained["s4"]

    speeds = {"slow": 0.92, "same": 1.0, "fast": 1.08}
    for speaker, speed in speeds.items():
        (tmp_path / "scaled" / speaker).mkdir(parents=True)
        for path in toy.test.glob("s1/*.wav"):
            copy = tmp_path / "scaled" / speaker / path.name
            soundfile.write(copy, sped_up(soundfile.read(path)[0], speed), RATE)
            copy.with_suffix(".lab").write_text(path.with_suffix(".lab").read_text())
    gmmhmm_cli("export", f"model={run}", f"data={tmp_path / 'scaled'}", f"out={tmp_path / 'export'}")
    found = report(tmp_path / "export")["warp_factors"]
    assert {speaker: factor / found["same"] for speaker, factor in found.items()} == pytest.approx(speeds, abs=0.025)

    paths = sorted(tmp_path.glob("scaled/fast/*.wav"))
    results = gmmhmm.Recognizer(gmmhmm.load(run), toy.lm).transcribe_batch(paths, speakers=[0] * len(paths))
    assert [(r.text, r.adapted) for r in results] == [(path.with_suffix(".lab").read_text(), True) for path in paths]


def test_features_that_cannot_be_warped_are_refused(toy, toy_run, gmmhmm_cli, tmp_path):
    with pytest.raises(UserError, match="cannot follow LDA"):
        gmmhmm_cli("train", f"data={toy.train}", f"lexicon={toy.lexicon}", "recipe.stages.sat.adaptation=vtln")
    with pytest.raises(UserError, match="no LDA"):
        warp_transforms(gmmhmm.load(toy_run).front_end)
