import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import soundfile
import torch
import torchaudio

from gmmhmm.audio import reading
from gmmhmm.audio.clip import audio_identity
from gmmhmm.audio.reading import AudioInfo, audio_info, check_audio, convert_audio, read_audio
from gmmhmm.audio.resample import resample
from gmmhmm.audio.streams import open_stream
from gmmhmm.corpus.records import Utterance
from gmmhmm.errors import UtteranceError
from tests.corpus.mixed import AUDIO_FORMS, RATE, encode
from tests.corpus.samples import WAV, put, tone

NOISE = np.random.default_rng(0).uniform(-0.3, 0.3, 3 * RATE).astype(np.float32)


@pytest.mark.parametrize("name", AUDIO_FORMS)
def test_formats_read_alike(tmp_path, name):
    form = AUDIO_FORMS[name]
    path = put(tmp_path / name, encode(tone(), form))
    result = read_audio(path, RATE)
    assert result.samples.dtype == np.float32
    assert len(result.samples) == 8000
    assert result.source_rate == form.rate
    tolerance = 0.01 if form.subtype.startswith(("PCM", "FLOAT")) else 0.05
    np.testing.assert_allclose(result.samples[800:-800], tone()[800:-800], atol=tolerance)
    assert audio_info(path) == check_audio(path) == AudioInfo(duration=0.5, rate=form.rate, channels=form.channels)


