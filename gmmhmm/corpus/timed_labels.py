"""Which of some time-stamped labels belong to which utterance of a corpus."""

import bisect
import math
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from pathlib import PurePosixPath
from typing import NamedTuple

from gmmhmm import cache
from gmmhmm.corpus.records import Utterance
from gmmhmm.formats.fields import field_id
from gmmhmm.formats.intervals import Interval

Labels = Mapping[str, Sequence[Interval]]  # by the ID of an utterance or a recording, each in order of start


class LabelSource(NamedTuple):
    key: str  # in the labels
    offset: float  # the time on their clock at which the utterance starts


class UtteranceLabels(NamedTuple):
    by_utterance: dict[str, list[Interval]]  # by ID, on the utterance's clock; one that has none is missing
    unused: list[str]  # the keys that name no utterance


def label_sources(labels: Labels, utterances: Collection[Utterance]) -> dict[str, LabelSource]:
    """By ID: each utterance's own labels, or else its recording's. A file's name will do if it is unique."""
    stem_counts = Counter(PurePosixPath(utterance.id).name for utterance in utterances)
    sources = {}
    for utterance in utterances:
        own_keys = [utterance.id, field_id(utterance.id)]
        if stem_counts[stem := PurePosixPath(utterance.id).name] == 1:
            own_keys.append(stem)
        recordings = [utterance.recording, utterance.listed_recording]
        if not utterance.recording and utterance.end is not None:
            recordings.append(utterance.audio.stem)
        candidates = [LabelSource(key, 0.0) for key in own_keys]
        candidates += [
            LabelSource(key, utterance.start) for name in recordings if name for key in (name, field_id(name))
        ]
        if source := next((source for source in candidates if source.key in labels), None):
            sources[utterance.id] = source
    return sources


def labels_of_utterances(labels: Labels, utterances: Collection[Utterance]) -> UtteranceLabels:
    """Of a recording's labels, an utterance gets those that start in it."""
    sources = label_sources(labels, utterances)
    by_utterance = {}
    for utterance in utterances:
        if utterance.id not in sources:
            continue
        key, offset = sources[utterance.id]
        end = math.inf if utterance.end is None else offset + utterance.end - utterance.start
        first, stop = (bisect.bisect_left(labels[key], time, key=lambda item: item.start) for time in (offset, end))
        if own := labels[key][first:stop]:
            by_utterance[utterance.id] = [Interval(item.label, item.start - offset, item.end - offset) for item in own]
    used = {source.key for source in sources.values()}
    return UtteranceLabels(by_utterance, [key for key in labels if key not in used])


def labels_digest(labels: Labels) -> str:
    rows = [
        (utterance_id, interval.label, interval.start, interval.end)
        for utterance_id, intervals in labels.items()
        for interval in intervals
    ]
    return cache.digest(rows)
