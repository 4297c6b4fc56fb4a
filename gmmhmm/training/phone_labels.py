"""Time-stamped labels, matched to the corpus and to the model's phones."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gmmhmm.acoustic.model import Model
from gmmhmm.acoustic.topology import SILENCE
from gmmhmm.corpus.records import Utterance
from gmmhmm.corpus.timed_labels import Labels, label_sources
from gmmhmm.errors import UserError
from gmmhmm.kernels.ragged import expand
from gmmhmm.lexicon.pronunciations import without_stress
from gmmhmm.training.segment import as_given

UNLABELLED = -1

_PAUSES = frozenset({"", "sp", "h#", "pau", "epi", "<sil>", "<eps>", "!sil"})
_DECORATED = re.compile(r"(?:[^-]+-)?(.+?)(?:_[BEIS])?(?:\+.+)?")  # HTK's contexts, and Kaldi's word positions
_MOST_LABELS_SHOWN = 20
_MOST_PHONES_SHOWN = 60


class _Spans(NamedTuple):
    """One utterance's labels, in seconds from its start."""

    phones: np.ndarray  # numbers, or UNLABELLED
    starts: np.ndarray
    ends: np.ndarray


@dataclass(frozen=True, eq=False)
class PhoneLabels:
    """The phone boundaries that a run starts from, for those utterances that have them."""

    spans: dict[int, _Spans]  # by the utterance's number
    warnings: list[str]

    @classmethod
    def match(cls, labels: Labels, utterances: Mapping[int, Utterance], phones: Sequence[str]) -> "PhoneLabels":
        """Raises `UserError` if `labels` has none of `utterances`, or none of `phones`."""
        names = {interval.label for intervals in labels.values() for interval in intervals}
        phone_numbers = {name: _phone_number(name.strip(), phones) for name in names}
        spans = _spans_by_utterance(labels, utterances, phone_numbers)
        if not spans:
            raise UserError(
                f"labels= has none of the training utterances: it has IDs such as {next(iter(labels))}, "
                f"and the corpus {as_given(next(iter(utterances.values()))).id}. "
                "Name each utterance's labels by its ID."
            )

        unknown = sorted(name for name in names if phone_numbers[name] == UNLABELLED)
        unknown_text = " ".join(unknown[:_MOST_LABELS_SHOWN])
        if not any((labelled.phones > SILENCE).any() for labelled in spans.values()):
            raise UserError(
                f"labels= has none of the lexicon's phones, only: {unknown_text or 'pauses'}. "
                f"Give labels among: {' '.join(phones[:_MOST_PHONES_SHOWN])}"
            )

        warnings = []
        if unknown_text:
            warnings.append(f"These labels are not phones of the lexicon, and were left out: {unknown_text}")
        if len(spans) < len(utterances):
            warnings.append(f"{len(spans)} of {len(utterances)} training utterances have labels to start from.")
        return cls(spans, warnings)

    def roots(self, number: int, frames: int, model: Model) -> np.ndarray:
        """[frames]: each frame's root, or UNLABELLED. A phone's states share its frames equally, and a gap is silence.

        Say that silence has root 0, and a phone with roots 2 and 3 covers frames 1 to 4 of six. The segments then
        have 1, 4 and 1 frames, and the roots are [0, 2, 2, 3, 3, 0].
        """
        if number not in self.spans:
            return np.full(frames, UNLABELLED)
        spans = self.spans[number]
        edges = model.front_end.boundary_times(np.arange(frames + 1))
        middles = (edges[:-1] + edges[1:]) / 2
        latest_span = spans.starts.searchsorted(middles, side="right") - 1
        in_span = (latest_span >= 0) & (middles < spans.ends[latest_span])
        phones = np.where(in_span, spans.phones[latest_span], SILENCE)

        # Span i is segment 2i, and the gap after it is segment 2i + 1.
        _, segment_lengths = np.unique(2 * latest_span + ~in_span, return_counts=True)
        segment, place = expand(segment_lengths)
        states = place * model.topology.sizes[phones] // segment_lengths[segment]
        return np.where(phones == UNLABELLED, UNLABELLED, model.topology.first_root[phones] + states)


def _phone_number(label: str, phones: Sequence[str]) -> int:
    """The phone that `label` names, if need be without its context, its stress or its case."""
    decorated = _DECORATED.fullmatch(label)
    bare = decorated[1] if decorated else label
    forms = [label, without_stress(label), bare, without_stress(bare)]
    upper_case = [form.upper() for form in forms]
    lower_case = [form.lower() for form in forms]
    for form in forms + upper_case + lower_case:
        if form in phones:
            return phones.index(form)
    return SILENCE if label.lower() in _PAUSES else UNLABELLED


def _spans_by_utterance(
    labels: Labels, utterances: Mapping[int, Utterance], phone_numbers: Mapping[str, int]
) -> dict[int, _Spans]:
    sources = label_sources(labels, {as_given(utterance) for utterance in utterances.values()})
    spans = {}
    for number, utterance in utterances.items():
        given = as_given(utterance)
        source = sources.get(given.id)
        if source and (intervals := labels[source.key]):
            offset = source.offset + utterance.start - given.start
            spans[number] = _Spans(
                phones=np.array([phone_numbers[interval.label] for interval in intervals], np.int64),
                starts=np.array([interval.start - offset for interval in intervals]),
                ends=np.array([interval.end - offset for interval in intervals]),
            )
    return spans
