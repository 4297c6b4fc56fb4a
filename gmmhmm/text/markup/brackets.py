"""The markup within a turn: comments, parentheses, tags, time stamps, and phones given in place."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from gmmhmm.text.bare_words import PAUSE_MARKERS, SENTENCE_MARKERS
from gmmhmm.text.markup.sounds import SOUND, names_sound
from gmmhmm.text.markup.spans import Span
from gmmhmm.text.markup.time_stamps import STAMP, is_surely_stamp
from gmmhmm.text.punctuation import trim
from gmmhmm.text.tokens import Lookup

_UNKNOWN_WORD_TAGS = frozenset({"<unk>", "[unk]", "<oov>", "<spoken_noise>"})  # each stands for something said
_CLOSERS = {"(": ")", "[": "]", "{": "}", "（": "）", "【": "】"}
_PARENTHESES = "(（"
_MOST_WORDS_IN_SURE_COMMENT = 7  # more may be speech, between two brackets that have each lost their partner
_LONGEST_WORD = 100  # characters

_MARK = re.compile(
    "|".join(
        [
            r"\{/(?P<phones>[^/\n]{1,400})/\}",
            rf"(?P<time>(?<![\w:.,$]){STAMP}(?![\w:]))",
            r"(?P<markup></?(?:[biu]|br|em|strong|span|font|c|lang|p)(?:\.[\w.-]{1,40}| \w{1,20}=[^<>\n]{1,80})?/?>"
            r"|</v>|\{\\[^{}\n]{1,80}\}|&(?:nbsp|[lg]t|quot);|(?<=[^\s\d])\(\d+\)(?!\S))",  # the last as in `read(2)`
            r"(?P<angled><[^<>\s][^<>\n]{0,400}>)",
            rf"(?P<comment>\+\+\w{{1,40}}\+\+|\*{SOUND}\*|&=[\w:]{{1,40}})",
            r"(?P<bracket>[][(){}（）【】])",
            r"(?P<paragraph>\n[ \t]*\n)",
        ]
    )
)
_MAY_HOLD_MARK = re.compile(r"[][(){}（）【】<:+*&]")
_OPENED_SOUND = re.compile(rf".{SOUND}\b")
_CLOSED_SOUND = re.compile(rf"\b{SOUND}.$")
_PART_OF_WORD = re.compile(r"(?<=[^\W\d])\([^\W\d]{1,4}\)|\([^\W\d]{1,4}\)(?=[^\W\d])")  # friend(s), (be)cause


class _Found(NamedTuple):
    """Markup at the characters [start, end)."""

    start: int
    end: int
    span: Span


def inline_spans(text: str, lookup: Lookup) -> list[Span]:
    """`text` as speech and markup. What the lexicon lists, such as `[noise]`, is no markup."""
    if not _MAY_HOLD_MARK.search(text):
        return [Span("speech", text)]
    found = [item for item in _found(text, lookup) if not _is_in_known_word(text, item, lookup)]
    found.sort(key=lambda item: (item.start, -item.end))

    spans = []
    for item, inner in _outermost(found):
        if item.span.if_spoken and inner:
            # What is doubtful inside something doubtful shares its fate.
            sure = [nested for nested, _ in _outermost([nested for nested in inner if not nested.span.if_spoken])]
            parts = _with_speech_between(text, item.start, item.end, sure)
            spans.append(item._replace(span=item.span._replace(if_spoken=tuple(parts))))
        else:
            spans.append(item)
    return _with_speech_between(text, 0, len(text), spans)


def _found(text: str, lookup: Lookup) -> Iterator[_Found]:
    """In no order, and perhaps one inside another. A bracket is paired within its paragraph."""
    unclosed: list[int] = []
    previous_end = 0
    for match in _MARK.finditer(text):
        start, end = match.span()
        kind = match.lastgroup
        if kind == "paragraph":
            yield from _unclosed_sounds(text, unclosed)
            unclosed = []
        elif kind == "bracket" and match[0] in _CLOSERS:
            unclosed.append(start)
        elif kind == "bracket":
            yield from _closed(text, unclosed, previous_end, end, lookup)
        elif kind == "phones":
            yield _pronounced(text, previous_end, match)
        else:
            yield _Found(start, end, _marked(match, lookup))
        previous_end = end
    yield from _unclosed_sounds(text, unclosed)


def _closed(text: str, unclosed: list[int], previous_end: int, end: int, lookup: Lookup) -> Iterator[_Found]:
    """What the bracket that ends at `end` closes. Its partner, and any stray bracket since, leave `unclosed`."""
    if unclosed and end - unclosed[-1] < _LONGEST_WORD and names_sound(text[unclosed[-1] : end]):  # even `[laughs)`
        start = unclosed.pop()
        yield _Found(start, end, _bracketed(text[start:end], lookup))
        return
    for depth in (1, 2):
        if len(unclosed) >= depth and _CLOSERS[text[unclosed[-depth]]] == text[end - 1]:
            start = unclosed[-depth]
            del unclosed[-depth:]
            if not _PART_OF_WORD.match(text, start):
                yield _Found(start, end, _bracketed(text[start:end], lookup))
            return
    if sound := _CLOSED_SOUND.search(text, previous_end, end):
        yield _Found(*sound.span(), Span("comment", sound[0]))


def _unclosed_sounds(text: str, unclosed: list[int]) -> Iterator[_Found]:
    """A bracket that is never closed is punctuation, unless it opens something like `[laughs`."""
    for start in unclosed:
        if sound := _OPENED_SOUND.match(text, start):
            yield _Found(*sound.span(), Span("comment", sound[0]))


def _bracketed(text: str, lookup: Lookup) -> Span:
    is_short = len(text) < _LONGEST_WORD
    if is_short and (text.lower() in _UNKNOWN_WORD_TAGS or lookup(text) is not None):
        return Span("tag", text)
    if is_short and names_sound(text):
        return Span("comment", text)
    is_long = "\n" in text or len(text.split()) > _MOST_WORDS_IN_SURE_COMMENT
    # Conversation analysts and CHAT put angle brackets around stretches of speech.
    is_angled_phrase = text[0] == "<" and " " in text
    if text[0] in _PARENTHESES or is_long or is_angled_phrase:
        return Span("comment", text, if_spoken=(Span("speech", text[1:-1]),))
    return Span("comment", text)


def _marked(match: re.Match[str], lookup: Lookup) -> Span:
    text = match[0]
    if match.lastgroup == "time":
        return Span("time", text) if is_surely_stamp(text) else Span.doubtful("time", text)
    is_pause = text.lower() in PAUSE_MARKERS and lookup(text) is None
    if is_pause or text.lower() in SENTENCE_MARKERS:
        return Span("markup", text)
    if match.lastgroup == "markup" and lookup(text) is None:
        return Span("markup", text)
    return _bracketed(text, lookup)


def _pronounced(text: str, previous_end: int, match: re.Match[str]) -> _Found:
    """`tomato{/T AH M AA T OW/}`. With no word before them, the phones are their own label."""
    before = _last_chunk(text[previous_end : match.start()])
    punctuation, word, _ = trim(before)
    phones = tuple(match["phones"].split())
    if not phones:
        return _Found(*match.span(), Span("markup", match[0]))
    if not word:
        return _Found(*match.span(), Span("pronounced", match[0], phones=phones))
    start = match.start() - len(before) + len(punctuation.rstrip("$£€#@"))
    return _Found(start, match.end(), Span("pronounced", text[start : match.start()], phones=phones))


def _is_in_known_word(text: str, item: _Found, lookup: Lookup) -> bool:
    """Whether the lexicon lists the whole of what stands between spaces there, as it may `a[1]` or `10:30`."""
    if item.span.kind in ("tag", "pronounced") or item.span.text.lower() in SENTENCE_MARKERS:
        return False
    if item.end - item.start > _LONGEST_WORD:
        return False
    before = _last_chunk(text[max(0, item.start - _LONGEST_WORD) : item.start])
    rest = text[item.start : item.end + _LONGEST_WORD].split(maxsplit=1)[0]
    return len(rest) >= item.end - item.start and lookup(before + rest) is not None


def _last_chunk(text: str) -> str:
    """What follows the last space."""
    return text.rsplit(maxsplit=1)[-1] if text[-1:].strip() else ""


def _outermost(found: list[_Found]) -> list[tuple[_Found, list[_Found]]]:
    """Of items in order of their starts, each that is inside no other, with those that are inside it."""
    groups: list[tuple[_Found, list[_Found]]] = []
    for item in found:
        if not groups or item.start >= groups[-1][0].end:
            groups.append((item, []))
        elif item.end <= groups[-1][0].end:
            groups[-1][1].append(item)
    return groups


def _with_speech_between(text: str, start: int, end: int, found: list[_Found]) -> list[Span]:
    spans = []
    for item in found:
        spans += [Span("speech", text[start : item.start]), item.span]
        start = item.end
    return [*spans, Span("speech", text[start:end])]
