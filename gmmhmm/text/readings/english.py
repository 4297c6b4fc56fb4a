"""What English tokens stand for: numbers and symbols, mixtures such as `B12`, initialisms and abbreviations."""

import re
import unicodedata

from gmmhmm.text.folding import APOSTROPHES, HYPHENS, lower
from gmmhmm.text.readings import english_names as names
from gmmhmm.text.readings import english_numbers as numbers
from gmmhmm.text.readings.english_forms import currency_after_scale, form_phrases
from gmmhmm.text.readings.english_numbers import NUMBER
from gmmhmm.text.readings.rules import Phrases, Surroundings, distinct, in_turn, interleaved, with_ascii_digits
from gmmhmm.text.writing_systems import UNSPACED

_SYMBOLS = re.escape("".join(names.SYMBOLS))
_SIGNS = "".join(names.CURRENCIES)
_RUN = rf"(?:[^\W_{UNSPACED}]|[\u0300-\u036f{_SYMBOLS}])+"
_JOINER = rf"[{re.escape(HYPHENS + APOSTROPHES)}–/⁄.]|(?<=\d)[,:](?=\d)|(?<=[{_SIGNS}])(?=\.)"
_LEAD = rf"(?<![\w.-])(?:[-–](?=[{_SIGNS}]?\.?\d)\.?|\.(?=\d)|['’](?=\d\ds?\b(?!['’])))"  # -5, .5, '80s
_TO_READ = re.compile(
    rf"[\d¼-¾⅐-⅞²³{_SYMBOLS}]"
    r"|^(?:[^\W\d]\.)+[^\W\d](?:['’]s)?$"  # U.S.A
    r"|^Ph\.D$|^www\.|\w\.(?:com|org|net|edu|gov|io|co\.uk)\b"
)
_VULGAR_FRACTION = re.compile(r"(\d?)([¼-¾⅐-⅞])")
_POWERS = {"²": " squared", "³": " cubed"}
_ORDINARY_MARKS = str.maketrans({"–": "-", "⁄": "/", **_POWERS})
_PARTS = re.compile(
    rf"\d\d?:\d\d(?!\d)|[{_SIGNS}]{NUMBER}|\d+(?:st|nd|rd|th|'?s)(?![a-z])|(?<![\w.]){NUMBER}(?!\.\d)|\d+(?:\.\d+(?!\.?\d))?"
    r"|[^\W\d]+(?:'[^\W\d]+)?|\S"
)
_INITIALISM = re.compile(r"(?P<letters>[A-Za-z]{2,8}?)(?P<ending>['’]s|(?<=[A-Z])s)?")
_VOWEL = re.compile("[aeiouy]", re.IGNORECASE)

_SPECIAL_WORDS = frozenset({*names.SCALE_WORDS, *names.NUMBERING, *names.DOTTED_ABBREVIATIONS, *names.ABBREVIATIONS})

_LONGEST_TOKEN = 100  # characters
_MOST_LETTERS_IN_CODE = 3  # a short run of letters is as likely to be spelt out as said
_MOST_LETTERS_IN_KNOWN_INITIALISM = 4  # longer words are in capitals for emphasis
_MAY_BE_SILENT = "+=@#~"  # at the edge of a word, where conversation analysts put them


class English:
    """A `Reader`."""

    spaces_thousands = False
    expression = re.compile(rf"(?:{_LEAD})?{_RUN}(?:(?:{_JOINER}){_RUN})*")

    def is_whole(self, expression: str) -> bool:
        return _TO_READ.search(expression) is not None

    def phrases(self, written: str, context: Surroundings) -> Phrases:
        """An entry in the lexicon settles how a number or a symbol is read, but not how letters are."""
        if len(written) > _LONGEST_TOKEN:
            return []
        if written.isalpha() or not self.is_whole(written):
            return _word_phrases(written, context)
        abbreviated = names.ABBREVIATIONS.get(written.lower().rstrip("."), [])
        if context.is_known:
            return abbreviated
        text = _normalised(written)
        return abbreviated + (form_phrases(text, context) or _in_parts(text, context))


def _normalised(written: str) -> str:
    """In lower case, with ordinary digits and marks, and `1½` as `1-1/2`."""

    def spelt_fraction(match: re.Match[str]) -> str:
        fraction = unicodedata.normalize("NFKC", match[2])
        return f"{match[1]}-{fraction}" if match[1] else fraction

    text = _VULGAR_FRACTION.sub(spelt_fraction, with_ascii_digits(written))
    return lower(text.translate(_ORDINARY_MARKS))


def _in_parts(text: str, context: Surroundings) -> Phrases:
    """A mixture is read part by part: `covid-19` as `covid`, `-` and `19`."""
    parts = _PARTS.findall(text)
    if all(len(part) == 1 and (part.isalpha() or part == ".") for part in parts):
        return [_letters(text.replace(".", ""))]
    alternatives = []
    for index, part in enumerate(parts):
        previous = parts[index - 1] if index else ""
        following = parts[index + 1] if index + 1 < len(parts) else ""
        alternatives.append(_part_phrases(part, context._replace(previous=previous, following=following)))
    return in_turn(*alternatives)


