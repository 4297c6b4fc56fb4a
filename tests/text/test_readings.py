import itertools
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st
from unicode_rbnf import FormatPurpose, RbnfEngine

from gmmhmm.errors import UserError
from gmmhmm.lexicon.lexicon import english_lexicon
from gmmhmm.text.readings import checked_language, cldr, english_names
from gmmhmm.text.readings import english as english_rules
from gmmhmm.text.readings.rules import MAX_READINGS, MAX_WORDS, Surroundings
from gmmhmm.text.tokeniser import tokenize


def english(text):
    return tokenize(text, english_lexicon().lookup, language="en")


def said(token):
    return [" ".join(reading) for reading in token.readings]


@pytest.mark.parametrize(
    ("written", "readings"),
    [
        ("1984", "nineteen eighty four|one thousand nine hundred and eighty four|one nine eight four"),
        ("1905", "nineteen oh five|nineteen hundred and five"),
        ("2005", "two thousand five|two thousand and five|twenty oh five"),
        ("120", "one hundred twenty|a hundred and twenty|one twenty"),
        ("1,200", "one thousand two hundred|twelve hundred"),
        ("007", "zero zero seven|double oh seven"),
        ("３", "three"),
        ("22nd", "twenty second"),
        ("100th", "one hundredth|hundredth"),
        ("1980s", "nineteen eighties"),
        ("'60s", "sixties"),
        ("0.05", "zero point zero five|point oh five"),
        ("2.5", "two point five|two and a half"),
        ("-4", "minus four|negative four|four"),
        ("3/4", "three quarters|three fourths|three over four"),
        ("1½", "one and one half|one and a half"),
        ("1914–18", "nineteen fourteen to eighteen"),
        ("$250,000", "two hundred fifty thousand dollars|two hundred and fifty thousand dollars"),
        ("$3.50", "three dollars and fifty cents|three fifty"),
        ("£0.99", "ninety nine pence"),
        ("$1", "one dollar|a dollar"),
        ("€5m", "five million euros"),
        ("$5-10", "five to ten dollars"),
        ("5-10%", "five to ten percent"),
        ("10:30", "ten thirty|half past ten"),
        ("12:45", "twelve forty five|a quarter to one"),
        ("17:00", "seventeen|five o'clock|seventeen hundred"),
        ("9:05pm", "nine oh five p m|five past nine p m"),
        ("2020-12-25", "december twenty fifth twenty twenty|the twenty fifth of december twenty twenty"),
        ("20°C", "twenty degrees celsius|twenty degrees"),
        ("5km", "five kilometers|five k m"),
        ("B12", "b twelve"),
        ("COVID-19", "covid nineteen"),
        ("mp3", "m p three"),
        ("Q&A", "q and a."),
        ("ann@example.org", "ann at example dot org"),
        ("J.R.R", "j r r"),
        ("US", "u s"),
        ("XQZs", "x q z's"),
        ("Dr.", "doctor|drive"),
        ("St", "saint|street"),
        ("&", "and"),
        ("%", "percent"),
        ("+", "plus"),
        ("=", "equals"),
        ("$", "dollars"),
        ("@", "at"),
        ("#", "number|hashtag"),
    ],
)
def test_one_written_word_has_its_readings_with_the_likeliest_first(written, readings):
    _, token, _ = english(f"it “{written}”, so")
    assert token.written == written
    expected = readings.split("|")
    assert said(token)[0] == expected[0] and set(expected) <= set(said(token))


@pytest.mark.parametrize(
    ("text", "readings"),
    [
        ("$1.5 million", ["one point five", "million dollars"]),
        ("May 5", [None, "the fifth"]),
        ("5 May", ["the fifth of", None]),
        ("No. 5", ["number", "five"]),
        ("Gen. Lee", ["general", None]),
        ("Henry VIII", [None, "the eighth"]),
        ("call 555-0123", [None, "five five five oh one two three"]),
        ("2 1/2 lbs", ["two", "and a half", "pounds"]),
    ],
)
def test_neighbours_bear_on_a_reading(text, readings):
    for token, reading in zip(english(text), readings, strict=True):
        assert reading in said(token) if reading else not token.readings


@pytest.mark.parametrize("text", ["No, I sat in the sun. Then I may mix it", "TELL US WHO DID IT", "a million. NEVER"])
def test_ordinary_words_have_no_readings(text):
    assert all(token.word and not token.readings and not token.optional for token in english(text))


def test_an_entry_for_a_number_settles_it_and_a_sign_is_not_trimmed_to_find_one():
    five, money = tokenize("5, $5", {"5": "5"}.get, language="en")
    assert (five.word, five.readings) == ("5", ())
    assert (money.written, money.word, said(money)[0]) == ("$5", None, "five dollars")


