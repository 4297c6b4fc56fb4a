import numpy as np
import pytest
import torch
import torchaudio

from gmmhmm.features.front_end import Cepstra, FrontEnd
from gmmhmm.features.normalisation import moments, normalised, shifts_and_scales
from gmmhmm.features.projection import project_with_torch
from gmmhmm.features.settings import FeatureSettings
from gmmhmm.kernels.ragged import offsets_of

CPU = torch.device("cpu")
SETTINGS = FeatureSettings(sample_rate=16000)


def test_deltas_agree_with_torchaudio():
    frames = np.random.default_rng(0).normal(size=(50, 13)).astype(np.float32)
    features = FrontEnd.with_deltas(SETTINGS)(Cepstra.of_one_speaker([frames]), CPU)
    deltas = torchaudio.functional.compute_deltas(torch.from_numpy(frames).T)
    np.testing.assert_allclose(features[:, :26], np.hstack([frames, deltas.T]), atol=1e-5)
    # At the edges we repeat the cepstra and it repeats the deltas.
    np.testing.assert_allclose(features[2:-2, 26:], torchaudio.functional.compute_deltas(deltas).T[2:-2], atol=1e-5)


@pytest.mark.parametrize("dimension, context", [(1, 0), (13, 1), (16, 2), (17, 4), (40, 4)])
def test_projection_is_splicing_then_each_speakers_transform(dimension, context):
    random = np.random.default_rng(dimension)
    lengths = [1, 7, 2, 33]
    speakers = np.array([2, 0, 2, 2])
    utterances = [random.normal(size=(length, 13)).astype(np.float32) for length in lengths]
    matrix = random.normal(size=(dimension, 13 * (2 * context + 1)))
    transforms = random.normal(size=(3, dimension, dimension + 1))
    expected = []
    for frames, speaker in zip(utterances, speakers):
        for time in range(len(frames)):
            spliced = frames[np.arange(time - context, time + context + 1).clip(0, len(frames) - 1)].ravel()
            expected.append(transforms[speaker] @ np.append(matrix @ spliced, 1))
    cepstra = Cepstra(np.concatenate(utterances), offsets_of(lengths), speakers)
    found = FrontEnd(SETTINGS, torch.from_numpy(matrix))(cepstra, CPU, torch.from_numpy(transforms))
    np.testing.assert_allclose(found, expected, atol=1e-3)
    maps = torch.from_numpy(np.concatenate([transforms[..., :-1] @ matrix, transforms[..., -1:]], 2)).float()
    with_torch = project_with_torch(cepstra.frames, cepstra.offsets, maps, speakers, context, CPU)
    np.testing.assert_allclose(with_torch, expected, atol=1e-3)


@pytest.mark.parametrize("mode, groups", [("speaker", [[0, 2], [1]]), ("utterance", [[0], [1], [2]])])
def test_normalisation_gives_each_group_zero_mean_and_unit_variance(mode, groups):
    random = np.random.default_rng(0)
    utterances = [random.normal(5 * n, n + 1, (20, 13)).astype(np.float32) for n in range(3)]
    settings = FeatureSettings(normalise=mode, normalise_variance=True)
    rules = shifts_and_scales(np.stack([moments(frames) for frames in utterances]), np.array([0, 1, 0]), settings)
    result = normalised(utterances, rules).reshape(3, 20, 13)
    for group in groups:
        np.testing.assert_allclose(result[group].mean((0, 1)), 0, atol=1e-5)
        np.testing.assert_allclose(result[group].std((0, 1)), 1, atol=1e-5)
    assert (abs(result[0].mean()) > 0.3) == (mode == "speaker")
