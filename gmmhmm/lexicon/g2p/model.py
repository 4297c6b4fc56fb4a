"""A G2P model, and its guesses."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import chain
from pathlib import Path

import numpy as np

from gmmhmm import atomic, cache
from gmmhmm.errors import UserError
from gmmhmm.lexicon.g2p.alphabet import Alphabet
from gmmhmm.lexicon.g2p.search import best_paths
from gmmhmm.lexicon.g2p.storage import G2PParts, read_parts, reading, serialise_parts
from gmmhmm.lexicon.g2p.trie import STEPS_PER_NAT, link_trie
from gmmhmm.lexicon.pronunciations import Pronunciation
from gmmhmm.lm.vocabulary import FIRST_WORD_ID

MAX_NBEST = 100

_MIN_PATHS = 20
_PATHS_PER_GUESS = 4  # several paths may give the same phones


class G2P:
    """Guesses how words are pronounced. It never changes, so threads may share it."""

    def __init__(self, parts: G2PParts) -> None:
        self.parts = parts
        letters = [graphone.letter for graphone in parts.graphones]
        self.alphabet = Alphabet("".join(dict.fromkeys(letters)), parts.casing)
        letter_ids = [self.alphabet.ids[letter] for letter in letters]
        self._first_token = FIRST_WORD_ID + np.searchsorted(letter_ids, np.arange(len(self.alphabet.letters) + 1))
        self._token_phones = [(), (), *(graphone.phones for graphone in parts.graphones)]  # after <s> and </s>
        self._trie = link_trie(parts.trie, tokens=len(self._token_phones))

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
        return tuple(sorted(set(chain.from_iterable(self._token_phones))))

    @cached_property
    def digest(self) -> str:
        """A cache key that stands for everything in the model."""
        return cache.digest(self.parts.casing, self.parts.graphones, *self.parts.trie)

    def renamed(self, names: Mapping[str, str]) -> "G2P":
        """The model with other names for its phones. Guesses that thereby become equal are merged."""
        graphones = [
            graphone._replace(phones=tuple(names.get(phone, phone) for phone in graphone.phones))
            for graphone in self.parts.graphones
        ]
        return G2P(self.parts._replace(graphones=tuple(graphones)))

    def guess(self, words: Sequence[str], nbest: int = 1) -> list[tuple[Pronunciation, ...]]:
        """Up to `nbest` pronunciations of each word, best first, with probabilities relative to the best.

        A word gets none if it has a character that the model cannot read, no letter, or over 100 of them.
        """
        if not 1 <= nbest <= MAX_NBEST:
            raise UserError(f"nbest={nbest} is out of range: it must be between 1 and {MAX_NBEST}.")
        return [self._guess(word, nbest) for word in words]

    def _guess(self, word: str, nbest: int) -> tuple[Pronunciation, ...]:
        letters = np.array(self.alphabet.encode(word), np.int64)
        if not len(letters):
            return ()
        paths, costs = best_paths(self._trie, self._first_token, letters, max(_MIN_PATHS, _PATHS_PER_GUESS * nbest))
        weights: defaultdict[tuple[str, ...], float] = defaultdict(float)
        for path, cost in zip(paths.tolist(), (costs - costs[0]).tolist()):
            phones = tuple(chain.from_iterable(map(self._token_phones.__getitem__, path)))
            if phones:
                weights[phones] += math.exp(-cost / STEPS_PER_NAT)
        ranked = sorted(weights, key=weights.__getitem__, reverse=True)[:nbest]
        return tuple(Pronunciation(phones, weights[phones] / weights[ranked[0]]) for phones in ranked)
