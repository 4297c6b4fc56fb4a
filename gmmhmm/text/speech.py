"""A stretch of speech as tokens, each with the ways in which it may be read."""

import re
import unicodedata
from dataclasses import replace

from gmmhmm.text.readings.rules import MAX_READINGS, MAX_WORDS, Phrases, Reader, Surroundings
from gmmhmm.text.tokens import LeftOut, Lookup, ParsedText, Token
from gmmhmm.text.word_breaks import ABRIDGED, split_words

_UNINTELLIGIBLE = re.compile("x{3,}|y{3}")  # as CHAT and many transcribers write it
_MARKS_OF_NO_CATEGORY = "*¶†‡‰"  # Unicode counts them as punctuation, but they part no sentence
_SOFT_HYPHEN = "\u00ad"
_ALWAYS_SPOKEN = "&%"  # other symbols serve as markup too, when they stand alone


def speech_tokens(text: str, lookup: Lookup, reader: Reader | None, previous: str, *, case_matters: bool) -> ParsedText:
    """The tokens of a text that has no markup, and its symbols that are not speech. `previous` is the word before."""
    words = split_words(text, lookup, reader)
    gaps = _gaps(text, words)
    spellings = [previous, *(token.written for token in words), ""]
    tokens = []
    for index, token in enumerate(words):
        before, after = spellings[index], spellings[index + 2]
        is_known = token.word is not None
        has_full_stop = gaps[index + 1].startswith(".")
        context = Surroundings(lookup, before, after, is_known, has_full_stop, case_matters)
        tokens.append(_read(token, reader, context))
    symbols = [mark for gap in gaps if gap != " " for mark in gap if _is_symbol(mark)]
    return ParsedText(tokens, [LeftOut("symbol", symbol) for symbol in symbols])


def _gaps(text: str, tokens: list[Token]) -> list[str]:
    """What stands before each token, and after the last."""
    gaps = []
    position = 0
    for token in tokens:
        start = text.index(token.written, position)
        gaps.append(text[position:start])
        position = start + len(token.written)
    return [*gaps, text[position:]]


def _is_symbol(mark: str) -> bool:
    category = unicodedata.category(mark)
    is_accent_or_quote = category == "Sk"
    return (category[0] == "S" and not is_accent_or_quote) or mark in _MARKS_OF_NO_CATEGORY


def _read(token: Token, reader: Reader | None, context: Surroundings) -> Token:
    written = token.written
    if context.is_known:
        return _with_readings(token, reader.phrases(written, context), context.lookup) if reader else token
    if _UNINTELLIGIBLE.fullmatch(written):
        return replace(token, is_noise=True)
    if abridged := ABRIDGED.fullmatch(written):
        before, inside, after = abridged.groups()
        return _with_readings(token, [before + inside + after, before + after], context.lookup)

    token = _with_readings(token, reader.phrases(written, context) if reader else [], context.lookup)
    is_symbol = not any(map(str.isalnum, written))
    if is_symbol and not (token.readings and written in _ALWAYS_SPOKEN):
        return replace(token, is_noise=not token.readings, optional=True, otherwise=LeftOut("symbol", written))
    return token


def _with_readings(token: Token, phrases: Phrases, lookup: Lookup) -> Token:
    if not phrases:
        return token
    parts = {word: _as_listed(word, lookup) for word in {word for phrase in phrases for word in phrase.split()}}
    readings = dict.fromkeys(tuple(part for word in phrase.split() for part in parts[word]) for phrase in phrases)
    usable = [reading for reading in readings if 0 < len(reading) <= MAX_WORDS]
    if token.word is not None:  # it can be pronounced already, so nothing is worth a guess
        usable = [reading for reading in usable if all(lookup(word) is not None for word in reading)]
    return replace(token, readings=tuple(usable[:MAX_READINGS]))


def _as_listed(word: str, lookup: Lookup) -> list[str]:
    """A word of a reading, in parts if the lexicon lists those and not the whole, as with `vier-und-achtzig`."""
    whole = word.replace(_SOFT_HYPHEN, "")
    if lookup(whole) is not None:
        return [whole]
    parts = split_words(word.replace(_SOFT_HYPHEN, "-"), lookup, reader=None)
    if parts and all(part.word is not None for part in parts):
        return [part.written for part in parts]
    return [part for part in whole.replace(".", "").split("-") if part]
