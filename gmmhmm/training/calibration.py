"""Learning a calibration from boundaries that people have corrected, and testing it on those that it has not seen."""

import string
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gmmhmm.acoustic.calibration import BoundaryContexts, Calibration
from gmmhmm.acoustic.model import Model
from gmmhmm.align.alignment import Alignment
from gmmhmm.align.refinement.calibrating import calibrated, contexts_of
from gmmhmm.align.refinement.passages import Passage, passages_of
from gmmhmm.errors import UserError
from gmmhmm.formats.intervals import Interval, Labelled
from gmmhmm.kernels.ragged import offsets_of
from gmmhmm.lexicon.phone_classes import phone_classes
from gmmhmm.report.pairing import pair_labels, with_closures_joined, without_pauses
from gmmhmm.statistics.calibration import estimate_calibration
from gmmhmm.threads import parallel_map

_FOLDS = 10  # at most
_MIN_SPEAKERS = 3  # for folds of whole speakers
_MIN_BOUNDARIES = 50
_MIN_PAIRED_SHARE = 0.5  # of our labels or of the user's, whichever are fewer
_FARTHEST_SECONDS = 0.3  # a boundary that lies further from ours shows a fault, not a convention
_STANDARD_ERRORS = 2.0  # by which the gain must exceed 0


class CorrectedUtterance(NamedTuple):
    speaker: str
    alignment: Alignment  # with no calibration
    labels: Sequence[Labelled]  # its phones or its words, on the alignment's clock


@dataclass(frozen=True)
class CalibrationTest:
    """Mean errors on boundaries that were left out in turn."""

    level: str  # "phones" or "words"
    boundaries: int
    left_out_in_turn: str  # "speakers", or "parts" of the speech where the speakers are too few
    folds: int
    error_before_ms: float
    error_after_ms: float  # of the model that is written
    is_calibrated: bool  # if not, no gain could be shown and the model is as it was


class _Targets(NamedTuple):
    """Where the user has put some of the boundaries of all the passages, which are numbered end to end."""

    boundaries: np.ndarray
    times: np.ndarray
    speakers: np.ndarray


def learn_calibration(
    model: Model, utterances: Sequence[CorrectedUtterance]
) -> tuple[Calibration | None, CalibrationTest]:
    """The new calibration if it is clearly better than the model's own or none, and otherwise that.

    Raises `UserError` if too few of the labels match the alignments.
    """
    utterances = [item._replace(labels=_without_stress(item.labels, model.topology.phones)) for item in utterances]
    words_only = _are_words(utterances)
    own = [passages_of(utterance.alignment, model.topology.phones) for utterance in utterances]
    passages = [passage for found in own for passage in found]
    targets = _targets(utterances, own, words_only)
    classes = _class_numbers(model.topology.phones)
    contexts = BoundaryContexts._make(
        np.concatenate(parts)[targets.boundaries] for parts in zip(*(contexts_of(item, classes) for item in passages))
    )

    def errors(calibration: Calibration | None) -> np.ndarray:
        times = np.concatenate([calibrated(passage, calibration).boundaries for passage in passages])
        return targets.times - times[targets.boundaries]

    moves = errors(None)

    def learn(chosen: np.ndarray | slice) -> Calibration:
        taught = BoundaryContexts(contexts.keys[chosen], contexts.terms[chosen])
        return estimate_calibration(taught, moves[chosen], classes, words_only=words_only)

    folds, left_out = _folds(targets.speakers)
    by_fold = parallel_map(lambda fold: errors(learn(folds != fold)), range(folds.max() + 1))
    before = np.abs(errors(model.calibration))
    after = np.abs(np.choose(folds, by_fold))
    gains = before - after
    is_better = bool(gains.mean() > _STANDARD_ERRORS * gains.std() / np.sqrt(len(gains)))
    test = CalibrationTest(
        level="words" if words_only else "phones",
        boundaries=len(gains),
        left_out_in_turn=left_out,
        folds=len(by_fold),
        error_before_ms=round(1000 * float(before.mean()), 2),
        error_after_ms=round(1000 * float((after if is_better else before).mean()), 2),
        is_calibrated=is_better,
    )
    return learn(slice(None)) if is_better else model.calibration, test


