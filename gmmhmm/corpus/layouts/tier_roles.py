"""Telling the tiers that hold speech from notes, translations and other annotation, by their names and their times."""

import bisect
import itertools
import re
import statistics
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from gmmhmm.formats.intervals import Interval
from gmmhmm.formats.tiers import Tier
from gmmhmm.formats.timed_table import UNNAMED_TIER
from gmmhmm.lazy import cached_property
from gmmhmm.text.bare_words import normalise_words

PAUSE_LABELS = frozenset({"sil", "sp", "<sil>", "<eps>"})

# Whole names.
_LEVEL = re.compile(r"(?:(?P<speaker>.+) - )?(?P<level>word|phone|flag)s?(?: \(\w+\))*", re.IGNORECASE)
_SPEAKER = re.compile(
    r"[a-z]|(?:s|p|sp|spk|spkr|ch|channel)?[ _-]?\d+|left|right|(?:speaker|interviewe[re]|participant|informant"
    r"|teacher|pupil|student|child|mother|father|agent|caller|customer)(?:[ _-]?(?:\d+|[a-z]))?",
    re.IGNORECASE,
)

# Words within a name.
_NAME_WORD = re.compile(r"[A-Z][^\W\d_A-Z]+|[A-Z]+(?![a-z])|[^\W\d_A-Z]+")
_TRANSCRIPT = re.compile(r"(?:text|te?xt?|transcri\w+|utt|utterance|sentence|phrase|speech|ortho?|orthograph\w+)s?")
_NEVER_SPEECH = re.compile(
    r"(?:note|comment|remark|translation|transl|gloss|glosse|phone(?=s)|phoneme"
    r"|notiz|notizen|kommentare?|anmerkung|anmerkungen|übersetzung|commentaire|remarque|traduction"
    r"|nota|comentario|comentário|traducción|tradução|traduzione|opmerking|opmerkingen|vertaling|перевод)s?"
)
_SELDOM_SPEECH = re.compile(
    r"(?:target|keyword|syllable|syll|vowel|consonant|ipa|phonetic|phon|morph|morpheme|lemma|pos|tobi|tone|break"
    r"|stress|prosody|intonation|event|noise|background|gesture|gaze|topic|task|style|condition|code|coding|error"
    r"|misc|title|ref|segnum|gls)s?"
)
_TOOLBOX_MARKER = re.compile(r"(?:ft|fte|ge|gl|gn|mb|nt|ps)(?:[@_-].*)?")  # in capitals they would be initials
_SERIAL_NUMBER = re.compile(r"\S*\d\S*")

_SAME_TIME_SECONDS = 0.011
_NEARLY_ALL = 0.8
_LONGEST_USUAL_WORD_SECONDS = 0.5


@dataclass(frozen=True, eq=False)
class Candidate:
    """An interval tier that has labels."""

    name: str  # which no other tier of its file has
    tier: Tier

    @cached_property
    def intervals(self) -> list[Interval]:
        """In a tier of single words, without the pauses that aligners label."""
        labelled = self.tier.labelled()
        if self.level != "word" and self.name != UNNAMED_TIER:
            return labelled
        return [interval for interval in labelled if interval.label.lower() not in PAUSE_LABELS]

    @cached_property
    def level(self) -> str | None:
        """`word`, `phone` or `flag`, if it is named as a tier of an alignment is."""
        match = _LEVEL.fullmatch(self.name)
        return match["level"].lower() if match else None

    @property
    def prefix(self) -> str:
        """The `Ann` of `Ann - words`."""
        match = _LEVEL.fullmatch(self.name)
        return (match["speaker"] or "") if match else ""

    @property
    def names_speaker(self) -> bool:
        return bool(_SPEAKER.fullmatch(self.name))

    def is_named(self, pattern: re.Pattern[str]) -> bool:
        return any(pattern.fullmatch(word.lower()) for word in _NAME_WORD.findall(self.name))

    def at(self, interval: Interval) -> Interval | None:
        """Its own interval in the middle of another tier's."""
        middle = (interval.start + interval.end) / 2
        index = bisect.bisect_right(self.intervals, middle, key=lambda own: own.start) - 1
        return self.intervals[index] if index >= 0 and middle <= self.intervals[index].end else None


@dataclass(frozen=True)
class SpeechTiers:
    """The tiers to read, in their file's order."""

    tiers: list[Candidate]
    are_aligned_words: bool = False  # their intervals are the words of running speech, and too tight to cut at


def speech_tiers(candidates: Sequence[Candidate]) -> SpeechTiers:
    """The guess that stands where `tiers=` is not given."""
    aligned = [tier for tier in candidates if _is_aligned_words(tier, candidates)]
    possible = [tier for tier in candidates if tier not in aligned and not _is_never_speech(tier, candidates)]
    likely = [tier for tier in possible if not _is_seldom_speech(tier)]
    if not likely and not aligned:
        likely = possible
    whole = [tier for tier in likely if not any(_picks_from(tier, other) for other in likely if other is not tier)]

    kept: list[Candidate] = []
    for tier in sorted(whole, key=lambda tier: _doubt(tier, candidates)):
        if not any(_annotates(tier, other, candidates) for other in kept):
            kept.append(tier)
    # The transcript that an alignment was made from is preferred to it, but a few labels beside it are not.
    if 2 * _word_count(kept) < _word_count(aligned):
        return SpeechTiers(aligned, are_aligned_words=True)
    return SpeechTiers([tier for tier in candidates if tier in kept])


