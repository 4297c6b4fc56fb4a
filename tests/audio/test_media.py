"""M4A and video, through each decoder that is installed."""

import shutil
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

from gmmhmm.audio import media, streams
from gmmhmm.audio.clip import FileClip
from gmmhmm.audio.copies import Copies
from gmmhmm.audio.reading import audio_info, read_audio
from gmmhmm.errors import UtteranceError
from tests.corpus.mixed import RATE
from tests.corpus.samples import put, tone

SOUND = np.concatenate([np.zeros(RATE // 2, np.float32), tone(1)])


def write_media(path, codec, *, video=False, starts=(0,)):
    """`SOUND` on the right channel, at each of the times `starts`."""
    av = pytest.importorskip("av")
    with av.open(str(path), "w") as container:
        pictures = container.add_stream("mpeg4", rate=25, width=16, height=16) if video else None
        sound = container.add_stream(codec, rate=RATE, layout="stereo") if codec else None
        if video:
            container.mux(pictures.encode(av.VideoFrame(16, 16, "yuv420p")) + pictures.encode())
        for start in starts if codec else ():
            frame = av.AudioFrame.from_ndarray(np.stack([0 * SOUND, SOUND]), format="fltp", layout="stereo")
            frame.sample_rate = RATE
            frame.time_base = Fraction(1, RATE)
            frame.pts = start * RATE
            container.mux(sound.encode(frame))
        if codec:
            container.mux(sound.encode())
    return path


@pytest.fixture(params=["av", "ffmpeg"])
def decoder(request, monkeypatch):
    if request.param == "ffmpeg":
        if shutil.which("ffmpeg") is None:
            pytest.skip("needs ffmpeg")
        monkeypatch.setattr(media, "_has_av", lambda: False)


def onsets(path):
    loud = np.flatnonzero(abs(read_audio(FileClip(path, channel=1), RATE).samples) > 0.25)
    return loud[np.diff(loud, prepend=-RATE) > RATE // 4] / RATE


@pytest.mark.parametrize(
    ("name", "codec", "video"), [("a.m4a", "aac", False), ("a.webm", "libopus", False), ("a.mp4", "aac", True)]
)
def test_the_sound_keeps_its_time_and_its_channel(tmp_path, decoder, name, codec, video):
    path = write_media(tmp_path / name, codec, video=video)
    assert onsets(path) == pytest.approx([0.5], abs=0.01)
    assert audio_info(path).duration == pytest.approx(1.5, abs=0.07)
    assert abs(read_audio(FileClip(path, channel=0), RATE).samples).max() < 0.05


def test_a_late_start_and_a_gap_are_filled(tmp_path, decoder):
    path = write_media(tmp_path / "a.mkv", "pcm_s16le", video=True, starts=(1, 4))
    assert onsets(path) == pytest.approx([1.5, 4.5], abs=0.002)


def test_a_name_is_only_a_name(tmp_path, decoder, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = write_media(tmp_path / "a.m4a", "aac").read_bytes()
    for name in ("-version", "concat:b.m4a|c %d é.wav"):
        assert onsets(put(Path(name), data)) == pytest.approx([0.5], abs=0.01)
    assert audio_info(FileClip(Path("a.m4a"), command="cat a.m4a")).channels == 2


def test_unusable_files_are_named(tmp_path, decoder):
    faults = {
        put(tmp_path / "list.m4a", "ffconcat version 1.0\nfile a.m4a\n"): "not audio",
        write_media(tmp_path / "mute.mp4", codec=None, video=True): "no audio track",
    }
    for name, codec in (("a.m4a", "aac"), ("a.webm", "libopus")):
        data = write_media(tmp_path / name, codec).read_bytes()
        faults[put(tmp_path / f"cut-{name}", data[: len(data) // 2])] = "cut short"
    for path, message in faults.items():
        with pytest.raises(UtteranceError, match=f"{path.name}.*{message}"):
            read_audio(path, RATE)


def test_without_a_decoder_the_remedy_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(media, "_has_av", lambda: False)
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(UtteranceError, match="`pip install av`"):
        read_audio(put(tmp_path / "a.m4a", b"\0\0\0\x10ftypM4A \0\0\0\0"), RATE)


def test_segments_share_one_decoding_until_the_file_changes(tmp_path, monkeypatch):
    calls = []
    monkeypatch.setattr(streams, "COPIES", Copies())
    monkeypatch.setattr(streams, "decode_media", lambda *given: calls.append(given) or media.decode_media(*given))
    path = write_media(tmp_path / "a.mkv", "pcm_s16le")
    for start in (1, 0, 0.5):
        samples = read_audio(FileClip(path, start, start + 0.5, channel=1), RATE).samples
        np.testing.assert_allclose(samples, SOUND[int(start * RATE) :][: RATE // 2], atol=1e-4)
    assert len(calls) == 1
    assert audio_info(write_media(path, "pcm_s16le", starts=(0, 2))).duration == 3.5
