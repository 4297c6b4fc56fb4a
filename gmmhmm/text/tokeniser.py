"""A transcript as tokens: its markup told from its speech, and its speech cut into the lexicon's words."""

from collections.abc import Sequence
from dataclasses import replace

from gmmhmm.text.markup import Span, marked_spans
from gmmhmm.text.readings import reader_for
from gmmhmm.text.speech import speech_tokens
from gmmhmm.text.tokens import LeftOut, Lookup, ParsedText, Token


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
