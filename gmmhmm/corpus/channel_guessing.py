"""Which channel of a recording each voice is on. A voice is a tier, or a speaker of a manifest."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from gmmhmm.audio.channel_names import channel_named, first_number_of
from gmmhmm.audio.levels import STEP_SECONDS, Levels, levels_around
from gmmhmm.errors import UtteranceError

# However long the recording, only this much is listened to: around the start, middle and end of so many spans a voice.
_SAMPLED_SPANS = 16
_REACH_SECONDS = 2.0

_PEAK_PERCENTILE = 99.5
_FLOOR_PERCENTILE = 2
# In decibels.
_SPEECH_RANGE = 25  # below its channel's peak
_ABOVE_FLOOR = 8  # a channel that never rises so far above its floor holds only a steady noise
_DEAD_CHANNEL = 40  # below the loudest channel's peak
_LEAD = 6  # over the other channels, once all have the same peak

_LED_SHARE = 0.25  # of all speech, in which some channel must lead if the channels are to count as different
_OWN_SHARE = 0.02  # of a channel's speech, in which it must lead
_SPOKEN_SHARE = 0.1  # of a voice's spans, in which its channel must have speech
_CLEAR_CORRELATION = 0.25
_CLEAR_PAUSES = 0.1  # a difference in the share of speech at the edges of spans


class Span(NamedTuple):
    start: float
    end: float


Evidence = Literal["sound", "name", "little"]


class Guess(NamedTuple):
    channel: int | None  # None for a voice that the channels do not set apart, though they differ
    evidence: Evidence


class _Activity(NamedTuple):
    """What each channel does at the steps that were listened to."""

    times: np.ndarray  # [steps]
    speaks: np.ndarray  # [steps, channels]
    leads: np.ndarray  # likewise: it speaks, and the others have at most an echo of that

    @classmethod
    def of(cls, levels: Levels) -> "_Activity":
        floors, peaks = np.percentile(levels.decibels, [_FLOOR_PERCENTILE, _PEAK_PERCENTILE], axis=0)
        is_live = (peaks > floors + _ABOVE_FLOOR) & (peaks > peaks.max() - _DEAD_CHANNEL)
        relative = np.where(is_live, levels.decibels - peaks, -1000.0)
        speaks = (relative > -_SPEECH_RANGE) & (levels.decibels > floors + _ABOVE_FLOOR)
        runner_up = np.sort(relative, axis=1)[:, [-2]]
        return cls(levels.times, speaks, speaks & (relative > runner_up + _LEAD))

    def distinct_channels(self) -> list[int]:
        """Those that have speech of their own. In ordinary stereo there are none."""
        if self.leads.sum() < _LED_SHARE * self.speaks.any(axis=1).sum():
            return []
        return np.flatnonzero(self.leads.sum(axis=0) > _OWN_SHARE * self.speaks.sum(axis=0)).tolist()

    def within(self, spans: Sequence[Span]) -> np.ndarray:
        starts, ends = np.array(spans).T
        return ((starts[:, None] <= self.times) & (self.times < ends[:, None])).any(axis=0)

    def fills(self, spans: Sequence[Span], channel: int | None) -> bool:
        """Whether the channel has enough speech within the spans to be their voice's."""
        within = self.within(spans)
        return bool(self.speaks[within, channel].sum() >= _SPOKEN_SHARE * within.sum())


def guess_channels(audio: Path, voices: Mapping[str, Sequence[Span]]) -> dict[str, Guess]:
    """For voices in their file's order. Empty if the channels do not hold different speech, or cannot be read."""
    levels = None
    with suppress(UtteranceError):  # it is reported when it is read
        levels = levels_around(audio, _moments(voices), _REACH_SECONDS)
    if levels is None:
        return {}
    activity = _Activity.of(levels)
    channels = activity.distinct_channels()
    if len(channels) < 2:
        return {}

    heard = {voice: _channel_that_follows(spans, channels, activity) for voice, spans in voices.items()}
    guesses = {voice: Guess(channel, "sound") for voice, channel in heard.items()}
    undecided = {voice: voices[voice] for voice, channel in heard.items() if channel is None}
    free = [channel for channel in channels if channel not in heard.values()]
    shared = _share_out(undecided, free, activity)
    # A spare channel may hold nothing but a few knocks.
    if all(activity.fills(voices[voice], guess.channel) for voice, guess in shared.items()):
        guesses |= shared
    return guesses


def _moments(voices: Mapping[str, Sequence[Span]]) -> Iterator[float]:
    for spans in voices.values():
        in_order = sorted(spans)
        for index in np.unique(np.linspace(0, len(spans) - 1, _SAMPLED_SPANS).astype(int)):
            yield from np.linspace(*in_order[index], num=max(3, _SAMPLED_SPANS // len(spans)))


def _channel_that_follows(spans: Sequence[Span], channels: list[int], activity: _Activity) -> int | None:
    """The one channel that leads within the spans and not outside them, if there is one."""
    within = activity.within(spans)
    if within.all() or not within.any():
        return None
    correlations = {channel: np.corrcoef(within, activity.leads[:, channel])[0, 1] for channel in channels}
    best, second, *_ = sorted(channels, key=lambda channel: -correlations[channel])
    is_clear = correlations[best] > max(correlations[second], 0) + _CLEAR_CORRELATION
    return best if is_clear else None


def _share_out(voices: Mapping[str, Sequence[Span]], free: list[int], activity: _Activity) -> dict[str, Guess]:
    """Channels for voices whose spans tell little, as when both sides of a call are labelled from end to end."""
    first_number = first_number_of(voices)
    named = {voice: channel_named(voice, first_number) for voice in voices}
    by_name = {voice: Guess(channel, "name") for voice, channel in named.items() if channel in free}
    if not voices or len(voices) != len(free):
        return {voice: guess for voice, guess in by_name.items() if len(voice) > 1}  # one letter may be an initial

    def paired(channels: Sequence[int], evidence: Evidence) -> dict[str, Guess]:
        return {voice: Guess(channel, evidence) for voice, channel in zip(voices, channels)}

    if len(voices) == 1:
        return paired(free, "sound")
    are_all_named = len({guess.channel for guess in by_name.values()}) == len(voices)
    if are_all_named and all(len(voice) > 1 for voice in voices):
        return by_name
    if len(voices) == 2:
        one, other = (_speech_around(spans, activity)[free] for spans in voices.values())
        advantage = (one[1] + other[0] - one[0] - other[1]) / 2  # of the first voice's having the first channel
        if abs(advantage) > _CLEAR_PAUSES:
            return paired(free if advantage > 0 else free[::-1], "little")
    return by_name if are_all_named else paired(free, "little")


def _speech_around(spans: Sequence[Span], activity: _Activity) -> np.ndarray:
    """The share of speech on each channel outside the spans and at their edges, where a voice's own has pauses."""
    inner = [Span(start + STEP_SECONDS, end - STEP_SECONDS) for start, end in spans]
    around = ~activity.within(inner)
    return activity.speaks[around].sum(axis=0) / max(around.sum(), 1)
