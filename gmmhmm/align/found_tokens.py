"""What the audio made of a transcript's tokens: which were spoken, and how."""

from collections.abc import Sequence
from typing import NamedTuple

from gmmhmm.acoustic.topology import NOISE, SILENCE
from gmmhmm.align.alignment import SpokenAs
from gmmhmm.formats.intervals import Segment
from gmmhmm.graph.pronunciation_table import PronunciationTable
from gmmhmm.graph.tokenised import Spoken, TokenisedTexts, Transcript
from gmmhmm.text.folding import lower
from gmmhmm.text.tokens import LeftOut, Token


class FoundToken(NamedTuple):
    """A token that has frames on the best path."""

    number: int  # in its transcript
    segment: Segment
    phones: list[Segment]
    spoken: Spoken | None  # None for a plain word of the lexicon
    is_noise: bool  # it was taken as spoken noise, for want of a pronunciation


def how_spoken(
    tokenised: TokenisedTexts, token: Token, word: int, phones: Sequence[int]
) -> tuple[list[str], Spoken | None]:
    """A label for each of `phones`, and the reading that they belong to if the token leaves any doubt of that."""
    model = tokenised.model
    names = model.topology.phones
    if not (token.readings or model.word_settings.keep_stress or model.pronouncer.is_guess(token.word)):
        return [names[phone] for phone in phones], None
    spoken = tokenised.spoken(word, [phone for phone in phones if phone != SILENCE])
    labels = iter(spoken.labels)
    return [names[phone] if phone == SILENCE else next(labels) for phone in phones], spoken


def is_noise(phones: Sequence[int]) -> bool:
    return all(phone == NOISE for phone in phones)


def mean_confidence(tokens: Sequence[Token], found: Sequence[FoundToken]) -> float:
    """Over the words. One that had to be spoken and was not found counts as 0, and a comment does not count."""
    words = [item for item in found if not tokens[item.number].is_comment] or found
    required = sum(not token.optional for token in tokens)
    count = required + sum(tokens[item.number].optional for item in words)
    return round(sum(item.segment.confidence for item in words) / max(count, 1), 4)


def unknown_words(transcript: Transcript, table: PronunciationTable, found: Sequence[FoundToken]) -> list[str]:
    """The tokens that were taken as spoken noise, or would have been had they been found."""
    taken = {item.number for item in found if item.is_noise}
    required = table.is_noise[transcript.words] & ~table.is_optional[transcript.words]
    return [transcript.tokens[number].written for number in sorted(taken.union(required.nonzero()[0].tolist()))]


def left_out(transcript: Transcript, found: Sequence[FoundToken]) -> tuple[LeftOut, ...]:
    """What was never taken for speech, and then what the audio showed not to be."""
    numbers = {item.number for item in found}
    doubtful = ((number, token.otherwise) for number, token in enumerate(transcript.tokens) if token.otherwise)
    return (*transcript.left_out, *(record for number, record in doubtful if number not in numbers))


def readings(tokens: Sequence[Token], found: Sequence[FoundToken]) -> tuple[SpokenAs, ...]:
    """The tokens that were read as other words than themselves."""
    read = []
    for item in found:
        token = tokens[item.number]
        if token.readings and item.spoken is not None:
            words = " ".join(lower(word).rstrip(".") for word in item.spoken.words if word is not None)
            if words not in ("", lower(token.written).rstrip(".")):
                read.append(SpokenAs(token.written, words, item.segment.start))
    return tuple(read)


def guesses(found: Sequence[FoundToken]) -> tuple[SpokenAs, ...]:
    """The tokens whose phones were guessed, in whole or in part, with those that the audio chose."""
    return tuple(
        SpokenAs(item.segment.label, " ".join(item.spoken.labels), item.segment.start)
        for item in found
        if item.spoken is not None and item.spoken.is_guessed
    )
