"""A damaged text file gives a `UserError`, or a result that works where it is used."""

import json
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

import gmmhmm
from gmmhmm import lm
from gmmhmm.corpus.reader import list_corpus, read_corpus
from gmmhmm.formats.ctm import ctm_lines
from gmmhmm.formats.intervals import Interval
from gmmhmm.formats.labels import read_labels
from gmmhmm.formats.textgrid import read_textgrid, textgrid_text
from gmmhmm.lexicon.lexicon import Lexicon, read_lexicon
from gmmhmm.lm.ngram.arpa import parse_arpa
from gmmhmm.lm.ngram.lookup import WordScorer
from gmmhmm.search.lattice.hypotheses import nbest
from gmmhmm.search.lattice.lattice_files import openfst_text, read_slf, slf_text
from gmmhmm.search.lattice.rescoring import rescored
from tests.fuzz.mutation import damaged_files, damaged_json
from tests.fuzz.outcomes import assert_sound_intervals, assert_sound_segments, examples, may_be_refused
from tests.toy import RATE

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::RuntimeWarning")]  # NumPy's overflows and NaNs

TEXTGRIDS = [
    textgrid_text({"words": [Interval("ma", 0.2, 0.5), Interval('"ski"', 0.5, 0.9)], "phones": []}, duration=1),
    '"ooTextFile"\n"TextGrid"\n0\n2\n<exists>\n2\n"TextTier"\n"bell"\n0\n2\n1\n0.9\n"ding"\n'
    '"IntervalTier"\n"Ann"\n0\n2\n2\n0\n1.5\n"ma ski"\n1.5\n2\n"us"\n',
]
LABELS = [
    ";; comment\na 1 0.1 0.2 ma 0.9\na 1 0.3 0.4 ski\nb A 0 1.5 us\n",
    '#!MLF!#\n"*/a.lab"\n0 10 M -3.5 ma\n10 20 A -2.0\n20 30 sp\n.\n"*/b.lab"\n0 5 "I"\n///\n0 5 U\n.\n',
]
LEXICONS = [
    ";;; comment\nma M A\nski S K I # note\nski(2) S K U\nnew york\tM U\n<eps> sil\n",
    "ma 0.7 M A\nma 1.0 M U\nski 1 S K I\n",
    "ma\t0.99\t0.04\t1.2\t0.9\tM A\nski\t1\t0.5\t1.0\t1.0\tS K I\n",
]
TABLES = [
    'id,audio,text,speaker,start,end\nu1,a.wav,"ma, ski",ann,0,0.5\nu2,a.wav,us,bob,0.5,1.25\n',
    "Title\npath\tsentence\na.wav\tma ski\nb.wav\tus\n",
    "audio;offset;duration;text\na.wav;0,5;1;ma\na;2;1;ski\n",
]
RECORDS = [
    {"id": "u1", "audio": "a.wav", "text": "ma ski", "speaker": 1, "start": 0, "end": 0.5},
    {"audio": {"path": "b.wav"}, "text": "us", "offset": 0.5, "duration": 1},
]
KALDI = {
    "wav.scp": "a a.wav\nb b.wav\nc cat b.wav |\n",
    "segments": "u1 a 0 0.5\nu2 a 0.5 -1\nu3 b 0 1 0\n",
    "text": "u1 ma ski\nu2 us\nu3 i\n",
    "utt2spk": "u1 ann\nu2 ann\nu3 bob\n",
}
ARPA = """\\data\\
ngram 1=5
ngram 2=3
ngram 3=1
\\1-grams:
-99 <s> -0.3
-0.7 </s>
-0.5 ma -0.2
-0.6 ski -0.1
-0.9 us -0.1
\\2-grams:
-0.2 <s> ma -0.1
-0.3 ma ski -0.2
-0.4 ski </s>
\\3-grams:
-0.1 <s> ma ski
\\end\\
"""
CLASS_MODEL = "\\classes\\\n-0.3 us sum\n-0.3 us kami\n\n" + ARPA
JSGF = """#JSGF V1.0 UTF-8 en;
grammar toy;
import <other.*>;
public <say> = [us] (/3/ ma <word>+ {tag} | /0.5/ "i us" <list>) <NULL>; // comment
<word> = ski | sum* | <VOID> | <far>;
<list> = i | <list> us | ma <list> ma;
"""
BNF = "$word = /2/ ski | sum%x; /* comment */\n$list = i [$list];\n( SENT-START [us] ( ma <$word> | {$list} ) !NULL )\n"
LATTICES = [
    "VERSION=1.0\nUTTERANCE=a\nlmscale=12.0 wdpenalty=-1.0\nN=4 L=4\nI=0 t=0.0\nI=1 t=0.2\nI=2 t=0.5\nI=3 t=0.9\n"
    "J=0 S=0 E=1 W=!NULL a=-5.0\nJ=1 S=1 E=2 W=ma a=-9.5 l=-1.0 r=-0.5\nJ=2 S=0 E=2 W=us a=-16\nJ=3 S=2 E=3 W=ski\n",
    'base=10\nNODES=3 LINKS=3\nI=0 time=0.9 W=ski\nI=1 time=0.5 W="m\\141"\nI=2 time=0 W=<s>\n'
    "J=0 S=1 E=0 a=-3\nJ=1 START=2 END=1 language=-1\nJ=2 S=2 E=0 a=-9\n",
]


