"""Which channel of its recording each utterance is to be read from."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeAlias

from gmmhmm.corpus.records import Corpus, Utterance
from gmmhmm.errors import UserError

# One channel for all, or that of each tier or speaker. A channel is a number from 0, a name, or "mix".
ChannelChoice: TypeAlias = str | int | Mapping[str, str | int] | None

_MIX = "mix"
_NAMED_CHANNELS = {"left": 0, "l": 0, "a": 0, "right": 1, "r": 1, "b": 1}


def with_channels(corpus: Corpus, choice: ChannelChoice) -> Corpus:
    """The corpus with the channels that `choice` gives."""
    if choice is None:
        return corpus

    def chosen(utterance: Utterance) -> Utterance:
        given = choice.get(utterance.tier or utterance.speaker) if isinstance(choice, Mapping) else choice
        return utterance if given is None else replace(utterance, channel=_given_channel(given))

    return replace(corpus, utterances=tuple(map(chosen, corpus.utterances)))


def _given_channel(given: str | int) -> int | None:
    name = str(given).lower()
    if name == _MIX:
        return None
    if name.isdecimal():
        return int(name)
    if name not in _NAMED_CHANNELS:
        raise UserError(f"channels= has {given!r}, which is not left, right, mix or a number from 0.")
    return _NAMED_CHANNELS[name]