def test_english_cardinals_and_ordinals_agree_with_the_cldr():
    engine = RbnfEngine.for_language("en")
    generator = random.Random(0)
    for value in [*range(1, 130), *(generator.randrange(1, 10 ** generator.randint(3, 12)) for _ in range(200))]:
        for ending, purpose in (("", FormatPurpose.CARDINAL), ("th", FormatPurpose.ORDINAL)):
            (token,) = english(f"{value}{ending}")
            assert engine.format_number(value, purpose).text.replace("-", " ") in said(token)


@pytest.mark.parametrize("language", ["en", "de", "zh"])
@given(text=st.text("0123456789$£%&+-–/.,:'°½²٣ aAkmst", max_size=60))
def test_readings_are_bounded_and_hold_only_words(language, text):
    for token in tokenize(text, lambda _: None, language=language):
        assert len(token.readings) <= MAX_READINGS
        assert all(0 < len(reading) <= MAX_WORDS for reading in token.readings)
        assert not any(mark.isdecimal() for reading in said(token) for mark in reading)


@pytest.mark.parametrize("language", ["en", "fr"])
@pytest.mark.parametrize("written", ["9" * 5000, "1,2" * 200, "$" + "9" * 90, "a1" * 45])
def test_an_enormous_token_is_one_unknown_word(language, written):
    token = tokenize(written, lambda _: None, language=language)[-1]
    assert token.is_unknown and written.endswith(token.written)


@pytest.mark.parametrize(
    ("language", "written", "readings"),
    [
        ("de", "1984", "neunzehnhundertvierundachtzig|eintausendneunhundertvierundachtzig"),
        ("de", "1", "eins|ein|eine|einen"),
        ("de", "3,5", "drei komma fünf"),
        ("de", "1.250", "eintausendzweihundertfünfzig|eins komma zwei fünf null"),
        ("de", "-7", "minus sieben"),
        ("fr", "21", "vingt et un|vingt et une"),
        ("fr", "1er", "premier"),
        ("fr", "250 000", "deux cent cinquante mille"),
        ("es-MX", "200", "doscientos|doscientas"),
        ("ar", "٣", "ثلاثة"),
    ],
)
def test_other_languages_have_their_own_numbers(language, written, readings):
    (token,) = tokenize(written, lambda _: None, language=language)
    assert token.written == written and set(readings.split("|")) <= set(said(token))


@pytest.mark.parametrize(
    ("language", "text", "words", "reading"),
    [
        ("de", "am 3. Mai", "dritten", "dritten"),
        ("de", "um 84", "vier und achtzig", None),
        ("zh", "有25", "有 二 十五", "二 十五"),
    ],
)
def test_a_reading_is_cut_into_the_words_that_the_lexicon_has(language, text, words, reading):
    tokens = tokenize(text, {word: word for word in words.split()}.get, language=language)
    assert (reading or words) in said(tokens[1])


def test_every_language_reads_a_number_and_fails_on_none():
    for language in cldr.languages():
        tokens = tokenize("7 -12,5 1984 3. 2a 100000000000000", lambda _: None, language=language)
        assert tokens[0].readings, language


@pytest.mark.parametrize("language", [None, "de"])
def test_nothing_is_read_in_english_for_another_language(language):
    tokens = tokenize("Dr. FBI & 5 %", lambda _: None, language=language)
    assert [said(token)[:1] for token in tokens] == [[], [], [], ["fünf"] if language else [], []]
    assert [token.is_comment for token in tokens] == [False, False, True, False, True]


def test_languages_are_named_by_their_codes():
    assert [checked_language(name) for name in ("English", "en-GB", "DE", "de-ch")] == ["en", "en", "de", "de_CH"]
    with pytest.raises(UserError, match=r"language=klingon .* de .* fr "):
        checked_language("klingon")


def test_the_short_cut_for_ordinary_words_skips_no_reading(monkeypatch):
    tables = (english_names.UNITS, english_names.NUMBERING, english_names.SCALE_WORDS, english_names.ABBREVIATIONS)
    words = {*itertools.chain(*tables, english_names.DOTTED_ABBREVIATIONS), "am", "i", "xiv", "mix", "fbi", "word"}
    spellings = [form + stop for word in words for form in (word, word.title(), word.upper()) for stop in ("", ".")]
    contexts = [
        Surroundings(english_lexicon().lookup, previous, following, True, has_full_stop, case_matters)
        for previous, following in [("", ""), ("5", ""), ("$2k", ""), ("Henry", "12")]
        for has_full_stop, case_matters in itertools.product((False, True), repeat=2)
    ]
    cases = list(itertools.product(spellings, contexts))
    quick = [english_rules._word_phrases(*case) for case in cases]
    monkeypatch.setattr(english_rules, "_is_ordinary", lambda *_: False)
    assert quick == [english_rules._word_phrases(*case) for case in cases]
