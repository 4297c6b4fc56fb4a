"""Numbers in other languages than English, by the rules of the Unicode CLDR."""

import re
from functools import cache, lru_cache
from typing import TYPE_CHECKING

from gmmhmm.text.folding import lower, plain
from gmmhmm.text.readings.rules import (
    MAX_WORDS,
    Phrases,
    Surroundings,
    distinct,
    in_turn,
    interleaved,
    with_ascii_digits,
)

if TYPE_CHECKING:
    from unicode_rbnf import RbnfEngine

_SPACES = " \u00a0\u202f\u2009"
_ALPHABETIC = "A-Za-zÀ-ÖØ-ɏͰ-ӿºª"  # the scripts in which a letter beside a digit is part of its word
_GROUPED = re.compile(rf"[1-9]\d{{0,2}}(?:([.,'’٬{_SPACES}])\d{{3}})(?:\1\d{{3}})*")
_DECIMAL = re.compile(r"(?P<whole>.+)[.,٫](?P<decimals>\d+)")
_ORDINAL = re.compile(r"(?P<value>\d{1,6})[-.:]?(?P<ending>[^\W\d]{1,4})")  # 1er, 2º, 3-й
_PARTS = re.compile(r"\d+|[^\W\d]+")
_MOST_DIGITS = 15


@cache
def languages() -> list[str]:
    """The codes of those that have rules."""
    from unicode_rbnf import RbnfEngine

    return [code for code in RbnfEngine.get_supported_languages() if code != "root"]


class CldrNumbers:
    """A `Reader`. It gives every gender and case that the language has, and reads `1.250` in both ways."""

    spaces_thousands = True
    expression = re.compile(
        rf"(?:(?<![\w.,-])[-−])?(?<![\d{_ALPHABETIC}])"
        rf"(?:\d{{1,3}}(?:['’٬{_SPACES}]\d{{3}})+(?!\d)|\d+)(?:[.,:٫]\d+)*(?!\d|[-'’]?[{_ALPHABETIC}])"
    )

    def __init__(self, language: str) -> None:
        self._language = language

    def is_whole(self, expression: str) -> bool:
        return True

    def phrases(self, written: str, context: Surroundings) -> Phrases:
        if context.is_known or not any(map(str.isdecimal, written)) or len(written) > 2 * MAX_WORDS:
            return []
        text = plain(with_ascii_digits(written))
        if text[0] in "-−":
            unsigned = self._unsigned(text[1:], context)
            return interleaved(in_turn(self._minus(), unsigned), unsigned)
        return self._unsigned(text, context)

    def _unsigned(self, text: str, context: Surroundings) -> Phrases:
        if text.isdecimal():
            # German and its neighbours write an ordinal with a full stop.
            ordinals = self._spelt(text, "ordinal") if context.has_full_stop and len(text) <= 3 else []
            return interleaved(self._number(text), ordinals)
        ways = []
        if _GROUPED.fullmatch(text):
            ways.append(self._spelt(re.sub(r"\D", "", text), "cardinal"))
        decimal = _DECIMAL.fullmatch(text)
        if decimal and (decimal["whole"].isdecimal() or _GROUPED.fullmatch(decimal["whole"])):
            whole = self._spelt(re.sub(r"\D", "", decimal["whole"]), "cardinal")[:2]
            decimals = distinct(self._digits(decimal["decimals"]) + self._number(decimal["decimals"])[:1])
            ways.append(in_turn(whole, self._decimal_mark(), decimals))
        if ordinal := _ORDINAL.fullmatch(text):
            ways.append(self._spelt(ordinal["value"], "ordinal"))
        parts = [self._number(part)[:3] if part.isdecimal() else [lower(part)] for part in _PARTS.findall(text)]
        in_parts = in_turn(*parts)
        return interleaved(*ways, in_parts[:1]) if any(ways) else in_parts

    def _number(self, digits: str) -> Phrases:
        if len(digits) > 1 and digits.startswith("0"):
            return distinct(self._digits(digits) + self._spelt(digits, "cardinal")[:1])
        years = self._spelt(digits, "year") if len(digits) == 4 else []
        return interleaved(self._spelt(digits, "cardinal"), years, self._digits(digits) if len(digits) > 2 else [])

    def _digits(self, digits: str) -> Phrases:
        return in_turn(*(self._spelt(digit, "cardinal")[:1] for digit in digits))

    def _spelt(self, digits: str, purpose: str) -> Phrases:
        return list(_spelt(self._language, digits.lstrip("0") or "0", purpose)) if len(digits) <= _MOST_DIGITS else []

    def _minus(self) -> Phrases:
        """What the language says before a negative number: "minus sieben" without "sieben"."""
        return self._added("-7", "", self._spelt("7", "cardinal")[0])

    def _decimal_mark(self) -> Phrases:
        """Likewise "Komma", from "sieben Komma sieben"."""
        seven = self._spelt("7", "cardinal")[0]
        return self._added("7.7", seven, seven)

    def _added(self, example: str, before: str, after: str) -> Phrases:
        phrases = _spelt(self._language, example, "cardinal")[:1]
        return [phrase.removeprefix(before).removesuffix(after).strip() for phrase in phrases] or [""]


@lru_cache(maxsize=10_000)
def _spelt(language: str, number: str, purpose: str) -> tuple[str, ...]:
    """The forms of a cardinal, ordinal or year, the plainest first. Soft hyphens part the words of a compound."""
    from unicode_rbnf import FormatOptions, FormatPurpose
    from unicode_rbnf.engine import RbnfError

    try:
        result = _engine(language).format_number(
            number, FormatPurpose[purpose.upper()], options=FormatOptions.PRESERVE_SOFT_HYPENS
        )
    except (RbnfError, ValueError, RecursionError):  # it has no such rules, or they need what the library lacks
        return ()
    forms = [result.text, *result.text_by_ruleset.values()]
    return tuple(distinct(form.lower() for form in forms if form and not any(map(str.isdecimal, form))))


@cache
def _engine(language: str) -> "RbnfEngine":
    from unicode_rbnf import RbnfEngine

    return RbnfEngine.for_language(language)
