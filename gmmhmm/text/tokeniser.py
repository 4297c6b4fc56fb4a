"""Running text cut into words, with or without a lexicon to consult."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace

from gmmhmm.text.folding import APOSTROPHES, lower
from gmmhmm.text.markup import Span, marked_spans
from gmmhmm.text.markup.brackets import PAUSE_MARKERS, SENTENCE_MARKERS
from gmmhmm.text.punctuation import split_at_punctuation, trim
from gmmhmm.text.readings import reader_for
from gmmhmm.text.speech import speech_tokens
from gmmhmm.text.tokens import LeftOut, Lookup, ParsedText, Token
from gmmhmm.text.writing_systems import SYLLABIC

VARIANT_NUMBER = re.compile(r"(?<=.)\(\d+\)$")  # the (2) of `read(2)`

_ANNOTATION = "|".join(
    [
        r"\[[^\[\]\n]+\]",  # [laughter]
        r"<[^<>\s][^<>\n]{0,40}>",  # <unk>
        r"\{[^{}\n]+\}",  # {breath}
        r"\+\+\w{1,40}\+\+",  # ++UM++
    ]
)
_ANNOTATIONS = re.compile(_ANNOTATION)
# One group, so that `split` gives the matches too.
_SYLLABLES = re.compile(f"([{SYLLABIC}][\u3099\u309a\uff9e\uff9fゃゅょャュョー]*)")


def parse(text: str, lookup: Lookup, *, language: str | None = None) -> ParsedText:
    """A transcript as tokens, and all else that it holds. Numbers and symbols have readings only in a `language`."""
    spans = marked_spans(text, lookup)
    parser = _Parser(lookup, language, spans)
    for span in spans:
        parser.add(span)
    return ParsedText(parser.tokens, parser.left_out)


def tokenize(text: str, lookup: Lookup, *, language: str | None = None) -> list[Token]:
    """The tokens of `parse`."""
    return parse(text, lookup, language=language).tokens


class _Parser:
    """Gathers the tokens of one transcript's spans, and follows whose turn it is."""

    def __init__(self, lookup: Lookup, language: str | None, spans: Sequence[Span]) -> None:
        self._lookup = lookup
        self._reader = None if language is None else reader_for(language)
        self._case_matters = any(span.text != span.text.upper() for span in spans if span.kind == "speech")
        self._speaker: str | None = None
        self.tokens: list[Token] = []
        self.left_out: list[LeftOut] = []

    def add(self, span: Span) -> None:
        if span.kind == "label":
            self._speaker = span.speaker
        tokens = self._doubtful(span) if span.if_spoken else self._plain(span)
        if self._speaker is not None:
            tokens = [replace(token, speaker=self._speaker) for token in tokens]
        self.tokens += tokens

    def _plain(self, span: Span) -> list[Token]:
        if span.kind == "speech":
            previous = self.tokens[-1].written if self.tokens else ""
            parsed = speech_tokens(span.text, self._lookup, self._reader, previous, case_matters=self._case_matters)
            self.left_out += parsed.left_out
            return parsed.tokens
        if span.kind == "pronounced":
            return [Token(span.text, word=None, phones=span.phones)]
        if span.kind == "tag":
            word = self._lookup(span.text)
            return [Token(span.text, word, is_noise=word is None)]
        record = _record(span)
        self.left_out.append(record)
        return [Token(record.text, word=None, is_noise=True, optional=True)] if span.kind == "comment" else []

    def _doubtful(self, span: Span) -> list[Token]:
        """Words that are spoken or skipped as a whole. If they are a comment, it may have a sound of its own."""
        tokens = [token for part in span.if_spoken for token in self._plain(part)]
        words = [token for token in tokens if token.otherwise or not token.is_comment]  # comments are listed already
        if not words:
            return tokens
        record = _record(span)
        run = [replace(word, optional=True, tied=True, otherwise=None) for word in words]
        run[0] = replace(run[0], tied=False, otherwise=record)
        if span.kind == "comment":
            run.append(Token(record.text, word=None, is_noise=True, optional=True, stands_in=True))
        return run


def _record(span: Span) -> LeftOut:
    assert span.kind != "speech" and span.kind != "tag" and span.kind != "pronounced"
    return LeftOut(span.kind, " ".join(span.text.split()))


def written_words(text: str) -> list[str]:
    """Words without punctuation or annotations such as `[laughter]`. Han and kana count one by one."""
    words = []
    for chunk in _ANNOTATIONS.sub(" ", text).split():
        if chunk.isascii() and chunk.isalnum():
            words.append(chunk)
            continue
        for piece in split_at_punctuation(VARIANT_NUMBER.sub("", chunk), joiners=APOSTROPHES):
            trimmed = [trim(part).word for part in _SYLLABLES.split(piece) if part]
            words += [word for word in trimmed if word]
    return words


def normalise_words(text: str) -> list[str]:
    """The words that error rates compare: in lower case, without punctuation or annotations."""
    return [lower(word).replace("ß", "ss") for word in written_words(text)]


def has_words(text: str) -> bool:
    """Whether anything is spoken in `text`. `[laughter]` counts, but punctuation and markers such as `<s>` do not."""
    spoken = _ANNOTATIONS.sub(lambda match: "" if is_marker(match[0]) else match[0], text)
    return any(map(str.isalnum, spoken))


def spell(word: str) -> tuple[str, ...]:
    """The letters of a word, or none if it holds digits, whose reading its spelling does not give."""
    if any(character.isnumeric() and not character.isalpha() for character in word):
        return ()
    letters = ""
    for character in lower(word).replace("ς", "σ"):
        if "가" <= character <= "힣":  # a Hangul block is two or three letters
            letters += unicodedata.normalize("NFD", character)
        elif unicodedata.category(character)[0] in "LM":  # a letter or a combining mark
            letters += character
    return tuple(letters)


def is_marker(text: str) -> bool:
    """Whether `text` is what toolkits write for a pause, or for the start or end of a sentence."""
    return text.lower() in SENTENCE_MARKERS or text.lower() in PAUSE_MARKERS
