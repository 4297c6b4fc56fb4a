"""Speaker labels: their forms, and which of them are beyond doubt."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from gmmhmm.text.markup.sounds import names_sound
from gmmhmm.text.markup.spans import Span
from gmmhmm.text.markup.time_stamps import STAMP, is_surely_stamp
from gmmhmm.text.tokens import LeftOutKind, Lookup

_NAME_WORD = r"#?\w[\w.'’\u0300-\u036f\u0900-\u0dff-]{0,30}"  # \w lacks accents and the vowel signs of India
_NAME = rf"(?P<name>{_NAME_WORD}(?:,? {_NAME_WORD}){{0,4}}?)"
_REMARK = r"(?: ?\([^()\d\n]{1,30}\))?"  # Ann (she/her)
_BOLD = r"[*_]{0,2}"
_TIME_BEFORE = rf"(?:(?P<before>{STAMP})[ \t]*(?:[-–|][ \t]+)?)?"
_TIME_AFTER = rf"(?:(?P<gap>[ \t]*(?:[-–|•][ \t]+)?)(?P<after>{STAMP}))"
_COLON = rf"{_BOLD} ?(?::{_BOLD}(?!\S)|:(?=[A-Z\[(])|(?<=[A-Z]{{2}}):(?=[a-z]{{2}})|：)"

# Forms that are used for nothing else.
_SURE_FORMS = [
    re.compile(rf"{_TIME_BEFORE}<v(?:\.[\w.-]+)? (?P<name>[^<>\n]{{1,80}})>"),  # <v Ann>
    re.compile(r"\*(?P<name>[A-Z][\w-]{0,11}):(?!\S)"),  # *CHI:
    re.compile(rf"{_TIME_BEFORE}[\[<(](?P<name>[^\W\d][^][<>():\n]{{0,60}})[\]>)]{_TIME_AFTER}?:(?!\S)"),  # [Ann]:
    re.compile(rf"\[(?P<name>[^\W\d][^][:\n]{{0,60}})\]{_TIME_AFTER}[ \t]*$"),  # [Ann] 14:03:22
]
_CHANGE = re.compile(rf"{_TIME_BEFORE}(?:>>+|(?:&gt;){{2,}})[ \t]*")  # captions' mark for a new speaker
_BEFORE_COLON = re.compile(  # Ann:, 00:05 Ann:, Ann (00:05):, and with a line's number
    rf"(?:\d{{1,4}}\.?[ \t]+(?=[A-Z])|[-–—] ?)?{_TIME_BEFORE}{_BOLD}{_NAME}{_REMARK}{_BOLD}{_TIME_AFTER}?{_COLON}"
)
_HEADINGS = [  # on a line of their own
    re.compile(rf"{_BOLD}{_NAME}{_REMARK}{_BOLD}(?![\w:]){_TIME_AFTER}[ \t]*$"),  # Ann  0:05
    re.compile(rf"(?=\S*\d:){_TIME_BEFORE}{_NAME}[ \t]*$"),  # 00:00:05 Ann
]
_BARE = re.compile(
    rf"{_TIME_BEFORE}(?:\[(?=.*\])|(?=.{{1,40}}$)){_NAME}(?:\]|[ \t]*$)"
)  # [Speaker 1], or on its own line
_NAME_ALONE = re.compile(rf"{_NAME}{_REMARK}[ \t]*")
_WITHIN_LINE = re.compile(
    r"<v(?:\.[\w.-]+)? (?P<voice>[^<>\n]{1,80})>"
    r"|(?<!\S)(?P<change>>>+)(?!\S)"
    r"|(?<!\S)(?P<name>(?i:speaker) \d{1,3}|\w{1,30}):(?!\S)"
)

_ROLE = re.compile(
    r"(?:(?:unknown|unidentified|male|female) )*"
    r"(?:speaker|spk|interviewe[re]|participant|respondent|informant|moderator|facilitator|researcher|narrator|caller)"
    r"(?:[ _-]?#?(?:\d{1,3}|[a-z]))?",
    re.IGNORECASE,
)
_CODE = re.compile(r"[A-Z]{1,3}[_-]?\d{1,3}")  # P1, S02
_PARTICLES = frozenset({"van", "von", "de", "der", "den", "da", "di", "du", "la", "le", "al", "el", "bin"})
_SENTENCE_END = re.compile(r"[.?!…][\"'”’)\]]* *$")


@dataclass(frozen=True)
class Label:
    """What may be a label, at the characters [start, end) of its line."""

    start: int
    end: int
    name: str | None  # None where the speaker changes, but is not named
    is_sure: bool
    is_timed: bool = False

    def spans(self, line: str) -> list[Span]:
        """The label, with any time stamp in it listed apart."""
        text = line[self.start : self.end].strip()
        stamp = re.search(STAMP, text)
        if stamp is None:
            return [self._span("label", text)]
        label = self._span("label", (text[: stamp.start()].rstrip() + text[stamp.end() :]).strip())
        time = Span("time", stamp[0]) if is_surely_stamp(stamp[0]) else self._span("time", stamp[0])
        return [label, time] if stamp.start() else [time, label]

    def _span(self, kind: LeftOutKind, text: str) -> Span:
        return Span(kind, text, self.name) if self.is_sure else Span.doubtful(kind, text, self.name)


def opening_labels(lines: Sequence[str], lookup: Lookup) -> list[Label | None]:
    """The label that each line opens with. A name that keeps taking turns with another is surely one."""
    labels = [_opening_label(line, following, lookup) for line, following in zip(lines, [*lines[1:], ""])]
    found = [label for label in labels if label is not None]
    counts = Counter(label.name for label in found)
    is_dialogue = len(counts) > 1
    is_timed = sum(label.is_timed for label in found) > 1
    has_small_letters = any(line != line.upper() for line in lines)

    def settled(label: Label) -> Label:
        stands_out = has_small_letters and (label.name or "").isupper()
        takes_turns = is_dialogue and (counts[label.name] > 1 or stands_out)
        keeps_time = is_timed and label.is_timed and counts[label.name] > 1
        return replace(label, is_sure=label.is_sure or takes_turns or keeps_time)

    return [label and settled(label) for label in labels]


def later_labels(line: str, start: int, opening_names: set[str | None], lookup: Lookup) -> list[Label]:
    """The labels after `start`, as where a dialogue has been put on one line."""
    labels = []
    has_small_letters = line != line.upper()
    for match in _WITHIN_LINE.finditer(line, start):
        name = match["name"]
        if name is None:
            labels.append(Label(*match.span(), match["voice"], is_sure=True))
            continue
        is_role = name[0].isupper() and _is_role(name)
        is_used = name in opening_names
        opens_sentence = _SENTENCE_END.search(line, max(0, match.start() - 10), match.start()) is not None
        stands_out = has_small_letters and name.isupper()
        may_take_turn = bool(opening_names) and opens_sentence and name[0].isupper()
        if (is_role or is_used or stands_out or may_take_turn) and lookup(match[0]) is None:
            is_sure = (is_role and (opens_sentence or stands_out)) or (is_used and opens_sentence and stands_out)
            labels.append(Label(*match.span(), name, is_sure))
    return labels


def name_alone(line: str) -> str | None:
    """The name, if the line could be one and holds nothing else."""
    match = _NAME_ALONE.fullmatch(line)
    return match["name"] if match and _is_capitalised(match["name"]) and not line.rstrip().endswith(".") else None


def _opening_label(line: str, following: str, lookup: Lookup) -> Label | None:
    for form in _SURE_FORMS:
        if (match := form.match(line)) and not names_sound(match["name"]):
            return Label(0, match.end(), match["name"].strip(), is_sure=True)
    if change := _CHANGE.match(line):
        named = _named(_BEFORE_COLON.match(line, change.end()))
        return replace(named, is_sure=True) if named else Label(0, change.end(), None, is_sure=True)
    if match := _BEFORE_COLON.match(line):
        is_word = lookup(match[0].split()[-1]) is not None  # some spellings mark length with a colon
        return None if is_word else _named(match)
    # Where the next line has a time too, `0:05 Thank You` is a line of captions.
    for form in _HEADINGS if not re.match(STAMP, following) else ():
        if label := _named(form.match(line), is_heading=True):
            return label
    bare = _BARE.match(line)
    if bare and _ROLE.fullmatch(bare["name"]) and (bare[0].endswith("]") or bare["name"][-1].isdigit()):
        return Label(0, bare.end(), bare["name"], is_sure=True)
    return None


def _named(match: re.Match[str] | None, *, is_heading: bool = False) -> Label | None:
    """The label that a form has matched, unless its words are more like a clause than a name."""
    if match is None:
        return None
    name = match["name"]
    parts = match.groupdict()
    stamp = parts.get("before") or parts.get("after")
    is_set_off = parts.get("gap") not in (None, "", " ")  # by more than the space between two words
    if _is_role(name):
        return Label(0, match.end(), name, is_sure=True, is_timed=bool(stamp))
    is_one_word = " " not in name and not is_heading
    if not any(map(str.isalpha, name)) or not (_is_capitalised(name) or is_one_word or is_set_off):
        return None
    if is_heading and parts.get("before"):
        return Label(0, match.end(), name, is_sure=False) if name_alone(name) else None
    is_sure = bool(stamp) and (is_set_off or is_surely_stamp(stamp or ""))
    return Label(0, match.end(), name, is_sure, is_timed=bool(stamp))


def _is_role(name: str) -> bool:
    return bool(_ROLE.fullmatch(name) or _CODE.fullmatch(name))


def _is_capitalised(name: str) -> bool:
    return not any(word[0].islower() for word in name.split() if word not in _PARTICLES)