def _without_stress(labels: Sequence[Labelled], phones: Sequence[str]) -> list[Labelled]:
    """In any alphabet, a digit of stress or tone that the model's phones do not have is dropped."""
    known = {phone.casefold() for phone in phones}

    def plain(label: str) -> str:
        stem = label.rstrip(string.digits)
        return stem if label.casefold() not in known and stem.casefold() in known else label

    return [Interval(plain(item.label), item.start, item.end) for item in labels]


def _pairs(utterance: CorrectedUtterance, of_words: bool) -> list[tuple[Labelled, Labelled]]:
    """Each of the user's labels that has a partner, and that partner."""
    ours = utterance.alignment.words if of_words else utterance.alignment.phones
    theirs = with_closures_joined(utterance.labels)
    return [(theirs[row], ours[column]) for row, column in pair_labels(theirs, ours)]


def _are_words(utterances: Sequence[CorrectedUtterance]) -> bool:
    """A CTM file does not say whether it holds words or phones."""
    as_words, as_phones = (sum(len(_pairs(item, of_words)) for item in utterances) for of_words in (True, False))
    ours = sum(len(item.alignment.words if as_words > as_phones else item.alignment.phones) for item in utterances)
    theirs = [label for item in utterances for label in without_pauses(item.labels)]
    if max(as_words, as_phones) < _MIN_PAIRED_SHARE * min(ours, len(theirs)):
        example = " ".join(phone.label for phone in utterances[0].alignment.phones[:10])
        raise UserError(
            f"Most of labels= are neither the transcripts' words nor the model's phones. They begin "
            f"'{' '.join(label.label for label in theirs[:10])}', where the model has '{example}'."
        )
    return as_words > as_phones


def _targets(utterances: Sequence[CorrectedUtterance], passages: Sequence[list[Passage]], of_words: bool) -> _Targets:
    """A boundary that two labels share counts once. One at which they leave a gap counts for each."""
    times = [np.concatenate([passage.boundaries for passage in own]) for own in passages]
    firsts = offsets_of([len(own) for own in times])
    rows = []
    far = 0
    for utterance, ours, first in zip(utterances, times, firsts):
        for own_time, their_time in dict.fromkeys(_edges(utterance, of_words)):
            if abs(their_time - own_time) > _FARTHEST_SECONDS:
                far += 1
            else:
                rows.append((first + np.abs(ours - own_time).argmin(), their_time, utterance.speaker))
    if far > len(rows):
        raise UserError(
            f"Most of the times in labels= are over {_FARTHEST_SECONDS} s from the model's. Check that they are in "
            "seconds, and count from the start of the utterance or recording that they are named after."
        )
    if len(rows) < _MIN_BOUNDARIES:
        raise UserError(
            f"labels= has only {len(rows)} boundaries that match the alignments, and at least {_MIN_BOUNDARIES} are "
            "needed. A few minutes of speech are best."
        )
    return _Targets._make(map(np.array, zip(*rows)))


def _edges(utterance: CorrectedUtterance, of_words: bool) -> Iterator[tuple[float, float]]:
    """Our time and the user's."""
    for theirs, ours in _pairs(utterance, of_words):
        yield ours.start, round(theirs.start, 4)
        yield ours.end, round(theirs.end, 4)


def _class_numbers(phones: Sequence[str]) -> np.ndarray:
    """The phones of no known manner make one class."""
    classes = phone_classes(phones)
    return np.unique([classes.get(phone, "") for phone in phones], return_inverse=True)[1]


def _folds(speakers: np.ndarray) -> tuple[np.ndarray, str]:
    """The fold of each boundary, and what the folds are made of."""
    names, numbers = np.unique(speakers, return_inverse=True)
    if len(names) >= _MIN_SPEAKERS:
        return numbers % _FOLDS, "speakers"
    return np.arange(len(speakers)) * _FOLDS // len(speakers), "parts"
