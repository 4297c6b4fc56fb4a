"""Finding `café` under `cafe`, in a lexicon to whose words accents make no difference."""

import re
import unicodedata
from collections.abc import Mapping

# Marks on Latin letters only: in other scripts they make other letters, as in й and が.
_LATIN_ACCENTS = re.compile("(?<=[A-Z])[\u0300-\u036f]+")
_PLAIN_LETTERS = str.maketrans({"Æ": "AE", "Œ": "OE", "Ø": "O", "Ł": "L", "Đ": "D"})

# Loan words give an English lexicon fewer accented words than this share, and French, German or Italian has more.
_NATIVE_SHARE = 0.01
_MANY_WORDS = 10


def without_accents(folded: str) -> str:
    """`NAIVE` for `NAÏVE`. The text must be in upper case, as `fold` leaves it."""
    if folded.isascii():
        return folded
    bare = _LATIN_ACCENTS.sub("", unicodedata.normalize("NFD", folded))
    return unicodedata.normalize("NFC", bare).translate(_PLAIN_LETTERS)


def accented_keys(keys_by_folded_form: Mapping[str, str]) -> dict[str, str] | None:
    """The keys that have accents, by their form without. None if accents are part of the language's spelling."""
    accented = {}
    for form, key in keys_by_folded_form.items():
        if not form.isascii() and (bare := without_accents(form)) != form:
            accented[bare] = key
    are_common = len(accented) > _NATIVE_SHARE * len(keys_by_folded_form)
    tell_words_apart = any(bare in keys_by_folded_form for bare in accented)
    if are_common and (tell_words_apart or len(accented) >= _MANY_WORDS):
        return None
    return accented
