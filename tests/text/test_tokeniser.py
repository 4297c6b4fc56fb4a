import pytest
from hypothesis import given
from hypothesis import strategies as st

from gmmhmm.lexicon.lexicon import Lexicon
from gmmhmm.lexicon.pronunciations import Pronunciation
from gmmhmm.text.bare_words import normalise_words
from gmmhmm.text.tokeniser import Token

WORDS = "HELLO WORLD ONE TWO DON'T CAFÉ X-RAY X RAY 'EM EM MR. C++ C LAUGHTER [NOISE] L' HOMME"
WORDS += " 研究 研究生 生命 US us"
LEXICON = Lexicon(dict.fromkeys(WORDS.split(), (Pronunciation(("a",)),)))


@pytest.mark.parametrize(
    ("text", "written", "words"),
    [
        ("Hello, world!", "Hello world", "HELLO WORLD"),
        ("one,two", "one two", "ONE TWO"),
        ("“don’t”", "don’t", "DON'T"),
        ("cafe\u0301.", "cafe\u0301", "CAFÉ"),
        ("x-ray one-two one—two", "x-ray one two one two", "X-RAY ONE TWO ONE TWO"),
        ("<s> hello\n<sil> -- world</s>", "hello world", "HELLO WORLD"),
        ("\"'em\" 'em' Mr., C++,", "'em em Mr. C++", "'EM EM MR. C++"),
        ("US us Us", "US us Us", "US us us"),
        ("hello(2)", "hello", "HELLO"),
        ("l’homme", "l’ homme", "L' HOMME"),
        ("研究生命。hello", "研究 生命 hello", "研究 生命 HELLO"),
        ("[laughter], [noise]", "[laughter] [noise]", "? [NOISE]"),
        ("Zorg! 3,000.5 zig-zag one-zag", "Zorg 3,000.5 zig-zag one zag", "? ? ? ONE ?"),
    ],
)
def test_tokens(text, written, words):
    tokens = LEXICON.tokenize(text)
    assert [token.written for token in tokens] == written.split()
    assert [token.word or "?" for token in tokens] == words.split()


@pytest.mark.parametrize("marker", ["<eps>", "<sil>"])
@pytest.mark.parametrize(("phone", "is_word"), [("a", True), ("sil", False)])
def test_a_pause_marker_is_a_word_if_the_lexicon_pronounces_it(marker, phone, is_word):
    lexicon = Lexicon({marker: (Pronunciation((phone,)),), "!NULL": (Pronunciation(("a",)),)})
    words = [token.word for token in lexicon.tokenize(f"{marker} !NULL {marker},")]
    assert words == ([marker, "!NULL", marker] if is_word else ["!NULL"])


def test_an_annotation_of_several_words_is_one_noise():
    assert LEXICON.tokenize("[hello world]") == [Token("[hello world]", None, is_noise=True, optional=True)]


@given(st.text(st.characters(exclude_characters="<(")))
def test_no_letter_is_lost(text):
    written = "".join(token.written for token in LEXICON.tokenize(text))
    assert list(filter(str.isalnum, written)) == list(filter(str.isalnum, text))


def test_scoring_ignores_case_punctuation_and_annotations():
    text = "<s> Don’t, well-known [noise] CAFE\u0301 3.5 你好!"
    assert normalise_words(text) == ["don't", "well", "known", "café", "3.5", "你", "好"]


@pytest.mark.parametrize(
    ("text", "letters"),
    [
        ("Ёж, don’t!", ["ё ж", "d o n t"]),
        ("cafe\u0301", ["c a f é"]),
        ("ΦΩΣ İz", ["φ ω σ", "i z"]),
        ("हिंदी", ["ह ि ं द ी"]),
        ("한", ["\u1112 \u1161 \u11ab"]),
        ("你好。", ["你", "好"]),
        ("42 [cough] ok", ["", "", "o k"]),
    ],
)
def test_graphemes_spell_any_script(text, letters):
    lexicon = Lexicon.from_graphemes([text])
    tokens = lexicon.tokenize(text)
    assert [" ".join(lexicon.entries[t.word][0].phones) if t.word else "" for t in tokens] == letters


def test_only_a_grapheme_lexicon_grows_and_only_by_known_letters():
    lexicon = Lexicon.from_graphemes(["cat"])
    assert list(lexicon.extended(["Act, dog"], lexicon.phones).entries) == ["cat", "act"]
    assert list(Lexicon.from_graphemes(["act dog"]).for_phones(lexicon.phones).entries) == ["act"]
    assert LEXICON.extended(["aa"], ["a"]) is LEXICON
