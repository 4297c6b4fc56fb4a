"""A search under a pruned language model gives the words and scores of the whole one."""

import pickle

import numpy as np
import pytest
import soundfile

import gmmhmm
from gmmhmm import lm
from gmmhmm.corpus.references import read_transcripts
from gmmhmm.recognise import language, pruned_model
from gmmhmm.recognise.pieces import cuts_at_pauses
from gmmhmm.search.lattice.lattice_files import read_slf
from gmmhmm.search.lattice.word_lattice import NO_WORD
from tests.processes import report
from tests.toy import LEXICON, RATE, sentence, speak

MARKER = "ma"


def spelt(words):
    """Each word has a homophone, which is written where `MARKER` came two words before. Only a trigram knows that."""
    return [f"x{word}" if before == MARKER else word for before, word in zip([None, None, *words], words)]


@pytest.fixture(scope="module")
def homophones(toy, tmp_path_factory):
    folder = tmp_path_factory.mktemp("homophones")
    entries = toy.lexicon.read_text()
    (folder / "lexicon.txt").write_text(entries + "".join("x" + entry for entry in entries.splitlines(True)))
    random = np.random.default_rng(0)
    (folder / "text.txt").write_text("".join(" ".join(spelt(sentence(random, 8))) + "\n" for _ in range(4000)))
    lm.save_language_model(lm.train_language_model(folder / "text.txt"), folder / "lm.arpa")

    (folder / "corpus").mkdir()
    for number, word in enumerate(LEXICON):
        words = [*sentence(random, 2), MARKER, *sentence(random, 1), word]
        soundfile.write(folder / f"corpus/u{number}.wav", speak(words, random)[0], RATE)
        (folder / f"corpus/u{number}.lab").write_text(" ".join(spelt(words)))
    return folder


@pytest.fixture(scope="module")
def decode(toy_run, homophones, gmmhmm_cli, tmp_path_factory):
    def run(*settings):
        out = tmp_path_factory.mktemp("decoded")
        inputs = [f"model={toy_run}", f"data={homophones}/corpus", f"lexicon={homophones}/lexicon.txt"]
        gmmhmm_cli("decode", *inputs, f"lm={homophones}/lm.arpa", *settings, f"out={out}")
        return out

    return run


@pytest.fixture
def recognizer(model, homophones, monkeypatch):
    monkeypatch.setattr(pruned_model, "_LEAST_SEARCHED_NGRAMS", 1)
    monkeypatch.setattr(pruned_model, "_SEARCHED_PER_ROOT", 0)
    return gmmhmm.Recognizer(model, homophones / "lm.arpa", lexicon=homophones / "lexicon.txt")


@pytest.mark.parametrize("engine", ["native", pytest.param("k2", marks=pytest.mark.k2)])
def test_what_only_the_whole_model_knows_decides_the_words(decode, engine):
    whole = decode()
    pruned = decode("graph.ngrams=1", f"search.engine={engine}")
    assert report(pruned)["graph"]["arcs"] < report(whole)["graph"]["arcs"] / 3
    assert report(pruned)["wer"] == report(whole)["wer"] == 0
    assert report(decode("graph.ngrams=1", "search.lattice_beam=0"))["wer"] == 0


def test_the_report_says_how_much_of_the_model_the_graph_holds(decode, homophones):
    listed = sum(len(level.keys) for level in lm.load_language_model(homophones / "lm.arpa").levels[1:])
    assert report(decode("graph.ngrams=20"))["graph"].items() >= {"ngrams": 20, "rescored_ngrams": listed}.items()
    assert "rescored_ngrams" not in report(decode())["graph"]


def test_every_path_of_a_lattice_has_the_whole_model_s_probability(decode, homophones):
    kenlm = pytest.importorskip("kenlm")
    peer = kenlm.Model(str(homophones / "lm.arpa"))
    out = decode("graph.ngrams=1", "lattices=true", "search.lattice_beam=100")
    random = np.random.default_rng(0)
    texts = set()
    for name in read_transcripts(out / "hyp.txt"):
        lattice = read_slf(out / f"lattices/{name}.slf").lattice
        for _ in range(10):
            path = [random.choice(np.flatnonzero(lattice.source == 0))]
            while lattice.target[path[-1]] != len(lattice.times) - 1:
                path.append(random.choice(np.flatnonzero(lattice.source == lattice.target[path[-1]])))
            text = " ".join(lattice.words[word] for word in lattice.word[path] if word != NO_WORD)
            assert lattice.language[path].sum() == pytest.approx(peer.score(text) * np.log(10), abs=0.01)
            texts.add(text)
    assert len(texts) > len(LEXICON)


def test_a_cached_graph_needs_no_reading_of_the_model(decode, monkeypatch):
    first = decode("graph.ngrams=2")
    monkeypatch.setattr(language, "load_language_model", None)
    assert (decode("graph.ngrams=2") / "words.ctm").read_text() == (first / "words.ctm").read_text()


def test_a_copy_of_a_recognizer_keeps_the_whole_model(recognizer, homophones):
    copy = pickle.loads(pickle.dumps(recognizer))
    assert copy.transcribe(homophones / "corpus/u1.wav").text == (homophones / "corpus/u1.lab").read_text()


def test_a_long_recording_keeps_every_word_and_its_time(recognizer):
    random = np.random.default_rng(1)
    spoken, pieces, starts = [], [], []
    while sum(map(len, pieces)) < 80 * RATE:
        words = [word for word in sentence(random, 8) if word != MARKER]
        samples, times = speak(words, random)
        starts += [sum(map(len, pieces)) / RATE + start for _, start, _ in times]
        spoken += words
        pieces.append(samples)
    result = recognizer.transcribe(np.concatenate(pieces))
    assert result.text.split() == spoken and result.complete
    np.testing.assert_allclose([word.start for word in result.words], starts, atol=0.05)
    assert result.nbest(2)[0].text == result.text


def test_cuts_fall_in_pauses_and_not_in_the_closures_of_stops():
    level = np.ones(7000)
    level[500:600] = -1  # too early
    level[1500:1505] = -3
    level[2000:2040] = 0
    level[4500:4540] = 0
    start, first, second, end = cuts_at_pauses(level, seconds_per_frame=0.01)
    assert (start, end) == (0, 7000) and 2010 <= first <= 2030 and 4510 <= second <= 4530
    assert cuts_at_pauses(level[:4000], seconds_per_frame=0.01) == [0, 4000]