def assert_sound_corpus(path):
    corpus = list_corpus(path)
    assert len({utterance.id for utterance in corpus.utterances}) == len(corpus.utterances)
    for utterance in corpus.utterances:
        assert utterance.id and utterance.speaker
        assert utterance.audio.is_file()
        assert 0 <= utterance.start * RATE < math.inf
        assert utterance.end is None or utterance.start * RATE <= utterance.end * RATE < math.inf
        assert "\0" not in utterance.id  # it names files
        assert f"{utterance.id} {utterance.speaker} {utterance.text}".encode()
    for skipped in corpus.transcribed().skipped:
        assert skipped.reason
        assert f"{skipped.id} {skipped.reason}".encode()


def assert_decodes(recognizer, speech):
    assert_sound_segments(recognizer.transcribe(speech).words)


@pytest.fixture(scope="module", autouse=True)
def companions(put):
    """The files that the samples name. Listing a corpus opens no audio."""
    for name in ("a.wav", "b.wav", "grid/a.wav"):
        put(name, b"")
    put("other.gram", b"grammar other; public <far> = kami;")


def test_the_undamaged_samples_are_read(put):
    readers = [
        (read_textgrid, TEXTGRIDS),
        (read_labels, LABELS),
        (read_lexicon, LEXICONS),
        (read_corpus, TABLES),
        (lm.load_language_model, [ARPA, CLASS_MODEL]),
        (lm.read_grammar, [JSGF, BNF]),
        (read_slf, LATTICES),
    ]
    for read, samples in readers:
        for sample in samples:
            assert read(put("sample.csv", sample.encode()))


@examples(4)
@given(damaged_files(TEXTGRIDS, ['"IntervalTier"', '"TextTier"', "<absent>", '""', "Ann - words"]))
def test_textgrid(put, data):
    path = put("grid/a.TextGrid", data)
    with may_be_refused():
        assert_sound_corpus(path.parent)
        tiers = read_textgrid(path)
        for intervals in tiers.values():
            assert_sound_intervals(intervals)
        assert textgrid_text(tiers, duration=2)


@examples(3)
@given(damaged_files(LABELS, ["#!MLF!#", ".", "///", ";;", '""']), st.sampled_from(["words", "phones"]))
def test_ctm_and_mlf(put, data, tier):
    with may_be_refused():
        for intervals in read_labels(put("labels.txt", data), tier=tier).values():
            assert_sound_intervals(intervals)
            assert textgrid_text({tier: intervals}, duration=2)


