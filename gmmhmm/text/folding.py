"""Which spellings are one word. Lexicons and language models both go by this.

Each function unites all that the one before it does, and more:

    plain       don’t, don't    ｆｕｌｌ, full    a word with and without a soft hyphen
    lower       Word, word      İz, iz
    caseless    Maße, MASSE     οδος, οδοσ
    fold        ılık, ILIK
"""

import unicodedata
from collections.abc import Iterable
from typing import Generic, TypeVar

from gmmhmm.lazy import cached_property

APOSTROPHES = "'’‘ʼ`´′＇"
HYPHENS = "-‐‑"
# Soft hyphens, joiners and direction marks change how a word is drawn, not which word it is.
INVISIBLE = "\u00ad\u200c\u200d\u200e\u200f\u2060"

_PLAIN_FORMS = {
    **dict.fromkeys(map(ord, APOSTROPHES), "'"),
    **dict.fromkeys(map(ord, HYPHENS), "-"),
    **dict.fromkeys(map(ord, INVISIBLE), ""),
}

_Value = TypeVar("_Value")


def composed(text: str) -> str:
    """`text` with each letter and its accents as one character (NFC). It looks as it did."""
    return unicodedata.normalize("NFC", text)


def plain(text: str) -> str:
    """`text` in one normal form (NFKC), with one kind of apostrophe and hyphen, and no invisible marks."""
    if text.isascii() and "`" not in text:
        return text
    return unicodedata.normalize("NFKC", text.translate(_PLAIN_FORMS))


def lower(text: str) -> str:
    """`plain(text)` in lower case."""
    # Lowering the Turkish İ leaves a combining dot behind.
    return plain(text).lower().replace("i\u0307", "i")


def caseless(text: str) -> str:
    """A key for merging spellings. It is as `fold`, but keeps ı from i: `sınır` and `sinir` are two words."""
    if text.isascii() and "`" not in text:
        return text.lower()
    return composed(lower(text).casefold())


def fold(text: str) -> str:
    """A key that is equal for all ways to write a word. Going by upper case unites ß with ss, and ı with i."""
    if text.isascii() and "`" not in text:
        return text.upper()
    return composed(lower(text).upper())


class SpellingTable(Generic[_Value]):
    """Values by word, found under any spelling that has the same `fold`.

    A word with the same `caseless` form is preferred. Among equals the last entry wins, as in a dict.
    """

    def __init__(self, entries: Iterable[tuple[str, _Value]]) -> None:
        self._entries = dict(entries)
        self._by_caseless_form = {caseless(word): value for word, value in self._entries.items()}

    def get(self, word: str, default: _Value) -> _Value:
        """The value of `word` in its nearest spelling, or else `default`."""
        key = caseless(word)
        if key in self._by_caseless_form:
            return self._by_caseless_form[key]
        return self._by_folded_form.get(fold(word), default)

    @cached_property
    def _by_folded_form(self) -> dict[str, _Value]:
        return {fold(word): value for word, value in self._entries.items()}
