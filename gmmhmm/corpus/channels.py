"""Which channel of its recording each utterance is to be read from."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

from gmmhmm.audio.channel_names import channel_named
from gmmhmm.corpus.notes import Note
from gmmhmm.corpus.records import Corpus, Utterance
from gmmhmm.errors import UserError
from gmmhmm.schema import suggestion

# One channel for all, or that of each tier or speaker. A channel is a number from 0, a name, or "mix".
ChannelChoice: TypeAlias = str | int | Mapping[str, str | int] | None

_MIX = "mix"
_SIDES = {None: "all channels", 0: "left", 1: "right"}
_TOPICS = {
    "sound": "Channels, by when each speaks (channels= chooses)",
    "name": "Channels, by name (channels= chooses)",
    "little": "Channels, by pauses or by order alone, so check them (channels= chooses)",
}


def with_channels(corpus: Corpus, choice: ChannelChoice) -> Corpus:
    """The corpus with the channels that `choice` gives, and guesses for tiers and speakers that share a recording.

    A guess costs the header of a mono file, and up to a few minutes of any other.
    """
    if choice is not None and not isinstance(choice, Mapping):
        channel = _given_channel(choice)
        return replace(corpus, utterances=tuple(replace(utterance, channel=channel) for utterance in corpus.utterances))

    given = {name: _given_channel(channel) for name, channel in (choice or {}).items()}
    _require_known(given, corpus.utterances)
    channels = {
        utterance.id: given[name]
        for utterance in corpus.utterances
        for name in (utterance.speaker, utterance.tier)
        if name in given
    }
    notes = list(corpus.notes)
    for audio, voices in _voices_by_recording(corpus):
        open_voices = [voice for voice, own in voices.items() if own[0].id not in channels]
        for voice, channel, note in _guesses(audio, voices) if open_voices else ():
            if voice in open_voices:
                channels |= dict.fromkeys((utterance.id for utterance in voices[voice]), channel)
                notes.append(note)
    utterances = (
        replace(utterance, channel=channels[utterance.id]) if utterance.id in channels else utterance
        for utterance in corpus.utterances
    )
    return replace(corpus, utterances=tuple(utterances), notes=tuple(notes))


def _given_channel(given: str | int) -> int | None:
    channel = channel_named(str(given))
    if channel is None and str(given).lower() != _MIX:
        raise UserError(f"channels= has {given!r}, which is not left, right, mix or a number from 0.")
    return channel


def _require_known(given: Mapping[str, object], utterances: Sequence[Utterance]) -> None:
    known = {name for utterance in utterances for name in (utterance.tier, utterance.speaker) if name}
    for name in given:
        if name not in known:
            raise UserError(f"channels= names {name!r}, which is no tier and no speaker.{suggestion(name, known)}")


def _voices_by_recording(corpus: Corpus) -> Iterator[tuple[Path, dict[str, list[Utterance]]]]:
    """The timed utterances that have no channel, by tier or else by speaker, with tiers in their file's order."""
    recordings: dict[Path, dict[str, list[Utterance]]] = defaultdict(lambda: defaultdict(list))
    for utterance in corpus.utterances:
        has_voice = utterance.tier is not None or corpus.kind == "manifest"
        if has_voice and utterance.end is not None and utterance.channel is None:
            recordings[utterance.audio][utterance.tier or utterance.speaker].append(utterance)
    # Utterances are sorted by ID, but a reader notes its tiers as they come.
    places = {(note.source, note.subject): place for place, note in enumerate(corpus.notes)}
    for audio, voices in recordings.items():
        first, *_ = next(iter(voices.values()))
        if first.tier is not None or len(voices) > 1:
            in_order = sorted(voices, key=lambda voice: places.get((first.recording or "", voice), 0))
            yield audio, {voice: voices[voice] for voice in in_order}


def _guesses(audio: Path, voices: Mapping[str, list[Utterance]]) -> Iterator[tuple[str, int | None, Note]]:
    from gmmhmm.corpus.channel_guessing import Span, guess_channels  # most corpora are listed without soundfile

    spans = {voice: [Span(item.start, item.end or 0.0) for item in own] for voice, own in voices.items()}
    for voice, (channel, evidence) in guess_channels(audio, spans).items():
        subject = f"{voice} on {_SIDES.get(channel, f'channel {channel}')}"
        yield voice, channel, Note(_TOPICS[evidence], subject, voices[voice][0].recording or audio.name)
