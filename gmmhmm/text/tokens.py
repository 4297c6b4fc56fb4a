"""What the tokeniser makes of a transcript: its tokens, and a record of all that is not speech."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

# Gives the key of a spelling's entry in a lexicon, or None.
Lookup = Callable[[str], str | None]

# One way to say a token, such as ("nineteen", "eighty", "four").
Reading = tuple[str, ...]

LeftOutKind = Literal["label", "time", "comment", "markup", "symbol"]


@dataclass(frozen=True)
class LeftOut:
    """Part of a transcript that is not speech.

    Attributes:
        kind: A speaker's `label`, a `time` stamp, a `comment`, other `markup` such as `<s>`, or a `symbol` such as `♪`.
        text: As it was written.
    """

    kind: LeftOutKind
    text: str


@dataclass(frozen=True)
class Token:
    """A word as the user wrote it, and the ways in which it may be spoken.

    Attributes:
        written: As in the transcript, without the punctuation around it.
        word: The key of its entry in the lexicon, if it has one.
        readings: Other words that it may stand for, likeliest first. They count besides `word`. Each is the key of an
            entry, or else a spelling that the lexicon lacks.
        phones: Its pronunciation, if the transcript gives one. Nothing else then counts.
        is_noise: It stands for a sound, as `[laughter]` and `<unk>` do, so its spelling is no guide.
        optional: The audio decides whether it was spoken.
        tied: It is optional, and was spoken if and only if the token before it was. In `(as it were)`, all three
            words are optional and the last two are tied.
        otherwise: On the first of such a run of optional words, what the run is if it was not spoken.
        stands_in: It is the sound that the run before it may describe, as `(door slams)` does.
        speaker: The label of its turn.
    """

    written: str
    word: str | None
    readings: tuple[Reading, ...] = ()
    phones: tuple[str, ...] = ()
    is_noise: bool = False
    optional: bool = False
    tied: bool = False
    otherwise: LeftOut | None = None
    stands_in: bool = False
    speaker: str | None = None

    @property
    def is_comment(self) -> bool:
        """Whether it is a remark such as `[door slams]`, which may or may not have a sound."""
        return self.is_noise and self.optional

    @property
    def is_unknown(self) -> bool:
        """Whether it is a word that nothing but its spelling says how to pronounce."""
        return self.word is None and not (self.readings or self.phones or self.is_noise)


class ParsedText(NamedTuple):
    """Between them these hold all of a transcript but its punctuation, each in order."""

    tokens: list[Token]
    left_out: list[LeftOut]