def _part_phrases(part: str, context: Surroundings) -> Phrases:
    if part in names.SYMBOLS:
        is_at_edge = bool(context.previous) != bool(context.following)
        return names.SYMBOLS[part] + ([""] if is_at_edge and part in _MAY_BE_SILENT else [])
    if any(map(str.isdigit, part)):
        return form_phrases(part, context)
    if part[0].isalpha():
        return _letter_run_phrases(part, context)
    if part == "-" and any(map(str.isdigit, context.following)):
        if not context.previous:
            return ["minus", "negative", ""]
        if context.previous[-1] in "%°0123456789" or context.previous in ("am", "pm"):
            return ["to", ""]
        return ["", "dash"]
    return names.JOINERS.get(part, [""])


def _letter_run_phrases(run: str, context: Surroundings) -> Phrases:
    """The letters within a mixture: a unit, a word, or letters to be spelt."""
    units = []
    if context.previous[-1:].isdigit() or context.previous == "/":
        units = names.UNITS.get(run, [])
    elif context.previous == "°":
        units = [*names.TEMPERATURE_SCALES.get(run, []), ""]
    if not (run.isascii() and run.isalpha()):
        return [run]
    if len(run) == 1 or not _VOWEL.search(run):
        return [*units, _letters(run)]
    if len(run) <= _MOST_LETTERS_IN_CODE:
        return units + ([run, _letters(run)] if context.lookup(run) else [_letters(run), run])
    return [*units, run]


def _word_phrases(written: str, context: Surroundings) -> Phrases:
    """What a word of letters may stand for, besides itself."""
    key = written.lower().removesuffix(".")
    if _is_ordinary(written, key, context):
        return []
    expansions = _expansions(written, key, context) + _roman_phrases(written, context)
    letters = _initialism_phrases(written, context)
    return distinct(expansions + letters)


def _is_ordinary(written: str, key: str, context: Surroundings) -> bool:
    """Whether it is a known word to which none of the rules below can apply, as nearly all are."""
    return (
        context.is_known
        and key not in _SPECIAL_WORDS
        and not context.previous[-1:].isdigit()
        and not (context.case_matters and written[:2].isupper())
        and bool(written.strip("IVXLCDM"))
    )


def _expansions(written: str, key: str, context: Surroundings) -> Phrases:
    expansions = []
    if context.previous[-1:].isdigit():
        expansions += names.UNITS.get(key, []) + currency_after_scale(written, context)
        if key in ("am", "pm"):
            expansions.append(_letters(key))
    elif key in names.SCALE_WORDS:
        expansions += currency_after_scale(written, context)
    is_dotted = context.has_full_stop or written.endswith(".")
    if context.following[:1].isdigit() and is_dotted:
        expansions += names.NUMBERING.get(key, [])
    if key in names.DOTTED_ABBREVIATIONS and written[0].isupper():
        is_marked = is_dotted or context.following[:1].isdigit() or not context.is_known or key == "prof"
        expansions += names.DOTTED_ABBREVIATIONS[key] if is_marked else []
    return expansions + names.ABBREVIATIONS.get(key, [])


def _roman_phrases(written: str, context: Surroundings) -> Phrases:
    """`Henry VIII` and `Chapter IV`."""
    value = numbers.roman(written)
    if value is None:
        return []
    if len(written) == 1:
        is_numeral = context.previous.lower() in names.NUMBERED_BY_ROMANS and context.previous.istitle()
    else:
        is_numeral = not context.is_known or not written.strip("IVX")  # `MIX` and `DC` are known as other things
    if not is_numeral:
        return []
    return interleaved(numbers.number(str(value))[:2], in_turn(["the", ""], numbers.ordinal(value)[:1]))


def _initialism_phrases(written: str, context: Surroundings) -> Phrases:
    """`FBI`, `PDFs` and `bbc`, letter by letter."""
    if context.is_known and not (context.case_matters and written[:2].isupper()):
        return []
    match = _INITIALISM.fullmatch(written)
    if match is None:
        return []
    letters = match["letters"]
    if context.is_known:
        is_spelt = letters.isupper() and len(letters) <= _MOST_LETTERS_IN_KNOWN_INITIALISM
    else:
        stands_out = letters.isupper() and (context.case_matters or len(letters) <= _MOST_LETTERS_IN_CODE)
        is_spelt = stands_out or not _VOWEL.search(letters)
    if not is_spelt:
        return []
    return [_letters(letters.lower()) + ("'s" if match["ending"] else "")]


def _letters(run: str) -> str:
    """The letter `a` has a full stop, as in the CMU dictionary, which tells it from the article."""
    return " ".join("a." if letter == "a" else letter for letter in run)
