"""Words that were found in the audio, with the punctuation and spaces that their transcript has around them."""

import re
import unicodedata
from collections.abc import Collection, Sequence

from gmmhmm.text.markup import marked_spans
from gmmhmm.text.tokens import LeftOut, Lookup
from gmmhmm.text.writing_systems import UNSPACED

_LETTER = re.compile(rf"(?![{UNSPACED}])[^\W_]")  # of a script in which words stand apart
_LEFT_OUT_WORDS = re.compile(r"[^\W_].*[^\W_]|[^\W_]", re.DOTALL)
_DIALOGUE_DASH = re.compile(r"\n[-–—] ?$")
_SPACE_BEFORE_STOP = re.compile(r" (?=[.,](?!\.))")  # where a comment stood
_OPENERS = "¿¡«„‚"


def punctuated(words: Sequence[str], transcript: str, left_out: Collection[LeftOut], lookup: Lookup) -> list[str]:
    """Each of `words`, which are some of the transcript's in order, as it is to be shown. They join into the text.

    With `Ann: "Well, (coughs) so-so."`, the words `Well`, `so` and `so` give `"Well, `, `so-` and `so."`.
    The last word of a paragraph ends with a line break.
    """
    if not words:
        return []
    text = "\n" + _spoken_text(transcript, set(words), set(left_out), lookup)
    gaps = []
    position = 0
    for word in words:
        start = _find(word, text, position)
        gaps.append(" " if start is None else text[position:start])
        position = position if start is None else start + len(word)
    _, opening = _parted(" " + gaps[0])
    closing, _ = _parted(text[position:] + " ")
    between = [_parted(gap) for gap in gaps[1:]]
    openings = [opening, *(after for _, after in between)]
    closings = [*(before for before, _ in between), closing]
    return ["".join(parts) for parts in zip(openings, words, closings)]


def _spoken_text(transcript: str, words: set[str], left_out: set[LeftOut], lookup: Lookup) -> str:
    """Without labels, time stamps, and the comments that had no sound."""
    parts = []
    for span in marked_spans(transcript, lookup):
        one_line = " ".join(span.text.split())
        if span.kind == "speech" or span.kind == "tag" or span.kind == "pronounced":
            parts.append(span.text)
        elif span.kind == "comment" and one_line in words:
            parts.append(one_line)
        elif span.if_spoken and LeftOut(span.kind, one_line) not in left_out:
            parts.append(span.text)
    return "".join(parts)


def _find(word: str, text: str, position: int) -> int | None:
    """Where the word next stands: straight ahead, or else beyond some others and not within one of them."""
    start = text.find(word, position)
    while start >= 0:
        end = start + len(word)
        is_next = not _LETTER.search(text, position, start)
        if is_next or not (_LETTER.match(text, start - 1) or _LETTER.match(text, end)):
            return start
        start = text.find(word, start + 1)
    return None


def _parted(gap: str) -> tuple[str, str]:
    """What stands between two words, as the part that ends the first, with any space, and the part that opens the next.

    Words in the gap were not found in the audio, and are dropped.
    """
    if unfound := _LEFT_OUT_WORDS.search(gap):
        before = gap[: unfound.start()].rpartition(" ")[0]
        after = gap[unfound.end() :].partition(" ")[2]
        gap = f"{before} {after}"
    space = "\n" if "\n\n" in gap else " "
    gap = _SPACE_BEFORE_STOP.sub("", re.sub(r"\s+", " ", _DIALOGUE_DASH.sub(" ", gap)))
    # A mark that opens goes with the next word even if a space follows it, as in French.
    opens = (index for index, mark in enumerate(gap) if mark in _OPENERS or unicodedata.category(mark) == "Ps")
    after_last_space = gap.rfind(" ") + 1 or len(gap)
    cut = min(next(opens, len(gap)), after_last_space)
    return re.sub(" $", space, gap[:cut]), gap[cut:]
