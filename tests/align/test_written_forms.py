"""Transcripts with markup, in the toy language, whose true times are known."""

import csv
import json

import numpy as np
import pytest
import soundfile

import gmmhmm
from gmmhmm.formats.intervals import Interval
from gmmhmm.formats.textgrid import read_textgrid, textgrid_text
from tests.toy import RATE, sentence, speak

WORDS = ["kami", "sum", "ski", "miku", "asa"]


@pytest.fixture(scope="module")
def spoken():
    return speak(WORDS, np.random.default_rng(1))


@pytest.fixture
def numbers(write):
    """A lexicon by which toy words stand for English ones."""
    entries = {"twenty": "S U M", "one": "S K I", "two": "U S", "and": "M A", "dollars": "M I K U"}
    return ["model", write("numbers.dict", "".join(f"{word} {phones}\n" for word, phones in entries.items()))]


def worst_error(words, truth):
    assert [word.label.lower() for word in words] == [word for word, _, _ in truth]
    return np.abs([(word.start - start, word.end - end) for word, (_, start, end) in zip(words, truth)]).max()


def joined(parts):
    """Recordings end to end, and their words on that clock."""
    offsets = np.cumsum([0, *(len(samples) for samples, _ in parts)]) / RATE
    truth = [(word, at + start, at + end) for (_, times), at in zip(parts, offsets) for word, start, end in times]
    return np.concatenate([samples for samples, _ in parts]), truth


@pytest.mark.parametrize(
    ("text", "left_out", "speakers"),
    [
        ("kami (sum ski) miku asa", [], []),
        ("(kami sum ski miku asa)", [], []),
        ("kami (us ma) sum ski miku asa", ["(us ma)"], []),
        ("(miku) kami sum ski miku asa (kami kami)", ["(miku)", "(kami kami)"], []),
        ("Kami: sum ski miku asa", [], []),
        ("Miku: kami sum ski miku asa", ["Miku:"], ["Miku"]),
        ("P1: kami sum\nSki: miku\nP2: asa", ["P1:", "P2:"], ["P1", "P2"]),
        ("kami sum\nP1: ski [00:01] miku 10:30 asa", ["P1:", "[00:01]", "10:30"], [None, "P1"]),
        (
            "kami (coughs) sum [ma us ma us ma us ma us ma] ski miku asa",
            ["(coughs)", "[ma us ma us ma us ma us ma]"],
            [],
        ),
    ],
)
def test_the_audio_decides_what_was_spoken(aligner, spoken, text, left_out, speakers):
    samples, truth = spoken
    result = aligner.align(samples, text)
    assert worst_error(result.words, truth) < 0.05
    assert [item.text for item in result.left_out] == left_out
    assert [turn.speaker for turn in result.turns] == speakers
    assert result.flags == [] and result.unknown_words == []
    assert result.confidence == pytest.approx(aligner.align(samples, " ".join(WORDS)).confidence, abs=0.05)


def test_a_comment_takes_a_sound_that_is_there(aligner, spoken):
    samples, _ = spoken
    result = aligner.align(samples, "kami sum (us us ma) miku asa")
    assert [word.label for word in result.words] == ["kami", "sum", "(us us ma)", "miku", "asa"]
    assert [item.text for item in result.left_out] == ["(us us ma)"]


def test_a_number_is_one_word_with_the_phones_of_what_was_said(model, numbers):
    aligner = gmmhmm.Aligner(model, numbers, language="en", g2p=False)
    for words, reading in ((["sum", "ski", "miku"], "twenty one dollars"), (["sum", "ski"], "twenty one")):
        samples, truth = speak(["asa", *words, "ma", "kami"], np.random.default_rng(2))
        result = aligner.align(samples, "asa $21 & kami")
        assert [word.label for word in result.words] == ["asa", "$21", "&", "kami"]
        money = result.words[1]
        assert (money.start, money.end) == pytest.approx((truth[1][1], truth[-3][2]), abs=0.05)
        phones = [phone.label for phone in result.phones if money.start <= phone.start < money.end]
        assert "".join(phones) == "".join(words).upper()
        assert [(item.written, item.spoken) for item in result.readings] == [("$21", reading), ("&", "and")]


def test_phones_in_place_are_used_or_refused(aligner, spoken):
    samples, truth = spoken
    result = aligner.align(samples, "kami zorg{/S U M/} ski miku asa")
    assert result.words[1].label == "zorg" and result.unknown_words == []
    assert (result.words[1].start, result.words[1].end) == pytest.approx(truth[1][1:], abs=0.05)
    with pytest.raises(gmmhmm.UserError, match="zorg include ZZ"):
        aligner.align(samples, "kami zorg{/S ZZ M/} ski miku asa")


def test_a_transcript_of_labels_alone_has_no_words(aligner, spoken):
    with pytest.raises(gmmhmm.UserError, match="no words"):
        aligner.align(spoken[0], "Speaker 1  0:00\n")


