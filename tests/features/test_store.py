import os

import numpy as np
import pytest
import soundfile
import torch

from gmmhmm.corpus.records import Utterance
from gmmhmm.features import store as module
from gmmhmm.features.settings import FeatureSettings


@pytest.fixture
def setting(tmp_path, monkeypatch):
    """Opens a store over two recordings and a broken one, and lists what is extracted."""
    for name, seconds in (("a", 1), ("b", 2)):
        soundfile.write(tmp_path / f"{name}.wav", np.random.default_rng(0).normal(0, 0.1, 16000 * seconds), 16000)
    (tmp_path / "c.wav").write_text("not audio")
    calls, extract = [], module.extract
    monkeypatch.setattr(
        module, "extract", lambda sources, *more: calls.extend(u.id for u in sources) or extract(sources, *more)
    )
    utterances = [Utterance(name, tmp_path / f"{name}.wav", None, "") for name in "abc"]

    def open_store(**options):
        settings = FeatureSettings(sample_rate=16000, **options)
        return module.FeatureStore(utterances, settings, tmp_path / "cache", torch.device("cpu"))

    return open_store, calls


def test_features_are_computed_once_and_a_bad_file_spoils_nothing(setting):
    open_store, calls = setting
    summary = open_store().summary(0)
    assert summary.frames.tolist() == [98, 198, 0]
    assert summary.faults[:2] == ["", ""] and "c.wav" in summary.faults[2]
    assert [len(frames) for frames in open_store(delta_order=1, normalise="none").read([1, 0])] == [198, 98]
    assert calls.count("a") == calls.count("b") == 1


def test_other_audio_other_settings_and_damage_are_each_rebuilt(setting, tmp_path):
    open_store, calls = setting
    before = open_store().read([0])[0].copy()
    (path,) = (tmp_path / "cache/features").iterdir()
    data = bytearray(path.read_bytes())
    data[len(data) // 4] ^= 1
    path.write_bytes(data)
    np.testing.assert_array_equal(open_store().read([0])[0], before)
    assert open_store(cepstra=10).read([0])[0].shape == (98, 10)
    soundfile.write(tmp_path / "a.wav", np.sin(np.arange(8000)) / 2, 16000)
    assert len(open_store().read([0])[0]) == 48
    assert calls.count("a") == 4


def test_a_failure_to_read_is_not_remembered(setting, tmp_path):
    """The file keeps its size and time, as when a permission or a missing program is mended."""
    open_store, _ = setting
    path = tmp_path / "b.wav"
    data, status = path.read_bytes(), path.stat()
    for content, frames in ((bytes(len(data)), 0), (data, 198)):
        path.write_bytes(content)
        os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
        assert open_store().summary(0).frames.tolist() == [98, frames, 0]
    assert len(open_store().read([1])[0]) == 198
