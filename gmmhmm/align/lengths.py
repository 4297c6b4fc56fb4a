"""Words and phones that last longer than anyone says them, which is how a wrong alignment often shows."""

import bisect
from typing import Literal, NamedTuple

from gmmhmm.align.alignment import Alignment
from gmmhmm.formats.intervals import Segment
from gmmhmm.lexicon.pronunciations import SPOKEN_NOISE

_LONGEST_PHONE = 1.0  # seconds
_LONGEST_WORD = 2.5
_SECONDS_PER_PHONE = 0.25  # that a word of many phones may take


class Overlong(NamedTuple):
    tier: Literal["words", "phones"]
    segment: Segment


def overlong(alignment: Alignment) -> list[Overlong]:
    """Each such word; and each such phone, unless its word is listed or it stands for a whole word."""
    found = []
    phone_starts = [phone.start for phone in alignment.phones]
    for word in alignment.words:
        if _length(word) <= _LONGEST_PHONE:
            continue
        first = bisect.bisect_left(phone_starts, word.start)
        phones = alignment.phones[first : bisect.bisect_left(phone_starts, word.end)]
        if _length(word) > max(_LONGEST_WORD, _SECONDS_PER_PHONE * len(phones)):
            found.append(Overlong("words", word))
        elif len(phones) > 1:
            spoken = [phone for phone in phones if phone.label != SPOKEN_NOISE]
            found += [Overlong("phones", phone) for phone in spoken if _length(phone) > _LONGEST_PHONE]
    return found


def _length(segment: Segment) -> float:
    return segment.end - segment.start
