"""Learning a G2P model from a lexicon."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from gmmhmm.errors import UserError
from gmmhmm.lexicon.g2p.alphabet import MAX_LETTERS, Casing, detect_casing, spelling, stray_symbols
from gmmhmm.lexicon.g2p.graphones import AlignedExamples, Example, align_examples
from gmmhmm.lexicon.g2p.model import G2P
from gmmhmm.lexicon.g2p.storage import G2PParts
from gmmhmm.lexicon.g2p.trie import pack_trie
from gmmhmm.lexicon.pronunciations import SILENCE, SPOKEN_NOISE, Pronunciation
from gmmhmm.lm.ngram.estimation import estimate
from gmmhmm.lm.ngram.sentences import Text
from gmmhmm.lm.vocabulary import END_ID, FIRST_WORD_ID, START_ID, Vocabulary

MIN_WORDS = 200
ORDER = 8

_NOT_SPEECH = frozenset({SILENCE, SPOKEN_NOISE})
_MARKER_OPENINGS = ("<", "[", "{", "++")
# A letter may take as many phones as this share of the entries needs. The rest are abbreviations, such as `Mr`.
_SHARE_TO_ALIGN = 0.99
_LEAST_MAX_PHONES = 2
_MOST_MAX_PHONES = 8


class TooFewWords(UserError):
    """The lexicon is too small to learn from."""


def train_g2p(entries: Mapping[str, Sequence[Pronunciation]]) -> G2P:
    """Learn from a lexicon's entries, but for those of noises, numbers, symbols and abbreviations.

    The model depends on the entries alone, and not on their order. Raises TooFewWords.
    """
    casing = detect_casing(entries)
    examples = _examples(entries, casing)
    max_phones = _max_phones(examples)
    examples = [example for example in examples if len(example.phones) <= max_phones * len(example.letters)]
    words = len({example.letters for example in examples})
    if words < MIN_WORDS:
        raise TooFewWords(
            f"The lexicon is too small to learn pronunciations from: it has {words} usable word(s), "
            f"and {MIN_WORDS} are needed. Add the missing words to it, or use a larger one."
        )
    aligned = align_examples(examples, max_phones)
    return G2P(G2PParts(casing, tuple(aligned.graphones), pack_trie(estimate(_as_text(aligned), ORDER))))


def _examples(entries: Mapping[str, Sequence[Pronunciation]], casing: Casing) -> list[Example]:
    """The distinct pronunciations of real words, sorted."""
    spellings = {word: spelling(word, casing) for word in entries if not word.startswith(_MARKER_OPENINGS)}
    spellings = {word: letters for word, letters in spellings.items() if any(map(str.isalpha, letters))}
    strays = stray_symbols(list(spellings.values()))
    examples = {
        Example(letters, tuple(variant.phones))
        for word, letters in spellings.items()
        if len(letters) <= MAX_LETTERS and strays.isdisjoint(letters)
        for variant in entries[word]
        if variant.phones and _NOT_SPEECH.isdisjoint(variant.phones)
    }
    return sorted(examples)


def _max_phones(examples: Sequence[Example]) -> int:
    """The most phones that a letter may stand for: 2 in English, and more where a letter is a syllable."""
    ratios = [len(example.phones) / len(example.letters) for example in examples]
    needed = math.ceil(np.quantile(ratios, _SHARE_TO_ALIGN)) if ratios else 0
    return min(max(needed, _LEAST_MAX_PHONES), _MOST_MAX_PHONES)


def _as_text(aligned: AlignedExamples) -> Text:
    """Each example as a sentence, whose words are graphones."""
    sentences = [
        np.pad(rows + FIRST_WORD_ID, ((0, 0), (1, 1)), constant_values=(START_ID, END_ID)).ravel()
        for rows in aligned.sequences
    ]
    return Text(Vocabulary(map(str, range(len(aligned.graphones)))), np.concatenate(sentences))
