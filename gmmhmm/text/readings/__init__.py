"""The words that numbers, symbols and abbreviations stand for.

English has its own rules. Other languages have their numbers from the Unicode CLDR.
"""

import re

from gmmhmm.errors import UserError
from gmmhmm.text.readings import cldr
from gmmhmm.text.readings.english import English
from gmmhmm.text.readings.rules import Reader

__all__ = ["checked_language", "is_english", "reader_for"]

_ENGLISH = re.compile(r"en(?:[-_]\w+)?|english", re.IGNORECASE)


def is_english(language: str | None) -> bool:
    """Whether `language` is a name for English, such as `en` or `en-GB`."""
    return language is not None and _ENGLISH.fullmatch(language) is not None


def checked_language(name: str) -> str:
    """The code under which a language's rules are kept: `en-GB` gives `en`, and `de-ch` gives `de_CH`."""
    if is_english(name):
        return "en"
    codes = {code.lower(): code for code in cldr.languages()}
    regional = name.lower().replace("-", "_")
    code = codes.get(regional) or codes.get(regional.partition("_")[0])
    if code is None:
        raise UserError(
            f"language={name} is not a language whose numbers can be read. Leave it out, and write numbers in words. "
            f"Or use one of these codes: {' '.join(sorted(codes.values()))}"
        )
    return code


def reader_for(language: str) -> Reader:
    """The rules of a language. It is a UserError if there are none."""
    code = checked_language(language)
    return English() if code == "en" else cldr.CldrNumbers(code)
