"""The lexicon of whole-word models."""

from collections.abc import Iterable

from gmmhmm.lexicon.lexicon import Lexicon
from gmmhmm.lexicon.pronunciations import SILENCE, SPOKEN_NOISE, Pronunciation
from gmmhmm.text.bare_words import written_words
from gmmhmm.text.folding import lower


def whole_word_lexicon(texts: Iterable[str]) -> Lexicon:
    """Every word of `texts`, in lower case, pronounced as one unit of the same name."""
    words = sorted({lower(word) for text in texts for word in written_words(text)})
    return Lexicon({word: (Pronunciation(phones=(_unit_name(word),)),) for word in words if " " not in word})


def _unit_name(word: str) -> str:
    # The names of silence and spoken noise are taken, though they are words in some languages.
    return word.upper() if word in (SILENCE, SPOKEN_NOISE) else word