def test_a_long_recording_is_anchored_around_its_markup(aligner):
    random = np.random.default_rng(3)
    sentences = [sentence(random, 10) for _ in range(24)]
    samples, truth = joined([speak(words, random) for words in sentences])
    unspoken = f"({'kami miku ' * 12}kami)"
    lines = [" ".join(words) for words in sentences]
    lines[3] = f"({lines[3]})"
    lines[7] += f" {unspoken} [noise]"
    lines[12:16] = [f"({' '.join(lines[12:16])})"]
    result = aligner.align(samples, "\n".join([unspoken, *lines, "(asa asa asa)"]))
    assert worst_error(result.words, truth) < 0.1 and result.flags == []
    assert [item.text for item in result.left_out] == ["[noise]", unspoken, unspoken, "(asa asa asa)"]


def test_labels_let_each_speaker_be_normalised_apart(aligner):
    random = np.random.default_rng(4)
    sentences = [sentence(random, 8) for _ in range(10)]
    parts = [speak(words, random, pitch=(0.95, 1.05)[nth % 2]) for nth, words in enumerate(sentences)]
    samples, truth = joined([(samples * (1, 0.3)[nth % 2], times) for nth, (samples, times) in enumerate(parts)])
    plain = aligner.align(samples, " ".join(word for word, _, _ in truth))
    result = aligner.align(samples, "\n".join(f"P{nth % 2}: {' '.join(words)}" for nth, words in enumerate(sentences)))
    assert worst_error(result.words, truth) < 0.05
    assert [turn.speaker for turn in result.turns] == ["P0", "P1"] * 5
    assert [turn.start for turn in result.turns] == pytest.approx([start for _, start, _ in truth[::8]], abs=0.05)
    assert result.confidence > plain.confidence + 0.01


def test_the_files_and_the_report_give_speakers_readings_and_what_was_left_out(
    toy_run, gmmhmm_cli, spoken, numbers, write, tmp_path, capsys
):
    samples, truth = spoken
    text = "Ann  0:00\nkami (coughs) 21\n\nBob  0:01\nmiku\n\nAnn  0:02\nasa\n"
    whole = Interval("P1: kami sum ski\nP2: miku asa", 0, len(samples) / RATE)
    write("data/b.TextGrid", textgrid_text({"text": [whole]}, whole.end))
    write("data/a.txt", text)
    for name in "ab":
        soundfile.write(tmp_path / f"data/{name}.wav", samples, RATE)
    out = tmp_path / "out"
    command = ["align", f"model={toy_run}", f"data={tmp_path / 'data'}", f"out={out}", f"lexicon=[model,{numbers[1]}]"]
    gmmhmm_cli(*command, "language=en", "g2p=false")

    def word_tiers(name):
        tiers = read_textgrid(out / name)
        return {tier: " ".join(word.label for word in tiers[tier]) for tier in tiers if "phones" not in tier}

    assert word_tiers("a.TextGrid") == {"Ann - words": "kami 21 asa", "Bob - words": "miku"}
    assert word_tiers("b.TextGrid") == {"text": whole.label, "P1 - words": "kami sum ski", "P2 - words": "miku asa"}
    assert "".join(phone.label for phone in read_textgrid(out / "a.TextGrid")["Bob - phones"]) == "MIKU"
    rows = [row for row in csv.DictReader((out / "alignments.csv").read_text().splitlines()) if row["id"] == "a"]
    assert [row["speaker"] for row in rows if row["tier"] == "words"] == ["Ann", "Ann", "Bob", "Ann"]
    entry = json.loads((out / "alignments.json").read_text())[0]
    assert [word["label"] for word in entry["words"]] == ["kami", "21", "miku", "asa"] and entry["offset"] == 0
    assert [turn["speaker"] for turn in entry["turns"]] == ["Ann", "Bob", "Ann"]
    assert entry["turns"][1]["start"] == pytest.approx(truth[3][1], abs=0.05)

    report = json.loads((out / "report.json").read_text())
    assert report["readings"] == {"21": {"twenty one": 1}}
    assert report["left_out"] == {
        "label": {"Ann": 2, "Bob": 1, "P1:": 1, "P2:": 1},
        "time": {"0:00": 1, "0:01": 1, "0:02": 1},
        "comment": {"(coughs)": 1},
    }
    summary = capsys.readouterr().out
    assert "5 speaker labels" in summary and "1 comment ((coughs))" in summary and '21 as "twenty one"' in summary

    gmmhmm_cli(*command, "language=en", "g2p=false")
    again = json.loads((out / "report.json").read_text())
    assert again["reused"] == 2 and again["left_out"] == report["left_out"]
    gmmhmm_cli(*command, "language=none", "g2p=false")
    changed = json.loads((out / "report.json").read_text())
    assert changed["reused"] == 0 and changed["unknown_words"]["21"] == 1 and changed["readings"] == {}
