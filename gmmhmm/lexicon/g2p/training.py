"""Learning a G2P model from a lexicon."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from gmmhmm.errors import UserError
from gmmhmm.lexicon.g2p.alphabet import MAX_LETTERS, Casing, detect_casing, spelling, stray_symbols
from gmmhmm.lexicon.g2p.graphones import AlignedExamples, Example, align_examples
from gmmhmm.lexicon.g2p.model import G2P
from gmmhmm.lexicon.g2p.storage import Description, G2PParts, Tries
from gmmhmm.lexicon.g2p.trie import PackedTrie, pack_trie
from gmmhmm.lexicon.g2p.vowels import find_vowels, skeleton_tokens
from gmmhmm.lexicon.pronunciations import SILENCE, SPOKEN_NOISE, Pronunciation
from gmmhmm.lm.ngram import smoothing
from gmmhmm.lm.ngram.counting import count_ngrams
from gmmhmm.lm.ngram.sentences import Text
from gmmhmm.lm.vocabulary import END_ID, FIRST_WORD_ID, START_ID, Vocabulary

REVISION = 1  # raise it when training would give another model, so that cached ones are not used
MIN_WORDS = 200  # with fewer, well over a quarter of the phones guessed for English are wrong

# These were chosen on the development part of scripts/benchmarks/g2p.py.
_ORDER = 8
_DISCOUNT_SCALE = 1.1

_NOT_SPEECH = frozenset({SILENCE, SPOKEN_NOISE})
_MARKER_OPENINGS = ("<", "[", "{", "++")
# A letter may take as many phones as this share of the entries needs. The rest are abbreviations, such as `Mr`.
_SHARE_TO_ALIGN = 0.99
_LEAST_MAX_PHONES = 2
_MOST_MAX_PHONES = 8
_MIN_SHARE_WITH_ONE_STRESS = 0.9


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
    require_words(len({example.letters for example in examples}))
    aligned = align_examples(examples, max_phones)
    description = Description(
        casing=casing,
        graphones=tuple(aligned.graphones),
        vowels=find_vowels(aligned),
        primary_stresses=_primary_stresses(aligned),
    )
    words_by_length = [rows + FIRST_WORD_ID for rows in aligned.sequences]
    tokens = FIRST_WORD_ID + len(aligned.graphones)
    skeleton_token = skeleton_tokens(aligned.graphones, description.vowels)
    tries = Tries(
        forward=estimate_trie(words_by_length, tokens),
        backward=estimate_trie([rows[:, ::-1] for rows in words_by_length], tokens),
        skeleton=estimate_trie([skeleton_token[rows] for rows in words_by_length], skeleton_token.max() + 1),
    )
    return G2P(G2PParts(description, tries))


def require_words(count: int) -> None:
    """Raise TooFewWords unless so many are enough."""
    if count < MIN_WORDS:
        raise TooFewWords(
            f"The lexicon is too small to learn pronunciations from: it has {count} usable word(s), "
            f"and {MIN_WORDS} are needed. Add words to it, or use a larger one."
        )


def estimate_trie(words: Sequence[np.ndarray], tokens: int) -> PackedTrie:
    """A Kneser-Ney model over `tokens` tokens, of which `words` has arrays [words, letters]."""
    sentences = [np.pad(rows, ((0, 0), (1, 1)), constant_values=(START_ID, END_ID)).ravel() for rows in words]
    vocabulary = Vocabulary(map(str, range(FIRST_WORD_ID, tokens)))
    counts = count_ngrams(Text(vocabulary, np.concatenate(sentences).astype(np.int32)), _ORDER)
    model = smoothing.interpolated(vocabulary, counts, smoothing.kneser_ney(counts, _DISCOUNT_SCALE))
    return pack_trie(model, counts)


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


def _primary_stresses(aligned: AlignedExamples) -> tuple[int, ...]:
    """How many each graphone has, as in `AA1` or `ˈa`. None count unless words have one each, so a tone is none."""
    stresses = np.array(
        [sum(phone.endswith("1") or "ˈ" in phone for phone in graphone.phones) for graphone in aligned.graphones]
    )
    per_word = np.concatenate([stresses[rows].sum(axis=1) for rows in aligned.sequences])
    is_stress = np.mean(per_word == 1) >= _MIN_SHARE_WITH_ONE_STRESS
    return tuple((stresses * is_stress).tolist())
