from dataclasses import replace

import numpy as np
import torch

import gmmhmm
from gmmhmm.acoustic.spoken_noise import with_spoken_noise
from gmmhmm.acoustic.topology import NOISE
from tests.toy import speak


def test_an_unknown_word_keeps_its_own_sound_though_training_had_none(model):
    assert model.occupancy[model.pdf_phones == NOISE].sum() < 100
    errors = []
    for seed in range(5):
        samples, truth = speak(["ski", "kami", "sum"], np.random.default_rng(seed))
        word = gmmhmm.Aligner(model, g2p=False).align(samples, "ski zzz sum").words[1]
        errors += [word.start - truth[1][1], word.end - truth[1][2]]
    assert np.median(np.abs(errors)) < 0.03


def test_other_pdfs_stay_as_they_are_and_so_does_noise_that_was_trained(model):
    is_noise = torch.from_numpy(model.pdf_phones == NOISE)
    features = torch.randn(20, model.output.dimension, generator=torch.Generator().manual_seed(0))
    shifted = replace(model.output, means=model.output.means + 5 * is_noise[model.output.owners, None])
    mended = with_spoken_noise(replace(model, output=shifted))
    torch.testing.assert_close(mended.output.score(features), model.output.score(features))
    assert torch.equal(mended.output.sizes, mended.unadapted_output.sizes)
    trained = replace(model, output=shifted, occupancy=model.occupancy + 1000 * is_noise)
    assert with_spoken_noise(trained).output is shifted
