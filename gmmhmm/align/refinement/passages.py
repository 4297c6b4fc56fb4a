"""An alignment as runs of phones and short pauses, whose boundaries are moved together."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from gmmhmm.acoustic.topology import NOISE, SILENCE
from gmmhmm.align.alignment import Alignment, Flag, Turn
from gmmhmm.formats.intervals import Segment

Timed = TypeVar("Timed", Flag, Turn)

_MARGIN_SECONDS = 0.3  # of the pause on either side of a passage
_LONG_PASSAGE_SECONDS = 30.0  # after which any pause ends it


class Passage(NamedTuple):
    """Phones with a pause before and after, which may have no length. Passages do not overlap.

    Phone 7 from 1.0 to 1.1 s of a recording of 1.2 s has the `phones` [0, 7, 0] and the `times` [0.7, 1.0, 1.1, 1.2].
    """

    phones: np.ndarray  # SILENCE is a pause
    times: np.ndarray  # [phones + 1]
    is_word_edge: np.ndarray  # bool [boundaries]

    @property
    def boundaries(self) -> np.ndarray:
        """The times that may be moved: all but the first and the last."""
        return self.times[1:-1]

    def with_boundaries(self, boundaries: np.ndarray) -> "Passage":
        return self._replace(times=np.concatenate([self.times[:1], boundaries, self.times[-1:]]))


def passages_of(alignment: Alignment, phone_names: Sequence[str]) -> list[Passage]:
    """In order. A silence that a pronunciation holds is no pause, so it counts as noise."""
    numbers = {name: number for number, name in enumerate(phone_names) if number != SILENCE}
    runs = list(_runs(alignment.phones))
    between = [(run[-1].end + following[0].start) / 2 for run, following in itertools.pairwise(runs)]
    limits = [0.0, *between, alignment.duration]
    word_edges = {time for word in alignment.words for time in (word.start, word.end)}
    passages = []
    for run, (earliest, latest) in zip(runs, itertools.pairwise(limits)):
        phones = [SILENCE]
        times = [max(run[0].start - _MARGIN_SECONDS, earliest), run[0].start]
        for phone in run:
            if phone.start > times[-1]:
                phones.append(SILENCE)
                times.append(phone.start)
            # The label may have a stress digit that the model's phone lacks.
            phones.append(numbers.get(phone.label) or numbers.get(phone.label[:-1], NOISE))
            times.append(phone.end)
        phones.append(SILENCE)
        times.append(min(run[-1].end + _MARGIN_SECONDS, latest))
        is_word_edge = np.array([time in word_edges for time in times[1:-1]])
        passages.append(Passage(np.array(phones), np.array(times), is_word_edge))
    return passages


def _runs(phones: Sequence[Segment]) -> Iterator[Sequence[Segment]]:
    first = 0
    for place in range(1, len(phones)):
        pause = phones[place].start - phones[place - 1].end
        is_long = phones[place].start - phones[first].start > _LONG_PASSAGE_SECONDS
        if pause > (0 if is_long else 2 * _MARGIN_SECONDS):
            yield phones[first:place]
            first = place
    if phones:
        yield phones[first:]


def retimed(alignment: Alignment, before: Sequence[Passage], after: Sequence[Passage]) -> Alignment:
    """Whatever began or ended at a boundary of `before` does so at that of `after`, to the millisecond."""
    moves: dict[float, float] = {}
    for old, new in zip(before, after, strict=True):
        rounded = new.boundaries.round(3).clip(max=alignment.duration)
        moves.update(zip(old.boundaries.tolist(), rounded.tolist()))

    def moved(time: float) -> float:
        return moves.get(time, time)

    def segments(items: Sequence[Segment]) -> list[Segment]:
        return [Segment(item.label, moved(item.start), moved(item.end), item.confidence) for item in items]

    def span(item: Timed) -> Timed:
        return replace(item, start=moved(item.start), end=max(moved(item.start), moved(item.end)))

    return replace(
        alignment,
        words=segments(alignment.words),
        phones=segments(alignment.phones),
        flags=[span(flag) for flag in alignment.flags],
        turns=tuple(map(span, alignment.turns)),
        readings=tuple(replace(item, start=moved(item.start)) for item in alignment.readings),
        guesses=tuple(replace(item, start=moved(item.start)) for item in alignment.guesses),
    )
