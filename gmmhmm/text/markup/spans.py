"""A stretch of a transcript, and what kind of thing it is."""

from typing import Literal, NamedTuple

from gmmhmm.text.tokens import LeftOutKind

# A `tag` is one token whatever it holds, such as `<unk>`. A `pronounced` word has its phones given.
SpanKind = LeftOutKind | Literal["speech", "tag", "pronounced"]


class Span(NamedTuple):
    kind: SpanKind
    text: str
    speaker: str | None = None  # whom a label names
    phones: tuple[str, ...] = ()  # of a pronounced word
    if_spoken: tuple["Span", ...] = ()  # what it is made of, where it may be speech after all

    @classmethod
    def doubtful(cls, kind: LeftOutKind, text: str, speaker: str | None = None) -> "Span":
        """A span that is either of this kind or plain speech, as the audio decides."""
        return cls(kind, text, speaker, if_spoken=(cls("speech", text),))
