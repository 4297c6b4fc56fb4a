"""A G2P model, and its guesses."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import chain, pairwise
from pathlib import Path

import numpy as np

from gmmhmm import atomic, cache
from gmmhmm.errors import UserError
from gmmhmm.kernels.ragged import runs_of
from gmmhmm.lazy import cached_property
from gmmhmm.lexicon.g2p.alphabet import MAX_LETTERS, Alphabet
from gmmhmm.lexicon.g2p.search import Paths, best_paths, path_costs
from gmmhmm.lexicon.g2p.storage import G2PParts, read_parts, reading, serialise_parts
from gmmhmm.lexicon.g2p.trie import STEPS_PER_NAT, link_trie
from gmmhmm.lexicon.g2p.vowels import skeleton_tokens
from gmmhmm.lexicon.pronunciations import Pronunciation
from gmmhmm.lm.vocabulary import FIRST_WORD_ID

# So many are ranked whatever `nbest` is, which keeps a word's best guess the same. Several may have the same phones.
PATHS_PER_WORD = 40

# These were chosen on the development part of scripts/benchmarks/g2p.py.
_FORWARD_WEIGHT = 0.5
_BACKWARD_WEIGHT = 0.5
_SKELETON_WEIGHT = 0.25
_STRESS_PENALTY = 2.5  # in nats, for a path that has not exactly one primary stress

_WORDS_AT_ONCE = 256


class G2P:
    """Guesses how words are pronounced. It never changes, so threads may share it."""

    def __init__(self, parts: G2PParts) -> None:
        self.parts = parts
        description = parts.description
        letters = [graphone.letter for graphone in description.graphones]
        self.alphabet = Alphabet("".join(dict.fromkeys(letters)), description.casing)
        letter_ids = [self.alphabet.ids[letter] for letter in letters]
        self._first_token = FIRST_WORD_ID + np.searchsorted(letter_ids, np.arange(len(self.alphabet.letters) + 1))

        # By token, of which the first two are <s> and </s>.
        self._phones = [(), (), *(graphone.phones for graphone in description.graphones)]
        self._phone_text = ["".join(f"{phone} " for phone in phones) for phones in self._phones]
        self._stresses = np.array([0, 0, *description.primary_stresses])
        self._skeleton_token = skeleton_tokens(description.graphones, description.vowels)

        self._forward = link_trie(parts.tries.forward, tokens=len(self._phones))
        self._backward = link_trie(parts.tries.backward, tokens=len(self._phones))
        self._skeleton = link_trie(parts.tries.skeleton, tokens=self._skeleton_token.max() + 1)

    @classmethod
    def load(cls, path: str | Path) -> "G2P":
        """Raises UserError if the file is missing, damaged, of another kind or of a newer format."""
        with reading(path):
            return cls(read_parts(Path(path)))

    def save(self, path: str | Path) -> None:
        """Write the file whole or not at all."""
        atomic.write_bytes(Path(path), serialise_parts(self.parts))

    @cached_property
    def phones(self) -> tuple[str, ...]:
        """Every phone that a guess may hold, sorted."""
        return tuple(sorted(set(chain.from_iterable(self._phones))))

    @cached_property
    def digest(self) -> str:
        """A cache key that stands for everything in the model."""
        return cache.digest(self.parts.description, *chain.from_iterable(self.parts.tries))

    def guess(self, words: Sequence[str], nbest: int = 1) -> list[tuple[Pronunciation, ...]]:
        """Up to `nbest` pronunciations of each word, best first, with probabilities relative to the best.

        Where a word gets none, `why_no_guess` tells why.
        """
        check_nbest(nbest)
        spelt = [self.alphabet.encode(word) for word in words]
        by_length = defaultdict(list)
        for index, letters in enumerate(spelt):
            if letters:
                by_length[len(letters)].append(index)
        guesses: list[tuple[Pronunciation, ...]] = [()] * len(spelt)
        for indices in by_length.values():
            for start in range(0, len(indices), _WORDS_AT_ONCE):
                batch = indices[start : start + _WORDS_AT_ONCE]
                for index, variants in zip(batch, self._guess_batch(np.array([spelt[each] for each in batch]), nbest)):
                    guesses[index] = variants
        return guesses

    def why_no_guess(self, word: str) -> str:
        """A clause for a message, about a word that got no guess."""
        if not any(map(str.isalpha, word)):
            return "there is no letter"
        if unknown := self.alphabet.unknown_in(word):
            return f"the model cannot read {unknown[0]!r}"
        if not self.alphabet.encode(word):
            return f"a word may have only {MAX_LETTERS} letters"
        return "the model takes every letter for silent"

    def _guess_batch(self, words: np.ndarray, nbest: int) -> list[tuple[Pronunciation, ...]]:
        """`words` is [words, letters]."""
        paths = best_paths(self._forward, self._first_token, words, PATHS_PER_WORD)
        nats = self._rescore(paths)
        edges = runs_of(paths.word)
        probabilities = np.exp(np.minimum.reduceat(nats, edges[:-1])[paths.word] - nats).tolist()
        texts = ["".join(map(self._phone_text.__getitem__, tokens)) for tokens in paths.tokens.tolist()]
        return [_likeliest(texts[start:stop], probabilities[start:stop], nbest) for start, stop in pairwise(edges)]

    def _rescore(self, paths: Paths) -> np.ndarray:
        """The cost of each path by all that the model knows, in nats."""
        backward = path_costs(self._backward, np.ascontiguousarray(paths.tokens[:, ::-1]))
        skeleton = path_costs(self._skeleton, np.ascontiguousarray(self._skeleton_token[paths.tokens]))
        steps = _FORWARD_WEIGHT * paths.cost + _BACKWARD_WEIGHT * backward + _SKELETON_WEIGHT * skeleton
        return steps / STEPS_PER_NAT + _STRESS_PENALTY * (self._stresses[paths.tokens].sum(axis=1) != 1)


def check_nbest(nbest: int) -> None:
    """Raise a UserError unless it asks for something."""
    if nbest < 1:
        raise UserError(f"nbest={nbest} would give no guess. Give 1 or more.")


def _likeliest(phone_texts: list[str], probabilities: list[float], nbest: int) -> tuple[Pronunciation, ...]:
    """The best pronunciations among one word's paths. Paths with the same phones add up."""
    sums: defaultdict[str, float] = defaultdict(float)
    for text, probability in zip(phone_texts, probabilities):
        if text and probability:
            sums[text] += probability
    ranked = sorted(sums, key=sums.__getitem__, reverse=True)[:nbest]
    return tuple(Pronunciation(tuple(text.split()), sums[text] / sums[ranked[0]]) for text in ranked)
