"""The tiers of a TextGrid, an ELAN file or a table as the transcript of a recording."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from gmmhmm.corpus.layouts.tier_roles import Candidate, SpeechTiers, speech_tiers
from gmmhmm.corpus.notes import Note
from gmmhmm.corpus.records import Utterance, tidied
from gmmhmm.errors import UserError
from gmmhmm.formats.intervals import Interval
from gmmhmm.formats.tiers import Annotation

# Names that say what a tier holds and not who speaks. The empty name is one.
_GENERIC_TIER = re.compile(
    r"(text|transcript(ion)?|utt(erance)?|sentence|speech|silence|word|ortho?|label|subtitle|default|)s?"
)
_UNSAFE_IN_FILE_NAME = re.compile(r'[\s/\\:*?"<>|]')
_SECONDS_BETWEEN_UTTERANCES = 0.5

_AS_SPEAKER = "Tiers read as speech, each as a speaker's (tiers= chooses)"
_AS_SPEECH = "Tiers read as speech (tiers= chooses)"
_AS_WORDS = "Tiers read as an earlier alignment, for their words and not their times (tiers= chooses)"
_NOT_READ = "Tiers not read as speech (tiers= chooses)"


def items_from_tiers(
    recording: Utterance, annotation: Annotation, wanted: Sequence[str] | None
) -> list[Utterance | Note]:
    """The utterances that a file marks in a whole recording, and a note of each tier's use.

    Each labelled interval of a tier of speech is an utterance. An earlier alignment's `words` are one utterance, and
    its `NAME - words` are split at pauses. `wanted` are the tiers of speech, which are guessed if it is None.
    """
    named = (Candidate(name, tier) for name, tier in annotation.interval_tiers().items())
    candidates = [tier for tier in named if tier.intervals]
    if wanted is None:
        speech = speech_tiers(candidates)
    else:
        speech = SpeechTiers([tier for tier in candidates if is_among(tier.name, wanted)])
    points = [tier.name.strip() for tier in annotation.tiers if tier.has_points and tier.labelled()]
    if not speech.tiers:
        _refuse_if_labelled(annotation.path, [tier.name for tier in candidates], points, wanted)
        return [replace(recording, text="")]

    notes = [Note(_topic(tier, speech), tier.name, recording.id) for tier in candidates]
    notes.sort(key=lambda note: note.topic == _NOT_READ)
    notes += [Note(_NOT_READ, name, recording.id) for name in points]
    return [*notes, *_utterances(recording, speech)]


def is_among(name: str, names: Iterable[str]) -> bool:
    """Whether a tier is one of those named, whatever the normal form of its accents."""
    return unicodedata.normalize("NFC", name.strip()) in (unicodedata.normalize("NFC", other) for other in names)


def interval_utterances(
    recording: Utterance, tier: str, intervals: Iterable[Interval], speaker: str | None = None
) -> Iterator[Utterance]:
    """An utterance for each of a tier's intervals, with an ID such as `FILE_TIER_0001`."""
    safe_tier = _UNSAFE_IN_FILE_NAME.sub("_", tier)
    for number, interval in enumerate(intervals, start=1):
        yield replace(
            recording,
            id=f"{recording.id}_{safe_tier}_{number:04d}",
            text=tidied(interval.label),
            speaker=speaker or (recording.speaker if _is_generic(tier) else tier),
            start=max(interval.start, 0.0),
            end=max(interval.end, 0.0),
            recording=recording.id,
            tier=tier,
        )


def joined(intervals: Iterable[Interval], *, gap: float, separator: str) -> list[Interval]:
    """Of intervals in order of their starts, each run that has no gap of `gap` seconds, as one interval."""
    runs: list[list[Interval]] = []
    ends: list[float] = []
    for interval in intervals:
        if runs and interval.start - ends[-1] < gap:
            runs[-1].append(interval)
            ends[-1] = max(ends[-1], interval.end)
        else:
            runs.append([interval])
            ends.append(interval.end)
    return [Interval(separator.join(item.label for item in run), run[0].start, end) for run, end in zip(runs, ends)]


def _refuse_if_labelled(path: Path, names: list[str], points: list[str], wanted: Sequence[str] | None) -> None:
    """Say why a file that has labels gives no utterance."""
    if names and wanted is not None:
        raise UserError(f"{path} has no labels on any tier that tiers= names. It has them on: {', '.join(names)}.")
    if names:
        raise UserError(f"{path} seems to have no tier of speech, only: {', '.join(names)}. Name one with tiers=.")
    if points:
        raise UserError(f"{path} marks only points in time. Give each label a start and an end.")


def _topic(tier: Candidate, speech: SpeechTiers) -> str:
    if tier not in speech.tiers:
        return _NOT_READ
    if speech.are_aligned_words:
        return _AS_WORDS
    return _AS_SPEECH if _is_generic(tier.name) and not tier.tier.speaker else _AS_SPEAKER


def _is_generic(tier: str) -> bool:
    return bool(_GENERIC_TIER.fullmatch(tier.lower()))


def _utterances(recording: Utterance, speech: SpeechTiers) -> Iterator[Utterance]:
    for tier in speech.tiers:
        if not speech.are_aligned_words:
            yield from interval_utterances(recording, tier.name, tier.intervals, tier.tier.speaker)
        elif len(speech.tiers) == 1 and not tier.prefix:
            yield replace(recording, text=" ".join(word.label for word in tier.intervals))
        else:
            phrases = joined(tier.intervals, gap=_SECONDS_BETWEEN_UTTERANCES, separator=" ")
            yield from interval_utterances(recording, tier.prefix or tier.name, phrases)
