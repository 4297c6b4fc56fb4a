"""Learning made-up languages in many scripts, whose rules say what is right."""

import random
import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from gmmhmm.errors import UserError
from gmmhmm.lexicon.g2p.alphabet import MAX_LETTERS
from gmmhmm.lexicon.g2p.model import G2P
from gmmhmm.lexicon.g2p.training import MIN_WORDS, TooFewWords, train_g2p
from gmmhmm.lexicon.pronunciations import Pronunciation

FIXTURE = Path(__file__).parents[2] / "fixtures/g2p-1/tiny.g2p"


def syllables_of(onsets, rimes):
    return {onset + rime: f"{onsets[onset]} {rimes[rime]}" for onset in onsets for rime in rimes}


LANGUAGES = {
    "abugida": syllables_of({"क": "k", "ख": "kʰ", "म": "m", "ज़": "z"}, {"": "ə", "ा": "aː", "ि": "ɪ", "ं": "ə̃"}),
    "han": {"中": "ʈʂ ʊ ŋ ˥", "国": "k w o ˧˥", "人": "ʐ ə n ˧˥", "大": "t a ˥˩", "二": "ɚ ˥˩", "天": "tʰ j ɛ n ˥"},
    "pinyin": syllables_of({"m": "m", "sh": "ʂ", "t": "tʰ"}, {"a1": "a1", "a3": "a3", "i1": "i1", "i4": "i4"}),
    "tone marks": syllables_of({"b": "b", "gb": "ɡ͡b", "l": "l"}, {"ẹ́": "ɛ H", "ẹ̀": "ɛ L", "é": "e H", "e": "e M"}),
    "transliteration": syllables_of({"t": "t", "T": "tˤ", "s": "s", "S": "sˤ"}, {"a": "a", "A": "aː", "i": "i"}),
    "greek": syllables_of({"λ": "l", "ξ": "k s", "μπ": "b"}, {"α": "a", "ου": "u", "ος": "o s", "ί": "i"}),
}


def best(model, word):
    (variants,) = model.guess([word])
    return " ".join(variants[0].phones) if variants else None


def count_right(model, entries):
    return sum(guess == right for guess, right in zip(model.guess(list(entries)), entries.values()))


@pytest.fixture(scope="module")
def entries(made_up, latin):
    return made_up(latin, 400)


@pytest.fixture(scope="module")
def model(entries):
    return train_g2p(entries)


@pytest.mark.parametrize("name", LANGUAGES)
def test_new_words_follow_the_rules(made_up, name):
    entries = list(made_up(LANGUAGES[name], 500).items())
    assert count_right(train_g2p(dict(entries[:400])), dict(entries[400:])) >= 98  # of 100


def test_context_digraphs_and_letters_of_two_phones(model):
    assert best(model, "phocexacata") == "F OW S EH K S AA K AA T AA"


def test_hangul_is_read_by_its_letters(made_up):
    blocks = {"가": "k a", "노": "n o", "만": "m a n", "곰": "k o m", "나": "n a", "모": "m o"}
    assert best(train_g2p(made_up(blocks, 300)), "남곤") == "n a m k o n"


def test_a_turkish_capital_i_has_no_dot(made_up):
    model = train_g2p(made_up(syllables_of({"s": "s", "n": "n", "r": "r"}, {"ı": "ɯ", "i": "i", "a": "a"}), 300))
    assert [best(model, word) for word in ("SINI", "SİNİ", "sini")] == ["s ɯ n ɯ", "s i n i", "s i n i"]


def test_vowels_agree_across_consonants_that_were_never_seen_together():
    draw = random.Random(0)
    entries = {}
    while len(entries) < 460:
        word = "{}{}{}a{}a{}u".format(draw.choice("bdg"), draw.choice("eo"), *draw.choices("bdgklmnprstvz", k=3))
        entries[word] = (Pronunciation((*word[:-1], "y" if "e" in word else "u")),)
    words = list(entries)
    model = train_g2p({word: entries[word] for word in words[:400]})
    assert model.parts.description.vowels == "aeou"
    assert count_right(model, {word: entries[word] for word in words[400:]}) >= 54  # of 60, where chance gives 30


def test_a_long_word_gets_one_primary_stress(made_up, latin):
    def stress_last_but_one(phones):
        unstressed = re.sub("(AA|EH|OW|EY)", r"\g<1>0", phones)
        return re.sub(r"0(?=[^0]*0$)", "1", unstressed)

    model = train_g2p(made_up(latin, 600, rule=stress_last_but_one))
    assert best(model, "batosabotasoba") == "B AA0 T OW0 S AA0 B OW0 T AA0 S OW1 B AA0"
    assert set(model.parts.description.primary_stresses) == {0, 1}
    assert set(train_g2p(made_up(LANGUAGES["pinyin"], 300)).parts.description.primary_stresses) == {0}


