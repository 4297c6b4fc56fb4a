import pickle

import pytest

from gmmhmm.acoustic.model import with_words
from gmmhmm.errors import UserError
from gmmhmm.graph.tokenised import TokenisedTexts
from gmmhmm.lexicon.coverage import Coverage
from gmmhmm.lexicon.lexicon import Lexicon, read_lexicon
from gmmhmm.lexicon.phrase import Phrase
from gmmhmm.lexicon.pronouncer import Pronouncer
from gmmhmm.lexicon.pronunciations import Pronunciation
from gmmhmm.lexicon.settings import WordSettings
from gmmhmm.lexicon.stress import StressLabels
from gmmhmm.lexicon.whole_words import whole_word_lexicon
from tests.lexicon.spelt import spelt_lexicon, spelt_words
from tests.models import monophone_model

DIGITS = """one W AH1 N
two T UW1
three TH R IY1
four F AO1 R
five F AY1 V
twenty T W EH1 N T IY0
twenty T W EH1 N IY0
"""


def pronouncer_of(lexicon, phones=None, **settings):
    return Pronouncer(lexicon, phones or lexicon.phones, WordSettings(**settings))


def terms(pronouncer, text):
    return pronouncer.read([text]).texts[0].terms


@pytest.fixture
def spelt(write):
    return read_lexicon(write("spelt.dict", spelt_lexicon()))


def test_a_missing_word_has_one_guess_for_all_its_cases(spelt):
    pronounced = pronouncer_of(spelt).read(["Mikusa, mikusa <unk>"])
    assert pronounced.texts[0].terms == ["mikusa", "mikusa", None]
    assert pronounced.added["mikusa"][0] == Pronunciation(tuple("MIKUSA"))
    assert terms(pronouncer_of(spelt, g2p=False), "mikusa") == [None]


def test_nothing_is_learnt_until_a_word_needs_it(spelt, tmp_path):
    pronouncer = pronouncer_of(spelt, cache=tmp_path / "cache")
    pronouncer.read([f"{spelt_words()[0]} [noise] 1984"])
    assert not (tmp_path / "cache").exists()
    guessed = pronouncer.read(["mikusa"]).added
    assert any((tmp_path / "cache").iterdir())
    assert pickle.loads(pickle.dumps(pronouncer)).read(["mikusa"]).added == guessed


def test_a_guess_never_has_a_phone_that_the_model_lacks(spelt):
    pronounced = pronouncer_of(spelt, phones=list("AIUMS")).read(["mikusa misusa"])
    assert "misusa" in pronounced.added
    assert not any("K" in variant.phones for variants in pronounced.added.values() for variant in variants)


def test_whole_words_are_not_guessed_from():
    assert terms(pronouncer_of(whole_word_lexicon(spelt_words())), "mikusa") == [None]


def test_a_lone_small_file_says_why_it_guesses_nothing_and_how_to_add_it(write):
    path = write("extra.dict", "zorb Z AO R B\n")
    coverage = Coverage.of(pronouncer_of(read_lexicon(path)), ["the zorb is the best"])
    assert coverage.unknown_words == {"the": 2, "is": 1, "best": 1}
    too_small, advice = coverage.warnings
    assert "too small" in too_small
    assert "lacks 4 of the 5 words" in advice
    assert f"lexicon=[english,{path}]" in advice


def test_numbers_are_english_only_in_an_english_lexicon(write):
    english = read_lexicon(write("en", DIGITS))
    (term,) = terms(pronouncer_of(english), "21")
    assert ("twenty", "one") in getattr(term, "readings", ())
    assert terms(pronouncer_of(english, language="none"), "21") == [None]

    german = read_lexicon(write("de", "zwei ts v aI\none w a n\ntwo t u\n"))
    assert terms(pronouncer_of(german), "2") == [None]
    assert "language=de" in " ".join(Coverage.of(pronouncer_of(german), ["2"]).warnings)
    assert terms(pronouncer_of(german, language="de"), "2") == ["zwei"]


def test_graphemes_spell_the_words_of_a_reading():
    pronounced = pronouncer_of(Lexicon.from_graphemes(["weiz"]), language="de").read(["2"])
    assert pronounced.texts[0].terms == ["zwei"]
    assert pronounced.entries["zwei"][0].phones == tuple("zwei")


def test_optional_words_and_comments_become_phrases(write):
    found = terms(pronouncer_of(read_lexicon(write("en", DIGITS))), "one [door slams] two")
    assert found == ["one", Phrase(((None,),), optional=True), "two"]


def test_phones_in_place_are_fitted_to_the_model_or_refused(write):
    pronounced = pronouncer_of(read_lexicon(write("en", DIGITS))).read(["won{/w ah1 n/}", "two one{/W Q N/}"])
    good, bad = pronounced.texts
    assert pronounced.entries[good.terms[0]] == (Pronunciation(("W", "AH", "N")),)
    assert good.error is None
    assert "one include Q, which the model lacks" in bad.error


def test_a_path_tells_its_reading_and_its_stress(write):
    path = write("en", DIGITS)
    plain = monophone_model(read_lexicon(path))
    numbers = {phone: number for number, phone in enumerate(plain.topology.phones)}

    def spoken(model, text, phones):
        tokenised = TokenisedTexts.of([text], model)
        found = tokenised.spoken(tokenised.transcripts[0].words[0], [numbers[phone] for phone in phones.split()])
        return found.words, " ".join(found.labels)

    stressed = with_words(plain, path, keep_stress=True)
    assert spoken(plain, "21", "T W EH N IY W AH N") == (("twenty", "one"), "T W EH N IY W AH N")
    assert spoken(stressed, "21", "T W EH N IY W AH N") == (("twenty", "one"), "T W EH1 N IY0 W AH1 N")
    assert spoken(stressed, "two{/T UW2/}", "T UW")[1] == "T UW2"
    with pytest.raises(UserError, match="keep_stress=true needs a lexicon"):
        with_words(plain, keep_stress=True)


def test_stress_is_predicted_from_words_with_the_same_vowels_and_ending(write):
    entries = "a B AH0 L UW1 N\nb S AH0 L UW1 N\nc K AH1 K UW0\nd B AH1 K UW0\ne T IY1\n"
    labels = StressLabels([read_lexicon(write("stressed", entries), keep_stress=True)])
    assert labels.predicted(("T", "AH", "L", "UW", "N")) == ("T", "AH0", "L", "UW1", "N")
    assert labels.predicted(("T", "AH", "K", "UW")) == ("T", "AH1", "K", "UW0")
    assert labels.predicted(("IY", "IY", "IY", "S")) == ("IY1", "IY1", "IY1", "S")


@pytest.mark.parametrize("settings", [{"language": "xx"}, {"language": 3}, {"g2p": "no"}])
def test_a_wrong_setting_is_named(settings):
    with pytest.raises(UserError, match=next(iter(settings))):
        WordSettings.checked(**settings)
