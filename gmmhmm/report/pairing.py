"""Which label of one alignment is which of another."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from gmmhmm.formats.intervals import Interval, Labelled
from gmmhmm.lazy import cached_property
from gmmhmm.lexicon.phone_classes import PAUSE, is_pause, phone_classes, plain_phones
from gmmhmm.text.bare_words import normalise_words

Pair = tuple[int, int]  # a place in the reference, and one in the hypothesis

_ANY_WORD = "<unk>"
_PHONE_SHARE = 0.8  # of the labels, that must be known phones for all to be taken for phones
_RELEASES = {"bcl": ("b",), "dcl": ("d", "jh"), "gcl": ("g",), "kcl": ("k",), "pcl": ("p",), "tcl": ("t", "ch")}

# Setting two labels side by side saves a deletion and an insertion, less the cost of their difference.
_SAME_GAIN = 2.0
_SIMILAR_GAIN = 1.5
_OTHER_GAIN = 1.0
_TIME_COST = 1e-4  # at most, so that times only settle ties

_ANCHOR_LABELS = 12
_ANCHOR_SECONDS = 2.0
_NEARBY_SECONDS = 120.0
_ANCHOR_SPACING = 200  # labels


def pair_labels(reference: Sequence[Labelled], hypothesis: Sequence[Labelled], *, similar: bool = True) -> list[Pair]:
    """The places of the labels that stand for the same word or phone, rising on both sides.

    Both sequences are in time order. They are matched by edit distance, and of equally good matches the nearest in
    time is taken, so one side may cover only a part of the other. Case, punctuation and stress do not count, `<unk>`
    matches any word, and pauses are never paired. With `similar`, two phones of one manner make a pair too:

        reference    sil  dh  ax   k  ae  t
        hypothesis        DH  IY0  K  AE1        gives (1, 0), (2, 1), (3, 2), (4, 3), or without `similar` no (2, 1)
    """
    as_phones = are_phones(reference) and are_phones(hypothesis)
    expected = _Labels.of(reference, as_phones)
    found = _Labels.of(hypothesis, as_phones)
    pairs = []
    for row, column in _side_by_side(expected, found):
        names = (expected.names[row], found.names[column])
        is_same = names[0] == names[1] or _ANY_WORD in names
        if is_same or (similar and expected.classes[row] == found.classes[column]):
            pairs.append((int(expected.places[row]), int(found.places[column])))
    return pairs


def with_closures_joined(intervals: Sequence[Labelled]) -> list[Labelled]:
    """TIMIT labels a stop's closure apart from its release. This makes one phone of them, as lexicons have it."""
    joined: list[Labelled] = []
    for interval in intervals:
        if joined and interval.label.lower() in _RELEASES.get(joined[-1].label.lower(), ()):
            joined[-1] = Interval(interval.label, joined[-1].start, interval.end)
        else:
            joined.append(interval)
    return joined


def are_phones(intervals: Sequence[Labelled]) -> bool:
    """Whether they look like the phones of a known alphabet, and not like words."""
    labels = [interval.label for interval in intervals]
    classes = phone_classes(set(labels))
    spoken = [label for label in labels if classes.get(label) != PAUSE]
    return sum(label in classes for label in spoken) >= _PHONE_SHARE * len(spoken)


def without_pauses(intervals: Sequence[Labelled]) -> list[Labelled]:
    """Those that `pair_labels` may pair."""
    return [intervals[place] for place in _Labels.of(intervals, are_phones(intervals)).places]


@dataclass(frozen=True)
class _Labels:
    """One side's labels without its pauses, as they are compared."""

    places: np.ndarray  # in the sequence as it was given
    names: np.ndarray
    classes: np.ndarray  # a label of no known class is a class of its own
    middles: np.ndarray  # seconds

    @classmethod
    def of(cls, intervals: Sequence[Labelled], as_phones: bool) -> "_Labels":
        labels = [interval.label for interval in intervals]
        distinct = set(labels)
        if as_phones:
            names = plain_phones(distinct)
            classes = phone_classes(distinct)
        else:
            names = {label: _plain_word(label) for label in distinct}
            classes = {}
        places = [place for place, label in enumerate(labels) if names[label]]
        spoken = [intervals[place] for place in places]
        return cls(
            places=np.array(places, int),
            names=np.array([names[item.label] for item in spoken], str),
            classes=np.array([classes.get(item.label, names[item.label]) for item in spoken], str),
            middles=np.array([(item.start + item.end) / 2 for item in spoken]),
        )

    def __len__(self) -> int:
        return len(self.places)

    def __getitem__(self, part: slice) -> "_Labels":
        return _Labels(self.places[part], self.names[part], self.classes[part], self.middles[part])

    def run_from(self, first: int) -> tuple[str, ...]:
        return tuple(self.names[first : first + _ANCHOR_LABELS].tolist())

    def occurrences(self, run: tuple[str, ...], seconds: float) -> np.ndarray:
        """Where `run` starts, within `_NEARBY_SECONDS` of that time."""
        firsts = np.array(self._firsts_of_runs.get(run, ()), int)
        return firsts[abs(self.middles[firsts] - seconds) < _NEARBY_SECONDS]

    @cached_property
    def _firsts_of_runs(self) -> dict[tuple[str, ...], list[int]]:
        firsts = defaultdict(list)
        for first in range(len(self) - _ANCHOR_LABELS + 1):
            firsts[self.run_from(first)].append(first)
        return firsts


