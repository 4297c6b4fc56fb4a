"""A transcript's lines as labels, time stamps and turns of speech."""

import re
from collections.abc import Iterator, Sequence
from itertools import groupby

from gmmhmm.text.markup import chat
from gmmhmm.text.markup.brackets import inline_spans
from gmmhmm.text.markup.spans import Span
from gmmhmm.text.markup.speaker_labels import Label, later_labels, name_alone, opening_labels
from gmmhmm.text.markup.time_stamps import CUE_TIMES, STAMP, is_surely_stamp
from gmmhmm.text.tokens import Lookup

# Without one of these, a text has nothing that depends on its lines.
_SIGN_OF_TURNS = re.compile(r"[:：>]|&gt;|(?i:speaker|participant|interviewe)")
_CUE_LINE = re.compile(rf"{CUE_TIMES}(?: +\w+:\S+)*")  # with WebVTT's settings
_CUE_NAME = re.compile(r"\d+|[\da-f-]{32,}(?:/[\d-]+)?")
_STAMP = re.compile(rf"{STAMP}(?!\S)")
_WEBVTT_BLOCK = re.compile(r"(?:WEBVTT|NOTE|STYLE|REGION)(?!\S)")
_PROGRAMS_LINE = re.compile(r"Transcribed by \S+|.{1,60} (?:started|stopped) transcription")
_HEADER_FIELDS = frozenset(
    "attendees date duration file interview keywords language location participants project recorded speakers time "  # noqa: SIM905
    "title transcriber transcript".split()
)


def marked_spans(text: str, lookup: Lookup) -> list[Span]:
    """All of `text`, in order."""
    if not _SIGN_OF_TURNS.search(text):
        return inline_spans(text, lookup)
    raw_lines = text.splitlines()
    spans = _joined(_line_spans(raw_lines, lookup))
    if chat.is_chat(raw_lines):
        spans = [part for span in spans for part in (chat.without_codes(span.text) if _is_speech(span) else [span])]
    return [part for span in spans for part in (inline_spans(span.text, lookup) if _is_speech(span) else [span])]


def needs_lines(text: str) -> bool:
    """Whether the markup of `text` would be read otherwise if it were on one line, with single spaces."""

    def markup(form: str) -> list[tuple[str, list[str], bool]]:
        spans = marked_spans(form, lambda _: None)
        return [(span.kind, span.text.split(), bool(span.if_spoken)) for span in spans if not _is_speech(span)]

    return markup(text) != markup(" ".join(text.split()))


def _is_speech(span: Span) -> bool:
    return span.kind == "speech"


def _line_spans(raw_lines: Sequence[str], lookup: Lookup) -> Iterator[Span]:
    """Speech keeps its line breaks, and still holds its inline markup."""
    lines = [line.strip() for line in raw_lines]
    whole = _whole_lines(lines)
    if chat.is_chat(raw_lines):
        whole |= {number: Span("markup", lines[number]) for number in chat.unspoken_lines(raw_lines) if lines[number]}
    labels = opening_labels(["" if number in whole else line for number, line in enumerate(lines)], lookup)
    whole = _title_lines(lines, labels) | whole
    names = {label.name for label in labels if label is not None}
    # If one line opens with a time that can only be a stamp, so does every line that opens with a time.
    stamps = [_STAMP.match(line) for line in lines]
    has_stamps = any(stamp and is_surely_stamp(stamp[0]) for stamp in stamps)

    for number, (line, opening, stamp) in enumerate(zip(lines, labels, stamps)):
        if number in whole:
            yield whole[number]
            continue
        position = 0
        if stamp and has_stamps and not opening:
            yield Span("time", stamp[0])
            position = stamp.end()
        later = later_labels(line, opening.end if opening else position, names, lookup)
        for label in [opening, *later] if opening else later:
            yield Span("speech", line[position : label.start])
            yield from label.spans(line)
            position = label.end
        yield Span("speech", line[position:] + "\n")


def _whole_lines(lines: Sequence[str]) -> dict[int, Span]:
    """By number, the lines that hold no speech: time stamps, and the framework of subtitles."""
    spans = _webvtt_lines(lines)
    cues = [number for number, line in enumerate(lines) if _CUE_LINE.fullmatch(line)]
    for number in cues:
        if number and _CUE_NAME.fullmatch(lines[number - 1]):
            spans[number - 1] = Span("markup", lines[number - 1])
        spans[number] = Span("time", lines[number])
    spans |= _names_under_cues(lines, cues)

    stamps = [number for number, line in enumerate(lines) if _STAMP.fullmatch(line)]
    # One time on its own line may be an answer, and a list of times may be read aloud.
    if 1 < len(stamps) < sum(map(bool, lines)):
        spans |= {number: Span("time", lines[number]) for number in stamps}
    for number, line in enumerate(lines):
        if _PROGRAMS_LINE.fullmatch(line):
            spans[number] = Span.doubtful("markup", line)
    return spans


def _webvtt_lines(lines: Sequence[str]) -> dict[int, Span]:
    """The header, notes and styles of a WebVTT file, each of which lasts until a blank line or a cue."""
    if not lines or not lines[0].startswith("WEBVTT"):
        return {}
    spans: dict[int, Span] = {}
    for number, line in enumerate(lines):
        opens = (number == 0 or not lines[number - 1]) and _WEBVTT_BLOCK.match(line)
        continues = number - 1 in spans and line and not _CUE_LINE.fullmatch(line)
        if opens or continues:
            spans[number] = Span("markup", line)
    return spans


def _names_under_cues(lines: Sequence[str], cues: Sequence[int]) -> dict[int, Span]:
    """Teams writes the times, the name and the words of each turn on three lines."""
    spans = {}
    for cue in cues:
        has_words = cue + 2 < len(lines) and lines[cue + 2] and cue + 2 not in cues
        name = name_alone(lines[cue + 1]) if has_words else None
        if name is None:
            return {}
        spans[cue + 1] = Span("label", lines[cue + 1], name)
    if len({span.speaker for span in spans.values()}) < len(spans):  # a name comes again
        return spans
    return {number: Span.doubtful("label", span.text, span.speaker) for number, span in spans.items()}


def _title_lines(lines: Sequence[str], labels: Sequence[Label | None]) -> dict[int, Span]:
    """What stands above the first turn of a dialogue may be its title, date and list of speakers."""
    if sum(label is not None and label.is_sure for label in labels) < 2:
        return {}
    spans = {}
    for number, (line, label) in enumerate(zip(lines, labels)):
        if label is not None and (label.name or "").lower() not in _HEADER_FIELDS:
            break
        if line and line[0] not in "[({<":  # a bracket speaks for itself
            spans[number] = Span.doubtful("markup", line)
    return spans


def _joined(spans: Iterator[Span]) -> list[Span]:
    """With neighbouring stretches of speech as one, since a bracket may close on a later line."""
    joined = []
    for is_speech, run in groupby(spans, _is_speech):
        neighbours = list(run)
        joined += [Span("speech", "".join(span.text for span in neighbours))] if is_speech else neighbours
    return joined
