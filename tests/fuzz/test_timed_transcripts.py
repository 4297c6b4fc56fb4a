"""A damaged transcript with times is reported, or gives utterances, and tiers that can be written back."""

import struct
from pathlib import Path
from xml.etree import ElementTree

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gmmhmm.corpus.reader import list_corpus
from gmmhmm.formats.elan_writing import elan_text
from gmmhmm.formats.intervals import Interval
from gmmhmm.formats.textgrid import read_textgrid_annotation, textgrid_text
from gmmhmm.formats.tiers import Tier
from gmmhmm.jobs.result_tiers import own_tiers
from tests.formats.elan_sample import ELAN
from tests.fuzz.mutation import damaged_bytes, damaged_files
from tests.fuzz.outcomes import examples
from tests.fuzz.test_text_formats import TEXTGRIDS, assert_sound_corpus

BINARY = b"ooBinaryFile\x08TextGrid" + struct.pack(">ddBI", 0, 2, 1, 1) + b"\x0cIntervalTier\x00\x03Ann"
BINARY += struct.pack(">ddIddHH", 0, 2, 1, 0, 2, 0xFFFF, 4) + "ma 😀".encode("utf-16-be")
SAMPLES = {
    "a.srt": ["1\n00:00:01,000 --> 00:00:02,500\n<i>ma</i>\nski\n\n2\n00:00:07,000 --> 00:00:08,000\nus\n"],
    "a.vtt": ["WEBVTT\n\nNOTE a\n\nid\n00:01.000 --> 00:02.500 line:0\n<v Ann>ma &amp; ski\n\n0:7.0 --> 0:8.0\nus\n"],
    "a.txt": ["0.0\t1.5\tma ski\n\\\t1.0\t2.0\n2.0\t3.0\tus\n", "S1\tAnn\t0\t1.5\tma ski\nS2\tBob\t1\t2\tus\n"],
    "a.eaf": [ELAN],
    "a.TextGrid": TEXTGRIDS,
}
KEYWORDS = ["-->", "&#0;", "&#xD800;", "NOTE", "words", "phones", "ts2", "a2", "said", "TIER", "PARENT_REF"]


def check(put, name, data):
    folder = put(f"{name}-corpus/{name}", data).parent
    put(f"{name}-corpus/a.wav", b"")
    assert_sound_corpus(folder)
    corpus = list_corpus(folder)
    assert corpus.utterances
    for annotation in corpus.annotations.values():
        own = own_tiers(annotation, ["words"], duration=2)
        text = textgrid_text({"words": []}, 2, after=own)
        *written, _ = read_textgrid_annotation(put("written.TextGrid", text.encode())).tiers
        assert sorted(item.label for tier in written for item in tier.labelled()) == sorted(
            item.label for tier in annotation.tiers for item in tier.labelled()
        )
        added = [Tier("words", (Interval("ma", 0, 1),))]
        source = annotation if annotation.kind == "elan" else None
        document = elan_text(added if source else own, Path("/a.wav"), folder, source=source)
        assert ElementTree.fromstring(document.encode()).find("LINGUISTIC_TYPE") is not None
    return corpus


def test_the_undamaged_samples_are_read(put):
    for name, samples in SAMPLES.items():
        for sample in samples:
            assert "ma" in check(put, name, sample.encode()).utterances[0].text
    assert check(put, "a.TextGrid", BINARY).utterances[0].text == "ma 😀"


@examples(2)
@pytest.mark.parametrize("name", SAMPLES)
@given(st.data())
def test_text(put, name, data):
    check(put, name, data.draw(damaged_files(SAMPLES[name], KEYWORDS)))


@examples(2)
@given(damaged_bytes(BINARY))
def test_binary_textgrid(put, data):
    check(put, "a.TextGrid", data)
