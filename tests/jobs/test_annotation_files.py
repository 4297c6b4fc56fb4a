import itertools
import json
import shutil
import subprocess

import numpy as np
import pympi
import pysubs2
import pytest
import soundfile
import webvtt

from gmmhmm.corpus.reader import read_corpus
from gmmhmm.corpus.records import Utterance
from gmmhmm.errors import UserError
from gmmhmm.formats.intervals import Interval, Segment
from gmmhmm.formats.labels import read_labels
from gmmhmm.formats.subtitles import Cue, srt_text
from gmmhmm.formats.textgrid import read_textgrid, read_textgrid_annotation, textgrid_text
from gmmhmm.formats.tiers import Tier
from gmmhmm.jobs.recordings import recording_names, recordings_ctm
from tests.corpus.samples import put
from tests.toy import RATE, speak

TEXTS = ["Kami, ski us?", "Miku asa sum."]
WORDS = [["kami", "ski", "us"], ["miku", "asa", "sum"]]
FORMATS = "formats=[textgrid,ctm,json,srt,vtt,eaf]"


class Talk:
    """Two sentences in one recording."""

    def __init__(self):
        random = np.random.default_rng(0)
        (first, early), (second, late) = (speak(words, random) for words in WORDS)
        self.samples = np.concatenate([first, second])
        self.middle = len(first) / RATE
        self.end = len(self.samples) / RATE
        self.starts = [start for _, start, _ in early] + [self.middle + start for _, start, _ in late]
        self.first = Interval(TEXTS[0], 0, self.middle)
        self.second = Interval(TEXTS[1], self.middle, self.end)

    def write(self, path):
        path.parent.mkdir(exist_ok=True)
        soundfile.write(path, self.samples, RATE)


TALK = Talk()
OWN_TIERS = (
    Tier("Zoë", (TALK.first, Interval("", TALK.middle, TALK.end))),
    Tier("bell", (Interval('"ding"', 1 / 3, 1 / 3),), has_points=True),
    Tier("Ann", (Interval("", 0, 0.1), Interval(" ", 0.1, TALK.middle), TALK.second)),
    Tier("word", (Interval("", 0, 1 / 7), Interval(" kami\n", 1 / 7, 0.6), Interval("", 0.6, TALK.end))),
)


@pytest.fixture(scope="module")
def out(toy_run, gmmhmm_cli, tmp_path_factory):
    """The alignment of one recording with each kind of transcript, in a folder within the corpus."""
    data = tmp_path_factory.mktemp("timed")
    late = [Cue((TEXTS[0],), 0.7, TALK.middle + 0.9), Cue((TEXTS[1],), TALK.middle + 0.7, TALK.end + 1)]
    put(data / "late.srt", srt_text(late))
    put(data / "grid.TextGrid", textgrid_text({}, TALK.end, after=OWN_TIERS))
    put(data / "twice.txt", f"0\t{TALK.middle}\t{TEXTS[0]}\n" * 2)
    words = [Interval(word, nth / 10, (nth + 1) / 10) for nth, word in enumerate(itertools.chain(*WORDS))]
    put(data / "again.TextGrid", textgrid_text({"words": words, "phones": words}, TALK.end))
    for name in ("late", "grid", "twice", "again"):
        TALK.write(data / f"{name}.wav")
    gmmhmm_cli("align", f"model={toy_run}", f"data={data}", f"out={data / 'out'}", FORMATS)
    return data / "out"


@pytest.mark.parametrize("name", ["late", "grid", "again"])
def test_every_format_has_the_words_at_their_true_times(out, name):
    truth = pytest.approx(TALK.starts, abs=0.05)
    assert [word.start for word in read_labels(out / f"{name}.TextGrid", tier="words")[name]] == truth
    assert [word.start for word in read_labels(out / "recordings.words.ctm")[name]] == truth
    document = pympi.Eaf(out / f"{name}.eaf")
    tiers = [document.get_annotation_data_for_tier(tier) for tier in document.tiers if tier.endswith("words")]
    assert [start / 1000 for tier in tiers for start, _, _ in tier] == truth


def test_the_users_tiers_come_back_untouched_and_first(out):
    tiers = read_textgrid_annotation(out / "grid.TextGrid").tiers
    assert tiers[:4] == OWN_TIERS
    names = [tier.name for tier in tiers]
    assert names[4:] == ["Zoë - words", "Zoë - phones", "Ann - words", "Ann - phones"]
    assert list(pympi.Eaf(out / "grid.eaf").tiers) == names


@pytest.mark.skipif(shutil.which("praat") is None, reason="needs Praat")
def test_praat_keeps_every_tier_and_its_binary_form_is_read(out, tmp_path):
    names = ["grid", "late", "twice"]
    lines = [f'Read from file: "{out}/{name}.TextGrid"\nSave as binary file: "{name}.TextGrid"\n' for name in names]
    subprocess.run(["praat", "--no-pref-files", "--run", put(tmp_path / "save.praat", "".join(lines))], check=True)
    for name in names:
        ours, praats = (read_textgrid_annotation(folder / f"{name}.TextGrid") for folder in (out, tmp_path))
        assert praats.tiers == ours.tiers


