"""The tiers of a TextGrid as the transcript of a recording."""

import re
from dataclasses import replace

from gmmhmm.corpus.records import Utterance, tidied
from gmmhmm.formats.intervals import Interval

PAUSE_LABELS = frozenset({"sil", "sp", "<sil>", "<eps>"})

_ALIGNMENT_TIER = re.compile(r"(?:(?P<speaker>.+) - )?(?P<level>word|phone)s?", re.IGNORECASE)
# Names that say what a tier holds and not who speaks. The empty name is one.
_GENERIC_TIER = re.compile(r"(text|transcript(ion)?|utt(erance)?|sentence|speech|silence|word|ortho?|)s?")
_UNSAFE_IN_FILE_NAME = re.compile(r'[\s/\\:*?"<>|]')
_SECONDS_BETWEEN_UTTERANCES = 0.5


def utterances_from_tiers(recording: Utterance, tiers: dict[str, list[Interval]]) -> list[Utterance]:
    """The utterances that a TextGrid marks in a whole recording.

    An alignment with a `words` tier is one utterance. One with `NAME - words` and `NAME - phones` tiers has each
    speaker's words, split at pauses. In any other TextGrid, each labelled interval is an utterance.
    """
    words_by_speaker, phone_tiers = _find_alignment_tiers(tiers)
    if "" in words_by_speaker:
        words = words_by_speaker[""]
        # Without phones, a tier named `words` may hold whole sentences.
        is_alignment = bool(phone_tiers) or all(len(word.label.split()) == 1 for word in words)
        if is_alignment:
            return [replace(recording, text=" ".join(word.label for word in words))]
    if words_by_speaker and phone_tiers:
        tiers = {speaker: _join_between_pauses(words) for speaker, words in words_by_speaker.items()}

    utterances = [
        _interval_utterance(recording, tier, number, interval)
        for tier, intervals in tiers.items()
        if tier not in phone_tiers
        for number, interval in enumerate(intervals, start=1)
    ]
    return utterances or [replace(recording, text="")]


def _find_alignment_tiers(tiers: dict[str, list[Interval]]) -> tuple[dict[str, list[Interval]], set[str]]:
    """Each speaker's words without pauses, and the names of the phone tiers. A plain `words` has the speaker ""."""
    words_by_speaker = {}
    phone_tiers = set()
    for name, intervals in tiers.items():
        match = _ALIGNMENT_TIER.fullmatch(name)
        if match is None:
            continue
        if match["level"].lower() == "phone":
            phone_tiers.add(name)
        elif intervals:
            speaker = match["speaker"] or ""
            words_by_speaker[speaker] = [word for word in intervals if word.label.lower() not in PAUSE_LABELS]
    return words_by_speaker, phone_tiers


def _join_between_pauses(words: list[Interval]) -> list[Interval]:
    """An interval for each run of words that has no long pause in it."""
    phrases: list[Interval] = []
    for word in words:
        if phrases and word.start - phrases[-1].end < _SECONDS_BETWEEN_UTTERANCES:
            phrase = phrases[-1]
            phrases[-1] = Interval(f"{phrase.label} {word.label}", phrase.start, word.end)
        else:
            phrases.append(word)
    return phrases


def _interval_utterance(recording: Utterance, tier: str, number: int, interval: Interval) -> Utterance:
    """The utterance of a tier's interval, with an ID such as `FILE_TIER_0001`."""
    safe_tier = _UNSAFE_IN_FILE_NAME.sub("_", tier)
    return replace(
        recording,
        id=f"{recording.id}_{safe_tier}_{number:04d}",
        text=tidied(interval.label),
        speaker=recording.speaker if _GENERIC_TIER.fullmatch(tier.lower()) else tier,
        start=max(interval.start, 0.0),
        end=interval.end,
        recording=recording.id,
        tier=tier,
    )
