import pytest

from gmmhmm.text.punctuation import split_at_punctuation, trim, without_punctuation


def test_trimming_keeps_what_is_inside_a_word():
    assert trim("(don't!)") == ("(", "don't", "!)")
    assert trim("--").word == ""


def test_splitting_keeps_joiners_and_numbers():
    assert split_at_punctuation("x-ray,3,000.5+b", joiners="-") == ["x-ray", "3,000.5", "b"]


@pytest.mark.parametrize(
    ("token", "words"),
    [
        ("“Well-known,”", "Well known"),
        ("'tis", "tis"),
        ("‘dogs’", "dogs"),
        ("don’t", "don't"),
        ("[noise]", "[noise]"),
        ("<unk>", "<unk>"),
        ("[noise],", "noise"),
        ("C++,", "C++"),
        ("$3.50", "$3 50"),
        ("...", ""),
        ("他说‘你好’", "他说 你好"),
        ("łééchąąʼ,", "łééchąąʼ"),
    ],
)
def test_the_words_that_a_language_model_counts(token, words):
    assert without_punctuation(token) == words.split()


@pytest.mark.parametrize("mark", "'’‘`´′＇")
def test_every_apostrophe_stays_inside_a_word_and_goes_from_its_ends(mark):
    assert without_punctuation(f"{mark}don{mark}t{mark}") == ["don't"]


def test_an_invisible_mark_is_no_word():
    assert without_punctuation("hello.\u200e") == ["hello"]
