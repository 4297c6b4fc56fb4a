"""Pronunciations for the words that a lexicon lacks, in the phones of a model."""

import threading
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gmmhmm.lazy import cached_property
from gmmhmm.lexicon.lexicon import Lexicon
from gmmhmm.lexicon.pronunciations import SILENCE, SPOKEN_NOISE, Pronunciation

if TYPE_CHECKING:
    from gmmhmm.lexicon.g2p.model import G2P

Entries = Mapping[str, tuple[Pronunciation, ...]]

GUESSES_VERSION = 1  # part of the key of a cached graph: raise it when the same lexicon would give other guesses

NBEST = 3  # more guesses, or less likely ones, are chosen wrongly more often than rightly
MIN_PROBABILITY = 0.01  # of a guess, relative to the word's best
_DECIMALS = 4  # so that a guess that was written to a file and read back is the same


class Guesser:
    """It gets its G2P model when first needed, and guesses each word once. Threads may share it.

    Attributes:
        refusal: Why no word can be guessed, once that has been found.
    """

    def __init__(self, lexicon: Lexicon, phones: Sequence[str], cache: Path | None) -> None:
        self.refusal: str | None = None
        self._lexicon = lexicon
        self._phones = phones
        self._cache = cache
        self._guesses: dict[str, tuple[Pronunciation, ...]] = {}
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Guesser, (self._lexicon, self._phones, self._cache)

    def guess(self, words: Iterable[str]) -> Entries:
        """The best few pronunciations of those words that can be guessed."""
        spellings = [word for word in dict.fromkeys(words) if any(map(str.isalpha, word))]
        if not spellings:
            return {}
        with self._lock:
            new = [word for word in spellings if word not in self._guesses]
            if new and self._model:
                self._guesses.update(zip(new, map(self._usable, self._model.guess(new, NBEST))))
        return {word: variants for word in spellings if (variants := self._guesses.get(word))}

    @cached_property
    def _model(self) -> "G2P | None":
        # Only now, since most runs never need its kernels.
        from gmmhmm.lexicon.g2p.choice import g2p_for
        from gmmhmm.lexicon.g2p.training import TooFewWords

        if self._lexicon.has_whole_words:
            return None
        try:
            return g2p_for(self._lexicon.base or self._lexicon, self._cache)
        except TooFewWords as error:
            self.refusal = str(error)
            return None

    def _usable(self, variants: Sequence[Pronunciation]) -> tuple[Pronunciation, ...]:
        """Those that the model can say, and that are not far behind the best of those."""
        speech = set(self._phones) - {SILENCE, SPOKEN_NOISE}
        usable = [variant for variant in variants if speech.issuperset(variant.phones)]
        return tuple(
            Pronunciation(variant.phones, round(share, _DECIMALS))
            for variant in usable
            if (share := variant.probability / usable[0].probability) >= MIN_PROBABILITY
        )