@examples(3)
@given(damaged_files(LEXICONS, [";;;", " # ", "(1)", "spn", "+NSN+", "AH0"]))
def test_lexicon(put, model, speech, data):
    path = put("lexicon.txt", data)
    with may_be_refused():
        lexicon = read_lexicon(path)
        for word, variants in lexicon.entries.items():
            assert word.split() == [word]
            assert lexicon.lookup(word) == word
            for variant in variants:
                assert variant.phones and all(variant.phones)
                assert 0 < variant.probability <= 1
                assert 0 <= (variant.silence_after or 0) <= 1
        try:
            assert Lexicon.from_text(lexicon.to_text()) == lexicon
        except gmmhmm.UserError as error:
            pytest.fail(f"A model could not store this lexicon: {error}")
        assert all(token.word in (None, *lexicon.entries) for token in lexicon.tokenize(" ".join(lexicon.entries)))
        assert_sound_segments(gmmhmm.Aligner(model, lexicon=path).align(speech, "ma ski").words)


@examples(4)
@given(damaged_files(TABLES, ["audio", "text", "duration", "end", '""']))
def test_manifest_table(put, data):
    with may_be_refused():
        assert_sound_corpus(put("manifest.csv", data))


@examples(4)
@given(
    damaged_json(RECORDS).map(lambda records: "\n".join(map(json.dumps, records)).encode())
    | damaged_files([json.dumps(RECORDS, indent=0)], ["null", "NaN", "\\u0000", "\\ud800"])
)
def test_manifest_json(put, data):
    with may_be_refused():
        assert_sound_corpus(put("manifest.jsonl", data))


@examples(2)
@given(st.one_of(*(st.tuples(st.just(name), damaged_files([text], ["|", ".ark:1"])) for name, text in KALDI.items())))
def test_kaldi_folder(put, damaged):
    for name, text in KALDI.items():
        put(f"kaldi/{name}", text.encode())
    name, data = damaged
    with may_be_refused():
        assert_sound_corpus(put(f"kaldi/{name}", data).parent)


@examples(3)
@given(damaged_files([ARPA, CLASS_MODEL], ["\\data\\", "\\end\\", "\\2-grams:", "\\classes\\", "ngram 4=0\n"]))
def test_arpa_and_class_model(put, model, speech, data):
    path = put("model.arpa", data)
    with may_be_refused():
        language_model = lm.load_language_model(path)
        assert lm.perplexity(language_model, put("text.txt", b"ma ski\nus sum ma\n")).perplexity >= 0
        lattice = read_slf(put("sound.slf", LATTICES[0].encode())).lattice
        assert_sound_segments(rescored(lattice, WordScorer.of(language_model, lattice.words), 12, 0).best(12, 0))
        assert_decodes(gmmhmm.Recognizer(model, lm=path), speech)
        assert set(lm.sample(language_model, seed=0)[0]) <= set(language_model.words)


@examples(1)
@pytest.mark.parametrize("sample", [JSGF, BNF], ids=["jsgf", "htk"])
@given(st.data())
def test_grammar(put, model, speech, sample, data):
    keywords = ["public", "<say>", "<list>", "<NULL>", "<VOID>", "$list", "/0/", "/*", "<<", "<toy.*>"]
    path = put("toy.gram", data.draw(damaged_files([sample], keywords)))
    with may_be_refused():
        grammar = lm.read_grammar(path)
        assert set(grammar.sample(seed=0)[0]) <= set(grammar.words)
        assert_decodes(gmmhmm.Recognizer(model, grammar=path), speech)


@examples(4)
@given(damaged_files(LATTICES, [" base=2", " lmscale=1", " W=", " t=1", " S=0", " E=0", "\\377", "\\040"]))
def test_slf(put, data):
    path = put("a.slf", data)
    with may_be_refused():
        saved = read_slf(path)
        weights = saved.lm_weight, saved.insertion_penalty
        assert saved.id
        scorer = WordScorer.of(parse_arpa(ARPA, path), saved.lattice.words)
        for lattice in (saved.lattice, rescored(saved.lattice, scorer, *weights)):
            best = lattice.best(*weights)
            assert_sound_segments(best)
            assert len(ctm_lines(saved.id, best).split()) == 6 * len(best)
            assert math.isfinite(nbest(lattice, 3, *weights)[0].score)
        assert {len(line.split()) for line in openfst_text(saved).splitlines()} == {5, 1}
        assert set(read_slf(put("again.slf", slf_text(saved).encode())).lattice.words) == set(saved.lattice.words)
