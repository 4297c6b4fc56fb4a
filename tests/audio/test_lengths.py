"""Files whose headers do not tell their length."""

import io

import numpy as np
import pytest
import soundfile

from gmmhmm.audio.clip import FileClip
from gmmhmm.audio.reading import audio_info, check_audio, read_audio
from gmmhmm.errors import UtteranceError
from tests.corpus.mixed import AUDIO_FORMS, RATE, AudioForm, encode
from tests.corpus.samples import put, tone

MP3 = AUDIO_FORMS["mp3.mp3"]
ID3 = b"ID3\x03\x00\x00\x00\x00\x01\x00" + b"\xff" * 128
# Its first frames are the largest, so a length that is guessed from them is far too short.
LOUD_START = np.concatenate([np.random.default_rng(0).uniform(-0.5, 0.5, RATE // 4), np.zeros(2 * RATE), tone(0.5)])


def without_length_tag(mp3):
    return mp3[mp3.index(mp3[:2], 4) :]


def seconds_of_tone(samples):
    """Which tenths of a second are loud."""
    tenths = samples[: len(samples) // 1600 * 1600].reshape(-1, 1600)
    return np.flatnonzero(tenths.std(axis=1) > 0.2) / 10


@pytest.mark.parametrize("before", [b"", ID3, b"\x01junk" * 20], ids=["bare", "id3", "junk"])
def test_an_mp3_without_a_length_tag_is_read_to_its_end(tmp_path, before):
    mp3 = without_length_tag(encode(LOUD_START, MP3))
    assert soundfile.info(io.BytesIO(mp3)).duration < 2
    path = put(tmp_path / "a.mp3", before + mp3)
    audio = read_audio(path, RATE)
    assert 2.75 <= audio.duration == audio_info(path).duration == check_audio(path).duration < 2.9
    assert read_audio(FileClip(path, start=2.4, end=2.7), RATE).samples.std() == pytest.approx(0.354, abs=0.02)


@pytest.mark.parametrize("between", [b"", b"TAG" + bytes(125) + ID3], ids=["bare", "tags"])
@pytest.mark.parametrize("second", [MP3, AudioForm("MP3", "MPEG_LAYER_III", 44100, 2)], ids=["alike", "unlike"])
def test_joined_mp3_files_are_read_whole(tmp_path, capfd, between, second):
    path = put(tmp_path / "a.mp3", encode(np.zeros(RATE), MP3) + between + encode(tone(1), second))
    audio = read_audio(path, RATE)
    assert audio.duration == pytest.approx(2.05, abs=0.06)  # the padding between them is played
    assert 9 <= len(seconds_of_tone(audio.samples)) <= 10
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("name", ["pcm16.wav", "pcm24.wav", "flac.flac", "vorbis.ogg", "opus.opus"])
def test_other_joined_files_are_read_whole(tmp_path, name):
    data = encode(np.zeros(RATE // 2), AUDIO_FORMS[name]) + encode(tone(1), AUDIO_FORMS[name])
    samples = read_audio(put(tmp_path / name, data), RATE).samples
    assert len(samples) == 1.5 * RATE
    np.testing.assert_allclose(seconds_of_tone(samples), np.arange(5, 15) / 10)
    with pytest.raises(UtteranceError, match="cut short"):
        read_audio(put(tmp_path / f"cut-{name}", data[:-500]), RATE)


@pytest.mark.parametrize("stated", [0, 1200])
@pytest.mark.parametrize("name", ["pcm16.wav", "pcm24.wav", "float.wav", "flac.flac"])
def test_an_understated_length_is_disregarded(tmp_path, name, stated):
    data = bytearray(encode(tone(1), AUDIO_FORMS[name]))
    whole = read_audio(put(tmp_path / name, data), RATE).samples
    if name == "flac.flac":
        data[22:26] = stated.to_bytes(4, "big")
    else:
        size_at = data.index(b"data") + 4
        data[size_at : size_at + 4] = stated.to_bytes(4, "little")
    np.testing.assert_array_equal(read_audio(put(tmp_path / f"short-{name}", data), RATE).samples, whole)


@pytest.mark.parametrize(
    "tail", [b"iXML" + (2000).to_bytes(4, "little") + b"x" * 2000, ID3 * 20, bytes(100)], ids=range(3)
)
def test_what_follows_the_samples_of_a_wav_is_not_heard(tmp_path, tail):
    assert read_audio(put(tmp_path / "a.wav", encode(tone(1)) + tail), RATE).duration == 1
