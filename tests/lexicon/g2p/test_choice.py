"""Which model a lexicon gets, and how it is kept."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from gmmhmm.lexicon.g2p import choice
from gmmhmm.lexicon.g2p.choice import ENGLISH_FILE, english_g2p, g2p_for
from gmmhmm.lexicon.g2p.training import TooFewWords, train_g2p
from gmmhmm.lexicon.lexicon import ENGLISH_PHONES, Lexicon, english_lexicon
from gmmhmm.lexicon.pronunciations import PackedEntries, Pronunciation


@pytest.fixture
def lexicon(made_up, latin):
    return Lexicon(made_up(latin, 250))


@pytest.fixture
def learnt(monkeypatch):
    """Stands for the result of learning, which for English takes long."""
    marker = object()
    monkeypatch.setattr(choice, "_learnt", lambda *_: marker)
    return marker


def best(model, word):
    return " ".join(model.guess([word])[0][0].phones)


def test_the_english_model_guesses_words_that_the_dictionary_lacks():
    right = {
        "blorping": "B L AO1 R P IH0 NG",
        "Quibbleton": "K W IH1 B AH0 L T AH0 N",
        "unfrazzled": "AH0 N F R AE1 Z AH0 L D",
    }
    stressed = g2p_for(english_lexicon(keep_stress=True))
    for word, phones in right.items():
        assert english_lexicon().lookup(word) is None
        assert best(stressed, word) == phones
        assert best(g2p_for(english_lexicon()), word) == phones.replace("0", "").replace("1", "")
    assert english_g2p(keep_stress=False).phones == ENGLISH_PHONES
    assert ENGLISH_FILE.stat().st_size < 5_000_000


def test_english_with_other_names_corrections_and_additions_gets_the_english_model(learnt):
    text = english_lexicon().to_text().lower().replace("ng", "ŋ")
    words = (word.lower() for word in english_lexicon().entries)
    packed = dict(zip(words, (line.partition("\t")[2] for line in text.splitlines())))
    packed |= {"tomato": "t ah m aa t ow", "zzyzx": "z ay z ih k s"}
    assert best(g2p_for(Lexicon(PackedEntries(packed))), "blorping") == "b l ao r p ih ŋ"


def test_the_english_model_never_stands_in_for_another_lexicon(learnt):
    packed = english_lexicon().entries.packed
    one_word_less = {word: phones for word, phones in packed.items() if word != "TOMATO"}
    non_rhotic = {word: phones.replace(" R ", " ") for word, phones in packed.items()}
    for other in (one_word_less, non_rhotic):
        assert g2p_for(Lexicon(PackedEntries(other))) is learnt


def test_a_model_is_learnt_once_though_several_ask_at_once(lexicon, tmp_path, capsys):
    with ThreadPoolExecutor(3) as pool:
        digests = set(pool.map(lambda _: g2p_for(lexicon, tmp_path).digest, range(3)))
    assert digests == {train_g2p(lexicon.entries).digest} == {g2p_for(Lexicon(dict(lexicon.entries)), tmp_path).digest}
    assert capsys.readouterr().err.count("Learning from") == 1


def test_a_changed_lexicon_is_learnt_again(lexicon, tmp_path):
    assert g2p_for(lexicon, tmp_path).guess(["zo"]) == [()]
    assert best(g2p_for(Lexicon({**lexicon.entries, "za": (Pronunciation(("Z", "AA")),)}), tmp_path), "zo") == "Z OW"


def test_a_damaged_or_unwritable_cache_costs_only_time(lexicon, tmp_path, write):
    digest = g2p_for(lexicon, tmp_path).digest
    for path in (tmp_path / "g2p").iterdir():
        path.write_bytes(path.read_bytes()[:-5])
    assert g2p_for(lexicon, tmp_path).digest == digest
    assert g2p_for(lexicon, write("file", "") / "cache").digest == digest


def test_a_small_lexicon_is_refused_without_a_word_of_learning(made_up, latin, tmp_path, capsys):
    with pytest.raises(TooFewWords):
        g2p_for(Lexicon(made_up(latin, 20)), tmp_path)
    assert capsys.readouterr().err == ""