def _is_aligned_words(tier: Candidate, candidates: Sequence[Candidate]) -> bool:
    """Whether its words have their phones, or are short and mostly follow each other with no gap."""
    if (tier.level != "word" and tier.name != UNNAMED_TIER) or _is_set_aside(tier):
        return False
    words = tier.intervals
    phones = [other for other in candidates if other.level == "phone" and other.prefix == tier.prefix]
    if any(_seconds(other.intervals) >= _NEARLY_ALL * _seconds(words) for other in phones):
        return True
    if any(len(word.label.split()) > 1 for word in words):
        return False
    joins = sum(after.start - before.end < _SAME_TIME_SECONDS for before, after in itertools.pairwise(words))
    are_short = statistics.median(word.end - word.start for word in words) < _LONGEST_USUAL_WORD_SECONDS
    return are_short and 2 * joins >= len(words)


def _is_set_aside(tier: Candidate) -> bool:
    """As `words (earlier)` was, when its file was aligned again."""
    return tier.level is not None and "(earlier)" in tier.name


def _is_never_speech(tier: Candidate, candidates: Sequence[Candidate]) -> bool:
    is_parent = any(other.tier.parent == tier.tier.name for other in candidates)
    numbers_its_children = is_parent and all(_SERIAL_NUMBER.fullmatch(item.label) for item in tier.intervals)
    is_result = tier.level in ("phone", "flag") or _is_set_aside(tier)
    return numbers_its_children or is_result or tier.is_named(_NEVER_SPEECH)


def _is_seldom_speech(tier: Candidate) -> bool:
    return tier.is_named(_SELDOM_SPEECH) or bool(_TOOLBOX_MARKER.fullmatch(tier.name))


def _picks_from(tier: Candidate, other: Candidate) -> bool:
    """Whether it marks words within the longer stretches of `other`, as a tier of target words does."""

    def is_part(interval: Interval, around: Interval) -> bool:
        words = normalise_words(interval.label)
        all_words = normalise_words(around.label)
        if len(words) >= len(all_words):
            return False
        is_shorter = interval.end - interval.start < around.end - around.start - _SAME_TIME_SECONDS
        return set(words) <= set(all_words) or (tier.level == "word" and is_shorter)

    return not _is_other_speaker(tier, other) and _holds_for_nearly_all(is_part, tier, other)


def _doubt(tier: Candidate, candidates: Sequence[Candidate]) -> tuple[bool, int, bool]:
    """Of two tiers that have the same times, the one that sorts first is the speech."""
    is_named_as_speech = tier.is_named(_TRANSCRIPT) or tier.names_speaker
    return not is_named_as_speech, len(_lineage(tier, candidates)), tier.level != "word"


def _annotates(tier: Candidate, speech: Candidate, candidates: Sequence[Candidate]) -> bool:
    """Whether it is in the same hierarchy as `speech` in ELAN, or shares its boundaries as a translation does."""
    if _is_other_speaker(tier, speech):
        return False
    if _lineage(tier, candidates)[-1] == _lineage(speech, candidates)[-1]:
        return True
    # Two speakers may each have one interval that spans their recording.
    is_telling = len(tier.intervals) > 1 or speech.is_named(_TRANSCRIPT)
    return is_telling and _holds_for_nearly_all(_has_same_times, tier, speech)


def _is_other_speaker(tier: Candidate, other: Candidate) -> bool:
    if tier.tier.speaker and other.tier.speaker:
        return tier.tier.speaker != other.tier.speaker
    return tier.names_speaker


def _lineage(tier: Candidate, candidates: Sequence[Candidate]) -> list[str]:
    """Its name, its parent's, and so on."""
    parents = {other.tier.name: other.tier.parent for other in candidates}
    names = [tier.name]
    parent = tier.tier.parent
    while parent is not None and parent not in names:
        names.append(parent)
        parent = parents.get(parent)
    return names


def _holds_for_nearly_all(relation: Callable[[Interval, Interval], bool], tier: Candidate, other: Candidate) -> bool:
    """Of the intervals of `tier`, each with the one that `other` has at its time."""
    pairs = ((interval, other.at(interval)) for interval in tier.intervals)
    count = sum(around is not None and relation(interval, around) for interval, around in pairs)
    return count >= _NEARLY_ALL * len(tier.intervals)


def _has_same_times(first: Interval, second: Interval) -> bool:
    return max(abs(first.start - second.start), abs(first.end - second.end)) < _SAME_TIME_SECONDS


def _seconds(intervals: Sequence[Interval]) -> float:
    return sum(interval.end - interval.start for interval in intervals)


def _word_count(tiers: Sequence[Candidate]) -> int:
    return sum(len(normalise_words(interval.label)) for tier in tiers for interval in tier.intervals)
