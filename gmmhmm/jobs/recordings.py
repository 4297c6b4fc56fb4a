"""Utterances that are parts of longer recordings, put back on those recordings' clocks."""

import os
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from gmmhmm.audio.file_names import audio_stem
from gmmhmm.corpus.records import Utterance
from gmmhmm.formats.ctm import ctm_lines
from gmmhmm.formats.fields import field_id
from gmmhmm.formats.intervals import Segment
from gmmhmm.formats.tiers import unused_name


def recording_names(utterances: Collection[Utterance]) -> dict[str, str]:
    """By utterance ID, the name of its recording. An utterance that is a whole recording gives that its own ID."""
    names = {}
    unnamed: dict[Path, list[Utterance]] = defaultdict(list)  # as a manifest's segments are
    with_channels = Counter(utterance.audio for utterance in utterances if utterance.channel is not None)
    for utterance in utterances:
        is_part = utterance.start > 0 or utterance.end is not None or with_channels[utterance.audio] > 1
        if name := utterance.recording or utterance.listed_recording:
            names[utterance.id] = name
        elif is_part and not utterance.command:
            unnamed[utterance.audio].append(utterance)
        else:
            names[utterance.id] = utterance.id

    taken = set(names.values())
    for audio, name in _audio_names(sorted(unnamed)).items():
        name = unused_name(name, taken)
        taken.add(name)
        names |= dict.fromkeys((utterance.id for utterance in unnamed[audio]), name)
    return names


def shifted(segments: Iterable[Segment], offset: float) -> list[Segment]:
    """On the clock of a recording in which their utterance starts at `offset`."""
    if not offset:
        return list(segments)
    return [
        replace(segment, start=round(offset + segment.start, 6), end=round(offset + segment.end, 6))
        for segment in segments
    ]


def recordings_ctm(segments: Mapping[Utterance, Sequence[Segment]], names: Mapping[str, str]) -> str:
    """Sorted by recording, channel and time, as NIST's scoring tools require."""
    by_channel: dict[tuple[str, int], list[Segment]] = defaultdict(list)
    for utterance, own in segments.items():
        channel = 1 + (utterance.channel or 0)
        by_channel[field_id(names[utterance.id]), channel] += shifted(own, utterance.start)
    return "".join(
        ctm_lines(name, sorted(by_channel[name, channel], key=lambda segment: segment.start), channel=channel)
        for name, channel in sorted(by_channel)
    )


def _audio_names(paths: Sequence[Path]) -> dict[Path, str]:
    """Each file's stem, with as many of its folders as tell it from other files that have that stem."""
    by_stem = defaultdict(list)
    for path in paths:
        by_stem[audio_stem(path.name)].append(Path(os.path.abspath(path)))
    common = {stem: os.path.commonpath([path.parent for path in alike]) for stem, alike in by_stem.items()}
    return {path: audio_stem(Path(os.path.relpath(path, common[audio_stem(path.name)])).as_posix()) for path in paths}