def test_an_earlier_alignment_is_kept_beside_the_new_one(out):
    tiers = read_textgrid(out / "again.TextGrid")
    assert list(tiers) == ["words (earlier)", "phones (earlier)", "words", "phones"]
    assert tiers["words (earlier)"] == read_textgrid(out.parent / "again.TextGrid")["words"]


def test_what_overlaps_goes_to_a_second_tier(out):
    tiers = read_textgrid(out / "twice.TextGrid")
    assert tiers["labels"] == tiers["labels (2)"] == [TALK.first]
    assert tiers["labels - words"] == tiers["labels (2) - words"] and len(tiers["labels - words"]) == 3
    assert read_textgrid(out / "late.TextGrid")["subtitles (2)"][0].end == TALK.end


def test_subtitles_have_punctuation_voices_and_mended_times(out):
    cues = pysubs2.load(out / "late.srt")
    assert [cue.plaintext for cue in cues] == TEXTS
    assert [cue.start / 1000 for cue in cues] == pytest.approx(TALK.starts[::3], abs=0.05)
    assert [(cue.voice, cue.text) for cue in webvtt.read(out / "grid.vtt")] == list(zip(["Zoë", "Ann"], TEXTS))


def test_the_files_by_utterance_keep_their_own_clocks(out):
    entry = next(item for item in json.loads((out / "alignments.json").read_bytes()) if item["id"] == "grid_Ann_0001")
    assert entry["offset"] == TALK.middle
    own_start = pytest.approx(TALK.starts[3] - TALK.middle, abs=0.05)
    assert entry["words"][0]["start"] == own_start
    assert read_labels(out / "words.ctm")["grid_Ann_0001"][0].start == own_start


def test_results_within_the_corpus_are_not_taken_for_transcripts(out):
    assert read_corpus(out.parent).skipped == ()


def test_a_transcript_is_never_replaced(toy_run, gmmhmm_cli, tmp_path):
    TALK.write(tmp_path / "a.wav")
    put(tmp_path / "a.srt", srt_text([Cue(("kami",), 0, 1)]))
    with pytest.raises(UserError, match=r"overwrite .*a\.srt, which is read as data="):
        gmmhmm_cli("align", f"model={toy_run}", f"data={tmp_path}", f"out={tmp_path}", FORMATS, "overwrite=true")


def test_decoded_segments_are_put_back_in_their_recording(toy, toy_run, gmmhmm_cli, tmp_path):
    TALK.write(tmp_path / "talk.wav")
    rows = f"id,audio,start,end,speaker\nz,talk.wav,0,{TALK.middle},s\ny,talk.wav,{TALK.middle},{TALK.end},s\n"
    out = tmp_path / "out"
    data = put(tmp_path / "list.csv", rows)
    gmmhmm_cli("decode", f"model={toy_run}", f"data={data}", f"lm={toy.lm}", f"out={out}", "formats=[textgrid,srt]")
    assert [word.label for word in read_textgrid(out / "y.TextGrid")["words"]] == WORDS[1]
    assert [cue.plaintext.split() for cue in pysubs2.load(out / "talk.srt")] == WORDS
    starts = [word.start for word in read_labels(out / "recordings.words.ctm")["talk"]]
    assert starts == pytest.approx(TALK.starts, abs=0.05)


def test_recordings_of_one_name_stay_apart(tmp_path):
    parts = [Utterance(name, tmp_path / name / "a.wav", None, "s", end=1.0) for name in ("ann", "bob")]
    others = [Utterance("b", tmp_path / "x.wav", None, "s"), Utterance("c", tmp_path / "b.wav", None, "s", start=1.0)]
    assert recording_names([*parts, *others]) == {"ann": "ann/a", "bob": "bob/a", "b": "b", "c": "b (2)"}


@pytest.mark.skipif(shutil.which("sctk") is None, reason="needs NIST's SCTK")
def test_sclite_scores_the_ctm_of_two_channels(tmp_path):
    said = {("late", 5.0, 0): "two", ("right", 1.0, 1): "three", ("early", 0.0, 0): "one"}
    segments = {
        Utterance(name, tmp_path / "call.wav", None, "s", start, start + 1, channel=channel): [
            Segment(word, 0.2, 0.8, 1)
        ]
        for (name, start, channel), word in said.items()
    }
    ctm = put(tmp_path / "hyp.ctm", recordings_ctm(segments, recording_names(segments)))
    stm = put(tmp_path / "ref.stm", "call 1 ann 0 1 one\ncall 1 ann 5 6 two\ncall 2 bob 1 2 three\n")
    command = ["sctk", "sclite", "-r", stm, "stm", "-h", ctm, "ctm", "-o", "pralign", "stdout"]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout.count("#I) 1 0 0 0") == 3