@pytest.mark.parametrize("name", ["pcm16.wav", "pcm24.wav", "flac.flac", "mp3.mp3", "opus.opus", "sphere.sph"])
@pytest.mark.parametrize("read", [lambda path: read_audio(path, RATE), check_audio])
def test_a_file_cut_short_is_refused(tmp_path, name, read):
    data = encode(NOISE, AUDIO_FORMS[name])
    with pytest.raises(UtteranceError, match="cut short"):
        read(put(tmp_path / name, data[: len(data) * 3 // 4]))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "empty"),
        (encode(tone(0)), "empty"),
        (b"<html>404</html>", "not audio"),
        (WAV[:30], "not audio"),
        (encode(np.array([0, np.nan]), AUDIO_FORMS["float.wav"]), "NaN"),
        (WAV[:24] + bytes(4) + WAV[28:], "sample rate of 0"),
    ],
    ids=range(6),
)
def test_unusable_audio_is_named(tmp_path, data, message):
    with pytest.raises(UtteranceError, match=rf"a\.wav.*{message}"):
        read_audio(put(tmp_path / "a.wav", data), RATE)


def test_a_wav_written_to_a_pipe_is_whole(tmp_path):
    assert read_audio(put(tmp_path / "a.wav", WAV[:40] + b"\xff" * 4 + WAV[44:]), RATE).duration == 1


@pytest.mark.parametrize("name", ["a.wav", "a.flac"])
def test_segments_and_channels(tmp_path, name):
    soundfile.write(tmp_path / name, np.stack([np.zeros_like(NOISE), NOISE], axis=1), RATE)
    utterance = Utterance("a", tmp_path / name, text=None, speaker="s", start=0.25, end=0.75, channel=1)
    np.testing.assert_allclose(read_audio(utterance, RATE).samples, NOISE[4000:12000], atol=1e-4)
    assert audio_info(replace(utterance, end=3.1)).duration == 2.75
    with pytest.raises(UtteranceError, match="outside"):
        read_audio(replace(utterance, end=9.0), RATE)


def test_mp3_has_no_clicks_between_blocks(tmp_path, monkeypatch):
    path = put(tmp_path / "a.mp3", encode(tone(), AUDIO_FORMS["mp3.mp3"]))
    whole = read_audio(path, RATE).samples
    monkeypatch.setattr(reading, "_BLOCK_SAMPLES", 1000)
    np.testing.assert_array_equal(read_audio(path, RATE).samples, whole)


@pytest.mark.parametrize("rate", [8000, 22050, 96000])
def test_resampling_in_blocks_equals_resampling_at_once(rate):
    signal = np.resize(NOISE, 9 * rate + 7)
    blocks = np.concatenate(list(resample(np.array_split(signal, 7), rate, RATE)))
    whole = torchaudio.transforms.Resample(rate, RATE, lowpass_filter_width=16)(torch.from_numpy(signal))
    np.testing.assert_allclose(blocks, whole[: len(signal) * RATE // rate], atol=1e-5)


def test_an_awkward_rate_does_not_drift():
    signal = np.zeros(61 * 16001, np.float32)
    signal[60 * 16001] = 1
    assert abs(convert_audio(signal, 16001, RATE).samples.argmax() - 60 * RATE) <= 4


def test_memory_does_not_grow_with_the_source(tmp_path, monkeypatch):
    soundfile.write(tmp_path / "a.wav", np.zeros(60 * 96000, np.int16), 96000)
    monkeypatch.setattr(reading, "_BLOCK_SAMPLES", 1 << 16)
    tracemalloc.start()
    samples = read_audio(tmp_path / "a.wav", RATE).samples
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 3 * samples.nbytes  # the source alone is six times the result


def test_the_limit_on_duration_is_named():
    with pytest.raises(UtteranceError, match="limit of 4 hours"):
        convert_audio(np.broadcast_to(np.float32(0), 5 * 3600 * RATE), RATE, RATE)


@pytest.mark.parametrize(
    "samples",
    [
        (tone() * 32768).astype(np.int16),
        (tone() * 128 + 128.5).astype(np.uint8),
        (tone() * 32768).astype(int).tolist(),
        np.stack([tone(), tone()]),
        np.stack([tone(), tone()], axis=1).astype(np.float64),
        torch.tensor(tone()[None], requires_grad=True),
    ],
)
def test_arrays_convert_alike(samples):
    np.testing.assert_allclose(convert_audio(samples, RATE, RATE).samples, tone(), atol=0.005)


def test_floats_on_an_integer_scale_are_not_clipped():
    np.testing.assert_allclose(convert_audio(tone() * 32768, RATE, RATE).samples, 2 * tone(), atol=1e-4)


def test_identity_follows_the_file_and_the_segment(tmp_path):
    utterance = Utterance("a", tmp_path / "a.wav", text=None, speaker="s")
    missing = audio_identity(utterance)
    put(utterance.audio)
    variants = [utterance, replace(utterance, start=0.5), replace(utterance, channel=0)]
    assert len({missing, *map(audio_identity, variants)}) == 4
    assert audio_identity(replace(utterance, text="new")) == audio_identity(utterance)


@pytest.mark.parametrize("has_length_tag", [True, False])
def test_an_mp3_from_a_command_is_judged_by_its_own_length_tag(tmp_path, has_length_tag):
    """The tag lies behind an ID3 header, and the utterance's `audio` is only the file that lists the command."""
    mp3 = encode(tone(), AUDIO_FORMS["mp3.mp3"])
    assert b"Xing" in mp3[:64]
    id3 = b"ID3\x03\x00\x00\x00\x00\x01\x00" + bytes(128)
    path = put(tmp_path / "a.mp3", id3 + (mp3 if has_length_tag else mp3.replace(b"Xing", bytes(4), 1)))
    listing = put(tmp_path / "wav.scp", b"" if has_length_tag else b"Info " * 100)
    for command, source in ((None, path), (f"cat '{path}'", listing)):
        with open_stream(source, command, "it") as stream:
            frame_count = int.from_bytes(mp3.partition(b"Xing")[2][4:8], "big")
            assert stream.frames == (RATE // 2 if has_length_tag else 576 * (frame_count + 1))
            assert stream.read(RATE // 2).std() > 0.01


@pytest.mark.parametrize(("right_gain", "mix_gain"), [(1, 1), (0.5, 0.75), (0, 0.5), (-1, 1), (-0.8, 1), (-2, -2)])
def test_channels_are_averaged_unless_they_cancel(tmp_path, right_gain, mix_gain):
    frames = np.stack([NOISE, right_gain * NOISE], axis=1)
    soundfile.write(tmp_path / "a.wav", frames, RATE)
    for audio in (read_audio(tmp_path / "a.wav", RATE), convert_audio(frames, RATE, RATE)):
        np.testing.assert_allclose(audio.samples, mix_gain * NOISE, atol=1e-4)
