"""A language model and a lexicon agree on which spellings are one word."""

import pickle

import pytest

from gmmhmm import lm
from gmmhmm.lexicon.lexicon import Lexicon
from gmmhmm.lexicon.pronunciations import Pronunciation
from gmmhmm.lm.vocabulary import NO_WORD, Vocabulary

SPELLINGS = [
    *[("don't", f"don{mark}t") for mark in "’‘ʼ`´′＇"],
    *[("hyphen", f"hy{mark}phen") for mark in "\u00ad\u200c\u200d\u200e\u200f\u2060"],
    ("ok", "ＯＫ"),
    ("カナ", "ｶﾅ"),
    ("m2", "m²"),
    ("istanbul", "İstanbul"),
    ("straße", "STRASSE"),
    ("café", "CAFE\u0301"),
]
# Normalising splits at hyphens, and keeps ı from i.
FOUND_BUT_NOT_MERGED = [("x-ray", "x\u2010ray"), ("x-ray", "x\u2011ray"), ("ılık", "ILIK")]


def lexicon_of(*words):
    return Lexicon(dict.fromkeys(words, (Pronunciation(("a",)),)))


@pytest.mark.parametrize("pair", SPELLINGS + FOUND_BUT_NOT_MERGED)
def test_both_find_a_word_under_its_other_spelling(pair):
    for listed, written in (pair, pair[::-1]):
        vocabulary = Vocabulary(["other", listed])
        assert lexicon_of("other", listed).lookup(written) == listed
        assert vocabulary.find(written) == vocabulary.ids[listed]


@pytest.mark.parametrize(("listed", "written"), [("café", "cafe"), ("don't", "dont"), ("x-ray", "xray")])
def test_neither_finds_another_word(listed, written):
    assert lexicon_of(listed).lookup(written) is None
    assert Vocabulary([listed]).find(written) == NO_WORD


@pytest.mark.parametrize(("usual", "other"), SPELLINGS)
def test_normalising_gives_a_word_its_commonest_spelling(usual, other, write):
    model = lm.train_language_model(write("text", f"{usual} {usual}, ({other})"), normalize=True)
    assert model.words == (usual,)


@pytest.mark.parametrize(("usual", "other"), SPELLINGS + FOUND_BUT_NOT_MERGED)
def test_texts_word_lists_class_maps_and_models_may_differ_in_spelling(usual, other, write):
    text = write("text", usual)
    other_text = write("other", other)
    model = lm.train_language_model(text)
    assert lm.perplexity(model, other_text).oov_words == 0
    assert lm.mix([model, lm.train_language_model(other_text)]).words == (usual,)
    assert set(lm.train_language_model(other_text, vocabulary=text).words) == {"<unk>", usual}
    assert lm.train_language_model(text, classes=write("map", f"{other} X")).members == {usual: ("[X]", 0)}


def test_words_that_differ_by_a_dotless_i_stay_apart(write):
    model = lm.train_language_model(write("text", "sinir sinir sınır sınır Sınır"), normalize=True)
    assert model.words == ("sinir", "sınır")
    assert model.vocabulary.find("Sınır") == model.vocabulary.ids["sınır"]

    classed = lm.train_language_model(write("one", "sinir"), classes=write("map", "sinir A\nsınır B"))
    assert classed.members == {"sinir": ("[A]", 0), "sınır": ("[B]", 0)}

    capitals = lm.train_language_model(write("capitals", "SINIR"))
    assert lm.mix([capitals, model]).words == ("SINIR", "sınır")


def test_a_pickled_table_of_folded_forms_is_not_used():
    vocabulary = Vocabulary.__new__(Vocabulary)
    # What unpickling leaves of a released vocabulary that had been searched.
    vars(vocabulary).update(vars(Vocabulary(["Don`t"])), _folded_ids={"<s>": 0, "</s>": 1, "don`t": 2})
    assert vocabulary.find("DON'T") == vocabulary.find("don`t") == 2
    assert set(vars(pickle.loads(pickle.dumps(vocabulary)))) == {"tokens", "ids", "unknown"}