def _plain_word(label: str) -> str:
    """Empty for a pause."""
    if is_pause(label):
        return ""
    return " ".join(normalise_words(label)) or label.lower()


def _side_by_side(expected: _Labels, found: _Labels) -> Iterator[Pair]:
    """The matches and substitutions of the cheapest edit, which is sought between one anchor and the next."""
    if np.array_equal(expected.names, found.names):
        yield from ((place, place) for place in range(len(expected)))
        return
    corners = [(0, 0), *_anchors(expected, found), (len(expected), len(found))]
    for (top, left), (bottom, right) in pairwise(corners):
        for row, column in _cheapest_edit(expected[top:bottom], found[left:right]):
            yield top + row, left + column


def _anchors(expected: _Labels, found: _Labels) -> Iterator[Pair]:
    """Sure pairs, far apart: the middles of long runs of labels that both sides have at about the same time.

    A run that is said again nearby, as a carrier phrase is, would hide an alignment that has slipped by a sentence.
    """
    row = _ANCHOR_SPACING
    last_column = 0
    while row + _ANCHOR_LABELS <= len(expected):
        run = expected.run_from(row)
        seconds = expected.middles[row]
        columns = found.occurrences(run, seconds)
        is_unique = len(columns) == 1 and len(expected.occurrences(run, seconds)) == 1
        if is_unique and columns[0] > last_column and abs(found.middles[columns[0]] - seconds) < _ANCHOR_SECONDS:
            last_column = int(columns[0])
            yield row + _ANCHOR_LABELS // 2, last_column + _ANCHOR_LABELS // 2
            row += _ANCHOR_SPACING
        else:
            row += 1


def _cheapest_edit(expected: _Labels, found: _Labels) -> list[Pair]:
    """`best[j]` is the most that the reference so far can gain against the first j labels of the hypothesis."""
    best = np.zeros(len(found) + 1)
    is_paired = []  # for each row and column, as bits: whether the best way there ends by pairing the two
    is_deleted = []  # or else by leaving out the reference's label
    for gains in _gains(expected, found):
        by_pairing = best[:-1] + gains
        by_deleting = best[1:].copy()
        best[1:] = np.maximum.accumulate(np.maximum(by_pairing, by_deleting))
        is_paired.append(np.packbits(best[1:] == by_pairing, bitorder="little"))
        is_deleted.append(np.packbits(best[1:] == by_deleting, bitorder="little"))

    pairs = []
    row = len(expected) - 1
    column = len(found) - 1
    while row >= 0 and column >= 0:
        byte, bit = divmod(column, 8)
        if is_paired[row][byte] >> bit & 1:
            pairs.append((row, column))
            row -= 1
            column -= 1
        elif is_deleted[row][byte] >> bit & 1:
            row -= 1
        else:
            column -= 1
    return pairs[::-1]


def _gains(expected: _Labels, found: _Labels) -> Iterator[np.ndarray]:
    """For each label of the reference, the gain of setting it beside each of the hypothesis."""
    names, name_numbers = np.unique(found.names, return_inverse=True)
    classes = np.empty(len(names), found.classes.dtype)
    classes[name_numbers] = found.classes
    by_name: dict[str, np.ndarray] = {}
    for name, class_name, middle in zip(expected.names.tolist(), expected.classes.tolist(), expected.middles.tolist()):
        if name not in by_name:
            is_similar = (classes == class_name) | (names == _ANY_WORD) | (name == _ANY_WORD)
            by_name[name] = np.where(names == name, _SAME_GAIN, np.where(is_similar, _SIMILAR_GAIN, _OTHER_GAIN))
        distances = abs(found.middles - middle)
        yield by_name[name][name_numbers] - _TIME_COST * distances / (1 + distances)
