"""Pronunciations for the words of a language model or grammar that the lexicon lacks."""

import unicodedata
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from gmmhmm.acoustic.model import Model
from gmmhmm.lexicon.guessing import Entries
from gmmhmm.lm.acceptor import Acceptor
from gmmhmm.text.folding import lower, plain

MOST_GUESSED = 20_000  # words; rarer ones would cost more time and graph than they win
_VARIANTS = 2  # of each, since every one is a rival to all other words
_JOINERS = "'-._"


def guesses_for(model: Model, words: Iterable[str]) -> Entries:
    """By each word as it is spelt. Markers such as `<unk>`, `[noise]` and `!SIL` get none."""
    if not model.word_settings.g2p or model.lexicon.graphemes:
        return {}
    guesses = model.pronouncer.guesser.guess(word for word in words if _is_spelling(word))
    return {word: variants[:_VARIANTS] for word, variants in guesses.items()}


def with_guesses(model: Model, acceptor: Acceptor, limit: int | None) -> tuple[Model, Entries]:
    """The model with guesses for up to `limit` of the missing words, those on the most and likeliest arcs first."""
    lexicon = model.lexicon
    labels = 1 + len(acceptor.words)  # epsilon comes first
    arc_counts = np.bincount(acceptor.label, minlength=labels)[1:]
    mass = np.bincount(acceptor.label, weights=np.exp(acceptor.weight), minlength=labels)[1:]
    ranked = (acceptor.words[number] for number in np.lexsort((-mass, -arc_counts)))
    missing = [word for word in ranked if lexicon.lookup(word) is None and _is_spelling(word)]
    guesses = guesses_for(model, missing[:limit])
    if not guesses:
        return model, {}

    # Recognised words are written as the lexicon's keys, so the new ones take the case of the rest.
    letters = "".join(word for word in lexicon.entries if word.isalpha())
    recase = str.upper if letters.isupper() else lower if letters.islower() else str
    entries = {recase(word): variants for word, variants in guesses.items()}
    return replace(model, lexicon=lexicon.with_provisional(entries)), entries


def _is_spelling(word: str) -> bool:
    form = plain(word)
    is_inside_word = all(unicodedata.category(mark)[0] in "LMN" or mark in _JOINERS for mark in form)
    return is_inside_word and form.lstrip("'")[:1].isalpha()
