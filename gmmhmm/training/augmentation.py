"""Which utterances are heard again in simulated conditions, and in which. docs/augmentation.md gives the ranges."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from gmmhmm.audio.clip import FileClip
from gmmhmm.audio.degradation import ColouredNoise, Hum, Room, Telephone
from gmmhmm.corpus.records import Utterance
from gmmhmm.features.degraded import Condition, DegradedUtterance
from gmmhmm.features.timeline import Timeline
from gmmhmm.kernels.windows import true_runs

# They are dealt out in turn, so that even a small corpus meets most. Every noise is named by its kind.
_KINDS = (
    {"room"},
    {"coloured"},
    {"telephone"},
    {"babble"},
    {"room", "coloured"},
    {"hum"},
    {"room"},
    {"telephone", "coloured"},
    {"room", "babble"},
)
_PAUSE_EVERY = 5  # sessions; it shares no factor with the number of kinds, so each kind has its turn

_SESSION_SECONDS = 60.0  # at least, if the speaker has so much: ample for a mean and a transform

_DECAY_SECONDS = (0.15, 1.0)
_TREBLE_DECAY_SHARE = (0.5, 1.0)
_DIRECT_DB = (-6.0, 12.0)
_GAP_SECONDS = (0.001, 0.015)
_SNR_DB = (5.0, 25.0)
_NOISE_EXPONENT = (0.0, 2.0)
_MAINS_HZ = (50, 60)
TALKERS = (3, 8)
_TALKER_SECONDS = 10.0  # at most
_TELEPHONE_LOW_HZ = (50.0, 400.0)
_TELEPHONE_HIGH_HZ = (3000.0, 4000.0)
_TELEPHONE_ORDER = (4, 20)
_PAUSE_SHARE = (0.15, 0.5)  # of the utterance's speech, so that a speaker's mean stays mostly that of speech


@dataclass(frozen=True)
class Original:
    """A training utterance that may be copied."""

    number: int
    utterance: Utterance
    timeline: Timeline

    @property
    def speech_seconds(self) -> float:
        return int(self.timeline.is_kept.sum()) * self.timeline.settings.seconds_per_frame

    def as_talker(self) -> FileClip:
        """Some seconds from the start of its longest stretch of speech."""
        utterance = self.utterance
        longest = max(true_runs(self.timeline.is_kept), key=lambda run: run.stop - run.start)
        seconds_per_frame = self.timeline.settings.seconds_per_frame
        start = utterance.start + longest.start * seconds_per_frame
        seconds = min((longest.stop - longest.start) * seconds_per_frame, _TALKER_SECONDS)
        return FileClip(utterance.audio, start, start + seconds, channel=utterance.channel, command=utterance.command)


class Copy(NamedTuple):
    original: int  # its number
    utterance: DegradedUtterance


def degraded_copies(originals: Sequence[Original], copies: float, seed: int) -> list[Copy]:
    """About `copies` of each original: with 1.5, all have one and half have a second.

    A session is a minute or so of one speaker. Its copy is in one condition throughout, and is a speaker of its own.
    """
    random = np.random.default_rng(seed)
    by_speaker: dict[str, list[Original]] = defaultdict(list)
    for original in originals:
        by_speaker[original.utterance.speaker].append(original)
    sessions = [session for spoken in by_speaker.values() for session in _sessions(spoken)]
    speakers = list(by_speaker.values())

    shuffled = itertools.cycle(random.permutation(len(sessions)).tolist())
    made: list[Copy] = []
    for turn in range(math.ceil(copies * len(sessions))):
        made += _copies_of_session(sessions[next(shuffled)], turn, speakers, random)
    return made


def _sessions(spoken: list[Original]) -> Iterator[list[Original]]:
    """One speaker's utterances in runs of `_SESSION_SECONDS` or more. What is left over joins the last run."""
    remaining = sum(original.timeline.duration for original in spoken)
    session: list[Original] = []
    seconds = 0.0
    for original in spoken:
        session.append(original)
        seconds += original.timeline.duration
        remaining -= original.timeline.duration
        if min(seconds, remaining) >= _SESSION_SECONDS:
            yield session
            session = []
            seconds = 0.0
    yield session


def _copies_of_session(
    session: list[Original], turn: int, speakers: list[list[Original]], random: np.random.Generator
) -> Iterator[Copy]:
    speaker = session[0].utterance.speaker
    kinds = _KINDS[turn % len(_KINDS)]
    if "babble" in kinds and len(speakers) == 1:
        kinds = kinds - {"babble"} | {"coloured"}
    condition = draw_condition(kinds, random)
    pause_share = random.uniform(*_PAUSE_SHARE) if (turn + 1) % _PAUSE_EVERY == 0 else 0.0
    talker_count = random.integers(*TALKERS, endpoint=True) if "babble" in kinds else 0
    others = [spoken for spoken in speakers if spoken[0].utterance.speaker != speaker] if talker_count else []

    for original in session:
        talkers = tuple(_draw_talker(others, random) for _ in range(talker_count))
        inherited = {field.name: getattr(original.utterance, field.name) for field in fields(Utterance)}
        inherited["speaker"] = f"{speaker} in condition {turn + 1}"
        copy = DegradedUtterance(
            **inherited,
            condition=replace(condition, talkers=talkers, pause_seconds=pause_share * original.speech_seconds),
            seed=draw_seed(random),
            left_out=tuple((int(run.start), int(run.stop)) for run in true_runs(~original.timeline.is_kept)),
        )
        yield Copy(original.number, copy)


def draw_condition(kinds: set[str], random: np.random.Generator) -> Condition:
    """All that the utterances of a session share."""
    noise: ColouredNoise | Hum | None = None
    if "coloured" in kinds:
        noise = ColouredNoise(exponent=random.uniform(*_NOISE_EXPONENT))
    elif "hum" in kinds:
        noise = Hum(mains_hz=int(random.choice(_MAINS_HZ)), exponent=random.uniform(*_NOISE_EXPONENT))
    return Condition(
        room=_draw_room(random) if "room" in kinds else None,
        noise=noise,
        snr_db=random.uniform(*_SNR_DB),
        telephone=_draw_telephone(random) if "telephone" in kinds else None,
    )


def _draw_room(random: np.random.Generator) -> Room:
    decay_seconds = random.uniform(*_DECAY_SECONDS)
    return Room(
        decay_seconds=decay_seconds,
        treble_decay_seconds=decay_seconds * random.uniform(*_TREBLE_DECAY_SHARE),
        direct_db=random.uniform(*_DIRECT_DB),
        gap_seconds=random.uniform(*_GAP_SECONDS),
        seed=draw_seed(random),
    )


def _draw_telephone(random: np.random.Generator) -> Telephone:
    return Telephone(
        low_hz=random.uniform(*_TELEPHONE_LOW_HZ),
        high_hz=random.uniform(*_TELEPHONE_HIGH_HZ),
        order=int(random.integers(*_TELEPHONE_ORDER, endpoint=True)),
    )


def _draw_talker(speakers: list[list[Original]], random: np.random.Generator) -> FileClip:
    spoken = speakers[random.integers(len(speakers))]
    return spoken[random.integers(len(spoken))].as_talker()


def draw_seed(random: np.random.Generator) -> int:
    return int(random.integers(2**63))
