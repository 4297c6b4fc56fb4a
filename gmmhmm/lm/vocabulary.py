"""Words and their integer IDs."""

from collections.abc import Iterable

import numpy as np

from gmmhmm.lazy import cached_property
from gmmhmm.text.folding import SpellingTable

START = "<s>"
END = "</s>"
UNKNOWN = "<unk>"
RESERVED = (START, END, UNKNOWN)

START_ID = 0
END_ID = 1
FIRST_WORD_ID = 2
NO_WORD = -1  # pads a short history, and stands for a word that the vocabulary lacks


def canonical(word: str) -> str:
    """A reserved word in lower case, and any other as it is. Toolkits differ in the case of the reserved ones."""
    if word[:1] == "<" and word.lower() in RESERVED:
        return word.lower()
    return word


def labels_of(ids: np.ndarray) -> np.ndarray:
    """The label of each ID in an acceptor over `Vocabulary.words`: `</s>` is epsilon, and the first word is 1."""
    return ids - END_ID


class Vocabulary:
    """`<s>`, `</s>`, then the distinct given words in order.

    Attributes:
        tokens: The spelling of each ID.
        ids: The ID of each spelling.
        unknown: The ID of `<unk>`, or NO_WORD if it is not among the words.
    """

    def __init__(self, words: Iterable[str]) -> None:
        self.tokens = tuple(dict.fromkeys([START, END, *words]))
        self.ids = {token: index for index, token in enumerate(self.tokens)}
        self.unknown = self.ids.get(UNKNOWN, NO_WORD)

    def __len__(self) -> int:
        return len(self.tokens)

    def __getstate__(self) -> dict[str, object]:
        # A table of folded forms is right only for the release that made it.
        return {"tokens": self.tokens, "ids": self.ids, "unknown": self.unknown}

    @property
    def words(self) -> tuple[str, ...]:
        """The tokens other than `<s>` and `</s>`."""
        return self.tokens[FIRST_WORD_ID:]

    def find(self, word: str) -> int:
        """The ID of `word` as written, else in any spelling that a lexicon would accept, else NO_WORD."""
        index = self.ids.get(word)
        if index is not None:
            return index
        return self._ids_by_spelling.get(word, NO_WORD)

    # Not to be named `_folded_ids`: under that name, pickles may hold a table made by other rules.
    @cached_property
    def _ids_by_spelling(self) -> SpellingTable[int]:
        return SpellingTable(reversed(self.ids.items()))  # so that the first of several spellings wins
