import numpy as np
import pytest
import soundfile

from gmmhmm.audio import levels
from gmmhmm.corpus.notes import Note, gathered, note_lines
from gmmhmm.corpus.reader import read_corpus
from gmmhmm.errors import UserError
from gmmhmm.formats.intervals import Interval
from gmmhmm.formats.textgrid import textgrid_text
from tests.corpus.samples import put

RATE = 8000
SECONDS = 10
ANN = [(0.5, 2.5), (5.0, 7.0)]
BOB = [(2.0, 4.5), (7.5, 9.5)]


def voice(spans, seed):
    """Bursts of noise, which swell and fade as syllables do."""
    random = np.random.default_rng(seed)
    times = np.arange(SECONDS * RATE) / RATE
    is_speaking = np.any([(start <= times) & (times < end) for start, end in spans], axis=0)
    loudness = np.repeat(10 ** random.uniform(-2, -1, SECONDS * 5), RATE // 5)
    return random.normal(size=len(times)) * (is_speaking * loudness + 1e-4)


def write(folder, channels, tiers):
    soundfile.write(folder / "a.wav", np.stack(channels, axis=1), RATE)
    intervals = {name: [Interval(f"{name} speaks", *span) for span in spans] for name, spans in tiers.items()}
    put(folder / "a.TextGrid", textgrid_text(intervals, SECONDS))
    return folder


def channels_of(path, **settings):
    corpus = read_corpus(path, **settings)
    return {utterance.tier or utterance.speaker: utterance.channel for utterance in corpus.utterances}


@pytest.mark.parametrize(("echo", "gain"), [(0, 1), (0.2, 0.1)])
def test_each_tier_takes_the_channel_that_speaks_in_its_intervals(tmp_path, echo, gain):
    ann, bob = voice(ANN, 0), voice(BOB, 1)
    write(tmp_path, [bob + echo * ann, gain * (ann + echo * bob)], {"A": ANN, "B": BOB})
    assert channels_of(tmp_path) == {"A": 1, "B": 0}
    lines = note_lines(gathered(read_corpus(tmp_path).notes))
    assert "Channels, by when each speaks (channels= chooses): A on right, B on left" in lines
    assert channels_of(tmp_path, channels="mix") == {"A": None, "B": None}
    assert channels_of(tmp_path, channels={"A": "left"}) == {"A": 0, "B": 0}


def test_one_tier_alone_and_the_speakers_of_a_manifest_do_too(tmp_path):
    write(tmp_path, [voice(BOB, 1), voice(ANN, 0)], {"Ann": ANN})
    assert channels_of(tmp_path) == {"Ann": 1}
    rows = [f"a.wav,{name},{start},{end}" for name, spans in (("Ann", ANN), ("Bob", BOB)) for start, end in spans]
    assert channels_of(put(tmp_path / "m.csv", "\n".join(["audio,speaker,start,end", *rows]))) == {"Ann": 1, "Bob": 0}


@pytest.mark.parametrize("right", ["same", "panned", "hiss", "knock"])
def test_ordinary_stereo_is_left_to_be_averaged(tmp_path, right):
    ann, bob = voice(ANN, 0), voice(BOB, 1)
    rights = {
        "same": 0.3 * (ann + bob),
        "panned": 0.7 * ann + 1.3 * bob,
        "hiss": 30 * voice([(0, 0)], 2),
        "knock": voice([(9.7, 9.9)], 2),
    }
    write(tmp_path, [ann + bob, rights[right]], {"Ann": ANN, "Bob": BOB})
    assert set(channels_of(tmp_path).values()) <= ({None, 0} if right == "knock" else {None})


@pytest.mark.parametrize(
    ("expected", "evidence"),
    [({"right": 1, "left": 0}, "by name"), ({"ch2": 1, "ch1": 0}, "by name"), ({"Zoe": 0, "Ann": 1}, "check them")],
)
def test_tiers_that_span_the_recording_go_by_name_or_else_by_order(tmp_path, expected, evidence):
    write(tmp_path, [voice(ANN, 0), voice(BOB, 1)], {name: [(0, SECONDS)] for name in expected})
    assert channels_of(tmp_path) == expected
    assert evidence in read_corpus(tmp_path).notes[-1].topic


def test_a_mono_recording_is_not_decoded(tmp_path, monkeypatch):
    monkeypatch.delattr(levels, "np")
    assert channels_of(write(tmp_path, [voice(ANN, 0)], {"Ann": ANN, "Bob": BOB})) == {"Ann": None, "Bob": None}


@pytest.mark.parametrize(("channels", "message"), [("middle", "not left"), ({"Anne": 0}, "Did you mean 'Ann'")])
def test_a_wrong_setting_is_named(tmp_path, channels, message):
    with pytest.raises(UserError, match=message):
        read_corpus(write(tmp_path, [voice(ANN, 0)], {"Ann": ANN}), channels=channels)


@pytest.mark.parametrize("names", ["AB", "12", "01"])
def test_kaldi_recordings_take_their_listed_channels(tmp_path, names):
    put(tmp_path / "a.wav")
    put(tmp_path / "wav.scp", "x a.wav\ny a.wav\nz a.wav\nw a.wav\n")
    put(tmp_path / "segments", "u x 0 1\nv y 0 1\nbad z 0 1\nt w 0 1\n")
    put(tmp_path / "reco2file_and_channel", f"x call {names[1]}\ny call {names[0]}\nz call\n")
    corpus = read_corpus(tmp_path)
    found = [(utterance.channel, utterance.listed_recording) for utterance in corpus.utterances]
    assert found == [(None, "w"), (1, "call"), (0, "call")]
    assert [(item.id, "reco2file_and_channel" in item.reason) for item in corpus.skipped] == [("bad", True)]


def test_the_notes_of_many_files_make_one_line():
    notes = [Note("Tiers", tier, f"file{number}") for number in range(1000) for tier in (f"s{number}", "host")]
    (line,) = note_lines(gathered(notes))
    assert line.startswith("Tiers: host (1000 files), s0 (file0), ") and "and 989 more" in line