@pytest.mark.parametrize(
    "word, same_as",
    [
        ("BATO", "bato"),
        ("bátö", "bato"),
        ("batø", "bato"),
        ("be\u0302to", "bêto"),
        ("bệto", "bêto"),
        ("bæ", "bae"),
        ("baßo", "basso"),
        ("ba-t’o.", "bato"),
        ("ba\u00adto", "bato"),
        ("ｂａｔｏ", "bato"),
    ],
)
def test_an_unseen_letter_falls_back_to_its_nearest_form(model, word, same_as):
    assert best(model, word) == best(model, same_as) is not None


@pytest.mark.parametrize(
    "word, reason",
    [
        ("bazo", "cannot read 'z'"),
        ("bato2", "cannot read '2'"),
        ("ba&to", "cannot read '&'"),
        ("batoि", "cannot read 'ि'"),
        ("1984", "no letter"),
        ("--", "no letter"),
        ("", "no letter"),
        ("ba" * 10**5, "only 100 letters"),
    ],
    ids=lambda value: value[:12],
)
def test_a_word_is_never_guessed_in_part(model, word, reason):
    assert model.guess(["ba", word, "to"]) == [(Pronunciation(("B", "AA")),), (), (Pronunciation(("T", "OW")),)]
    assert reason in model.why_no_guess(word)


def test_the_longest_word_is_guessed_whole(model):
    assert best(model, "ba" * (MAX_LETTERS // 2)).split() == ["B", "AA"] * (MAX_LETTERS // 2)


def test_a_silent_word_gets_no_guess(made_up):
    model = train_g2p(made_up({"ha": "A", "ta": "T A", "o": "O", "oh": "O", "to": "T O"}, 250))
    assert model.guess(["hh"]) == [()]
    assert "silent" in model.why_no_guess("hh")


def test_guesses_are_distinct_ranked_and_the_same_for_any_nbest(model):
    (many,) = model.guess(["cacecoph"], 1000)
    probabilities = [variant.probability for variant in many]
    assert len({variant.phones for variant in many}) == len(many) > 3
    assert probabilities == sorted(probabilities, reverse=True) and probabilities[0] == 1 and probabilities[-1] > 0
    assert model.guess(["cacecoph"], 2) == [many[:2]]
    with pytest.raises(UserError, match="nbest=0"):
        model.guess(["ba"], 0)


def test_renaming_adds_up_the_guesses_that_become_equal(model):
    (apart,) = model.guess(["cê"], 5)
    assert {variant.phones for variant in apart} == {("K", "EY"), ("S", "EY")}
    assert G2P(model.parts.renamed({"S": "K"})).guess(["cê"], 5) == [(Pronunciation(("K", "EY")),)]


def test_batches_and_threads_change_nothing(model, made_up, latin):
    words = list(made_up(latin, 900, seed=1))
    with ThreadPoolExecutor(4) as pool:
        one_by_one = list(pool.map(lambda word: model.guess([word], 3)[0], words))
    assert model.guess(words, 3) == one_by_one


def test_noises_numbers_abbreviations_and_the_order_of_entries_teach_nothing(model, entries):
    others = {"<unk>": "spn", "!SIL": "sil", "[cough]": "K AA F", "++UM++": "AH M", "42": "F AO R", "b2b": "B IY T UW"}
    others |= {"uh": "spn", "st": "S T R IY T", "a" * 500: "AA"}
    more = {word: (Pronunciation(tuple(phones.split())),) for word, phones in others.items()}
    assert train_g2p(more | dict(reversed(entries.items()))).digest == model.digest
    assert model.phones == ("AA", "B", "EH", "EY", "F", "K", "OW", "P", "S", "T")


@pytest.mark.parametrize("count", [0, 1, MIN_WORDS - 1])
def test_too_few_words(entries, count):
    noises = {f"[noise{number}]": (Pronunciation(("spn",)),) for number in range(MIN_WORDS)}
    with pytest.raises(TooFewWords, match=f"it has {count} usable"):
        train_g2p(noises | dict(list(entries.items())[:count]))


def test_a_lexicon_of_single_characters():
    entries = {chr(0x4E00 + number): (Pronunciation((f"p{number % 7}", "a")),) for number in range(MIN_WORDS)}
    assert best(train_g2p(entries), "\u4e03\u4e08") == "p3 a p1 a"


def test_a_saved_model_guesses_the_same(model, entries, tmp_path):
    model.save(tmp_path / "model")
    loaded = G2P.load(tmp_path / "model")
    assert loaded.digest == model.digest != G2P(model.parts.renamed({"B": "b"})).digest
    assert loaded.guess(list(entries), 3) == model.guess(list(entries), 3)


def test_a_file_of_format_1_still_opens():
    assert best(G2P.load(FIXTURE), "phocexa") == "F OW S EH K S AA"


@pytest.mark.parametrize(
    "change, message",
    [
        (lambda data: data[:-9], "is damaged"),
        (lambda data: data[:99] + bytes([data[99] ^ 1]) + data[100:], "is damaged"),
        (lambda data: data.replace(b"g2p 1", b"g2p 2"), "Upgrade gmmhmm"),
        (lambda data: b"bato B AA T OW\n", "gmmhmm g2p train"),
    ],
)
def test_a_file_that_cannot_be_read_says_why(write, change, message):
    with pytest.raises(UserError, match=message):
        G2P.load(write("model", change(FIXTURE.read_bytes())))
