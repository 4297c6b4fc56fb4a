"""A short part of a long utterance, which is trained on in its place."""

from dataclasses import dataclass

from gmmhmm.corpus.records import Utterance
from gmmhmm.lexicon.phrase import Term


@dataclass(frozen=True, kw_only=True)
class TrainingSegment(Utterance):
    """Its `start` and `end` are on the recording's clock, as those of `whole` are."""

    whole: Utterance
    terms: tuple[Term, ...]  # as they were read in the whole transcript


def as_given(utterance: Utterance) -> Utterance:
    """The utterance of the user's corpus that this one is, or is a part of."""
    return utterance.whole if isinstance(utterance, TrainingSegment) else utterance
