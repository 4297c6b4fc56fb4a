"""The ways to say a number in English."""

import re

from gmmhmm.text.readings.rules import Phrases, distinct, in_turn, interleaved

# 7, 1,250,000, 3.14 and .5; and 12,50,000, as written in India
NUMBER = r"(?:(?:[1-9]\d{0,2}(?:,\d\d)*(?:,\d{3})+(?!\d)|\d+)(?:\.\d+)?|\.\d+)"

_SMALL = (
    "zero one two three four five six seven eight nine ten "  # noqa: SIM905
    "eleven twelve thirteen fourteen fifteen sixteen seventeen eighteen nineteen".split()
)
_TENS = dict(enumerate("twenty thirty forty fifty sixty seventy eighty ninety".split(), start=2))  # noqa: SIM905
_SCALES = {10**12: "trillion", 10**9: "billion", 10**6: "million", 1000: "thousand", 100: "hundred"}
_MOST_DIGITS = 15  # that the scales can name
_IRREGULAR_ORDINALS = {
    "one": "first",
    "two": "second",
    "three": "third",
    "five": "fifth",
    "eight": "eighth",
    "nine": "ninth",
    "twelve": "twelfth",
}
_YEARS = range(1100, 2100)
_ROMAN_VALUES = {"I": 1, "V": 5, "X": 10, "L": 50, "C": 100, "D": 500, "M": 1000}
_ROMAN = re.compile(r"(?=.)M{0,3}(?:CM|CD|D?C{0,3})(?:XC|XL|L?X{0,3})(?:IX|IV|V?I{0,3})")


def number(written: str) -> Phrases:
    """Every reading of a match of NUMBER that is not known to count something: `1984` may be a year or a code."""
    if not written.isdigit():
        return quantity(written)
    if len(written) > _MOST_DIGITS:
        return digits(written)
    if len(written) > 1 and written.startswith("0"):
        return digits(written) + _in_pairs(written) + cardinal(int(written))[:1]
    value = int(written)
    if value in _YEARS:
        return distinct(year(value) + cardinal(value) + digits(written))
    return distinct(cardinal(value) + _in_pairs(written) + digits(written))


def quantity(written: str) -> Phrases:
    """The readings of a match of NUMBER that counts or measures something."""
    whole, _, decimals = written.replace(",", "").partition(".")
    if len(whole) > _MOST_DIGITS:
        return digits(whole + decimals)
    value = int(whole or 0)
    if not decimals:
        return cardinal(value) + (_in_pairs(whole) if len(whole) == 3 else [])
    before = cardinal(value) if value else ["zero", "", "oh", "nought"]
    after = digits(decimals)
    if len(decimals) == 2 and decimals[0] != "0":
        after += cardinal(int(decimals))
    phrases = in_turn(before, ["point"], after)
    if decimals == "5":
        phrases += in_turn(before, ["and a half"]) if value else ["half", "a half"]
    if len(decimals) == 2 and value:  # a price, or a time as the British write it
        phrases += in_turn(before[:1], [two_digits(int(decimals)) if int(decimals) else ""])
    return phrases


def cardinal(value: int) -> Phrases:
    """With and without "and", with "a" for a first "one", and as "twelve hundred"."""
    phrases = [_spelt(value, ""), _spelt(value, "and")]
    hundreds, rest = divmod(value, 100)
    if 10 < hundreds < 100 and hundreds % 10:
        phrases += in_turn([f"{_spelt(hundreds, '')} hundred"], _remainder(rest))
    if value >= 100:
        phrases += ["a" + phrase.removeprefix("one") for phrase in phrases[::-1] if phrase.startswith("one ")]
    return distinct(phrases)


def ordinal(value: int) -> Phrases:
    """`21` gives "twenty first"."""
    phrases = []
    for phrase in cardinal(value):
        *start, last = phrase.split()
        regular = last[:-1] + "ieth" if last.endswith("y") else last + "th"
        phrases.append(" ".join([*start, _IRREGULAR_ORDINALS.get(last, regular)]))
    return phrases + [phrase.removeprefix("one ") for phrase in phrases if phrase.startswith("one ")]


def year(value: int) -> Phrases:
    """`1905` gives "nineteen oh five", and `2005` "two thousand five"."""
    century, rest = divmod(value, 100)
    if century % 10 == 0 and rest < 10:
        return cardinal(value)[:2] + (_in_pairs(str(value)) if rest else [])
    if rest == 0:
        return [f"{_spelt(century, '')} hundred"]
    return _in_pairs(str(value))


def plural(phrase: str) -> str:
    """ "nineteen eighty" gives "nineteen eighties"."""
    if phrase.endswith("y"):
        return phrase[:-1] + "ies"
    return phrase + ("es" if phrase.endswith("x") else "s")


def fraction(numerator: int, denominator: int) -> Phrases:
    """`3/4` gives "three quarters" and "three fourths"."""
    names = {2: ["half"], 4: ["quarter", "fourth"]}.get(denominator) or ordinal(denominator)[-1:]
    if numerator != 1:
        return in_turn(cardinal(numerator)[:2], ["halves"] if denominator == 2 else [name + "s" for name in names])
    article = "an" if names[0].startswith("e") else "a"
    return in_turn(["one", article, ""], names)


def digits(written: str) -> Phrases:
    """One by one, with "zero" or "oh", and with "double" for a pair."""
    plain = " ".join(_SMALL[int(digit)] for digit in written)
    with_oh = plain.replace("zero", "oh")
    if written == "0":
        return [plain, with_oh, "nought"]
    doubled = re.sub(r"\b(\w+) \1\b", r"double \1", with_oh) if len(written) > 2 else with_oh
    return interleaved([plain], [with_oh], [doubled])


def two_digits(value: int) -> str:
    """The minutes of a time or the end of a year: 5 is "oh five"."""
    return _spelt(value, "") if value >= 10 else f"oh {_SMALL[value]}"


def roman(written: str) -> int | None:
    """The value of a Roman numeral in capitals."""
    if not _ROMAN.fullmatch(written):
        return None
    values = [_ROMAN_VALUES[letter] for letter in written]
    return sum(-value if value < following else value for value, following in zip(values, [*values[1:], 0]))


def _in_pairs(written: str) -> Phrases:
    """`747` as "seven forty seven", and `1905` as "nineteen oh five"."""
    if len(written) not in (3, 4):
        return []
    start, rest = divmod(int(written), 100)
    first = two_digits(start) if len(written) == 4 else _SMALL[start]
    if rest == 0:
        return [f"{first} hundred"] if start % 10 else []
    return [f"{first} {two_digits(rest)}"]


def _remainder(rest: int) -> Phrases:
    return [f"and {_spelt(rest, '')}", _spelt(rest, "")] if rest else [""]


def _spelt(value: int, conjunction: str) -> str:
    """`conjunction` stands before the tens and units of each group, as the British "and" does."""
    if value < 20:
        return _SMALL[value]
    if value < 100:
        tens, units = divmod(value, 10)
        return f"{_TENS[tens]} {_SMALL[units]}" if units else _TENS[tens]
    scale = next(scale for scale in _SCALES if scale <= value)
    count, rest = divmod(value, scale)
    words = [_spelt(count, conjunction), _SCALES[scale]]
    if 0 < rest < 100 and conjunction:
        words.append(conjunction)
    if rest:
        words.append(_spelt(rest, conjunction))
    return " ".join(words)
