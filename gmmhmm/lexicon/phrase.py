"""What a token of a transcript comes to, once each of its words has an entry in the lexicon."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Phrase:
    """A token that is more than one entry: it has several words or several readings, or may not be spoken at all.

    Attributes:
        readings: Each is a sequence of keys, of which None is spoken noise. The likeliest comes first.
        optional: The audio decides whether it was spoken.
        tied: It is spoken or skipped together with the token before it, if that is optional too.
    """

    readings: tuple[tuple[str | None, ...], ...]
    optional: bool = False
    tied: bool = False


# One token: the key of an entry, None for spoken noise, or a phrase of those.
Term = str | Phrase | None


def readings_of(term: Term) -> tuple[tuple[str | None, ...], ...]:
    """A plain word has one reading, which is itself."""
    return term.readings if isinstance(term, Phrase) else ((term,),)


def is_noise(term: Term) -> bool:
    """Whether it has no pronunciation but spoken noise."""
    return readings_of(term) == ((None,),)


def may_be_noise(term: Term) -> bool:
    """Whether spoken noise is among its readings."""
    return (None,) in readings_of(term)
