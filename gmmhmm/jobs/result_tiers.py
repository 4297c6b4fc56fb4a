"""What was found in a recording as tiers, and the user's own tiers that stand before them."""

import bisect
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from gmmhmm.align.alignment import Flag, Turn
from gmmhmm.corpus.records import Utterance
from gmmhmm.formats.intervals import Interval, Labelled, Segment
from gmmhmm.formats.tiers import Annotation, Tier, unused_name, without_overlaps
from gmmhmm.jobs.recordings import shifted
from gmmhmm.text.tokens import LeftOut

_SHORTEST_FLAG = 0.01  # seconds; a tier has no room for an instant, which is all that unspoken words take

Tiers = dict[str, list[Labelled]]


class Share(NamedTuple):
    """The part of a result that is one turn, or all of one that has no turns."""

    label: str | None
    levels: dict[str, list[Segment]]


@dataclass(frozen=True)
class TimedResult:
    """What was aligned or recognised in one utterance, on its own clock."""

    levels: dict[str, list[Segment]]  # `words`, `phones` or both, in that order
    duration: float
    turns: Sequence[Turn] = ()
    flags: Sequence[Flag] = ()
    transcript: str | None = None  # that the words were taken from
    left_out: Sequence[LeftOut] = ()

    @property
    def words(self) -> list[Segment]:
        """Or the phones, where they stand in for words."""
        return next(iter(self.levels.values()))

    def shares(self) -> Iterator[Share]:
        def within(turn: Turn, segments: list[Segment]) -> list[Segment]:
            first = bisect.bisect_left(segments, turn.start, key=lambda segment: segment.start)
            return segments[first : bisect.bisect_left(segments, turn.end, key=lambda segment: segment.start)]

        if not self.turns:
            yield Share(None, self.levels)
        for turn in self.turns:
            yield Share(turn.speaker, {level: within(turn, segments) for level, segments in self.levels.items()})


Results = Mapping[Utterance, TimedResult]


def utterance_tiers(utterance: Utterance, result: TimedResult) -> Tiers:
    """On the utterance's own clock. If its turns are labelled, each speaker has tiers of their own."""
    tiers: Tiers = defaultdict(list)
    for share in result.shares():
        prefix = f"{share.label or utterance.speaker} - " if result.turns else ""
        for level, segments in share.levels.items():
            tiers[prefix + level] += segments
    if result.flags:
        tiers["flags"] += _flag_intervals(result.flags, offset=0.0)
    return tiers


def recording_tiers(results: Results, annotation: Annotation | None) -> Tiers:
    """The parts of one recording on its clock, named for the tiers that they came from, or else for their speakers."""
    sources: dict[str, list[Utterance]] = {name: [] for name in (annotation.interval_tiers() if annotation else ())}
    for utterance in results:
        sources.setdefault(utterance.speaker if utterance.tier is None else utterance.tier, []).append(utterance)
    rows: dict[str, list[Utterance]] = {}
    for source, utterances in sources.items():
        for row in _rows(utterances, results):
            rows[unused_name(source, rows)] = row

    tiers: Tiers = defaultdict(list)
    for source, utterances in rows.items():
        flags: list[Interval] = []
        for utterance in utterances:
            result = results[utterance]
            for share in result.shares():
                name = source
                if share.label not in (None, source):  # intervals of two tiers may overlap, so they stay apart
                    name = f"{share.label}" if len(rows) == 1 else f"{source}: {share.label}"
                for level, segments in share.levels.items():
                    tiers[f"{name} - {level}"] += shifted(segments, utterance.start)
            flags += _flag_intervals(result.flags, utterance.start)
        if flags:
            tiers[f"{source} - flags"] += flags
    return tiers


def names_to_change(annotation: Annotation, added: Collection[str]) -> dict[str, str]:
    """New names for the tiers of an earlier alignment, which would otherwise pass for those that are `added`."""
    flag_tiers = {name.removesuffix("words") + "flags" for name in added if name.endswith("words")}
    needed = {*added, *flag_tiers}
    taken = needed | {tier.name for tier in annotation.tiers}
    return {
        tier.name: unused_name(f"{tier.name} (earlier)", taken)
        for tier in annotation.tiers
        if tier.name.strip() in needed
    }


def own_tiers(annotation: Annotation | None, added: Collection[str], duration: float) -> list[Tier]:
    """The user's tiers in order. What a tier cannot hold, as subtitles that overlap, goes to another just after it."""
    if annotation is None:
        return []
    renamed = names_to_change(annotation, added)
    taken = {*added, *(tier.name for tier in annotation.tiers)}
    tiers = []
    for tier in annotation.tiers:
        name = renamed.get(tier.name, tier.name)
        intervals = tier.intervals if annotation.kind == "textgrid" else _ending_by(duration, tier.intervals)
        for number, part in enumerate(_parts(replace(tier, intervals=intervals))):
            tiers.append(replace(part, name=unused_name(name, taken) if number else name))
            taken.add(tiers[-1].name)
    return tiers


def _parts(tier: Tier) -> Iterator[Tier]:
    if tier.has_points:
        yield tier
        return
    for row in without_overlaps(interval for interval in tier.intervals if interval.start < interval.end):
        yield replace(tier, intervals=tuple(row))
    if instants := [interval for interval in tier.labelled() if interval.start == interval.end]:
        yield replace(tier, intervals=tuple(instants), has_points=True)


def _ending_by(duration: float, intervals: Sequence[Interval]) -> tuple[Interval, ...]:
    """A subtitle is often shown for longer than the audio lasts."""
    return tuple(replace(item, end=duration) if item.start < duration < item.end else item for item in intervals)


def _rows(utterances: Sequence[Utterance], results: Results) -> list[list[Utterance]]:
    """In time order, and in several rows if the words of some overlap, as those of a table's rows may."""
    by_id = {utterance.id: utterance for utterance in utterances}
    spans = []
    for utterance in utterances:
        words = results[utterance].words
        start, end = (words[0].start, words[-1].end) if words else (0.0, 0.0)
        spans.append(Interval(utterance.id, utterance.start + start, utterance.start + end))
    return [[by_id[span.label] for span in row] for row in without_overlaps(spans) if row]


def _flag_intervals(flags: Sequence[Flag], offset: float) -> list[Interval]:
    intervals = []
    for flag in flags:
        label = f"{flag.kind}: {flag.text}" if flag.text else flag.kind
        start = min(flag.start, flag.end - _SHORTEST_FLAG)
        intervals.append(Interval(label, offset + start, offset + flag.end))
    return intervals
