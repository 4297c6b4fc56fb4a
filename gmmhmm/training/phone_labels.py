"""Time-stamped labels, matched to the corpus and to the model's phones."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import PurePosixPath

import numpy as np

from gmmhmm.acoustic.model import Model
from gmmhmm.acoustic.topology import SILENCE
from gmmhmm.corpus.records import Utterance
from gmmhmm.errors import UserError
from gmmhmm.formats.fields import field_id
from gmmhmm.formats.intervals import Interval
from gmmhmm.kernels.ragged import expand
from gmmhmm.lexicon.pronunciations import without_stress

UNLABELLED = -1

_PAUSES = frozenset({"", "sp", "h#", "pau", "epi", "<sil>", "<eps>", "!sil"})
_DECORATED = re.compile(r"(?:[^-]+-)?(.+?)(?:_[BEIS])?(?:\+.+)?")  # HTK's contexts, and Kaldi's word positions

Labels = Mapping[str, Sequence[Interval]]


def _phone_number(label: str, phones: Sequence[str]) -> int:
    bare = match[1] if (match := _DECORATED.fullmatch(label)) else label
    forms = [form for name in (label, bare) for form in (name, without_stress(name))]
    for form in (*forms, *map(str.upper, forms), *map(str.lower, forms)):
        if form in phones:
            return phones.index(form)
    return SILENCE if label.lower() in _PAUSES else UNLABELLED


def _own_labels(utterance: Utterance, labels: Labels, stems: Counter[str]) -> tuple[Sequence[Interval], float]:
    """An utterance's labels, and the time on their clock at which it starts."""
    stem = PurePosixPath(utterance.id).name
    for key in (utterance.id, field_id(utterance.id), *([stem] if stems[stem] == 1 else [])):
        if key in labels:
            return labels[key], 0.0
    return labels.get(utterance.recording or utterance.audio.stem * (utterance.end is not None), ()), utterance.start


@dataclass(frozen=True, eq=False)
class PhoneLabels:
    spans: dict[int, np.ndarray]  # by the utterance's number: rows of (phone, start, end), in seconds
    warnings: list[str]

    @classmethod
    def match(cls, labels: Labels, utterances: Mapping[int, Utterance], phones: Sequence[str]) -> "PhoneLabels":
        names = {interval.label for intervals in labels.values() for interval in intervals}
        numbers = {name: _phone_number(name.strip(), phones) for name in names}
        stems = Counter(PurePosixPath(utterance.id).name for utterance in utterances.values())
        spans = {}
        for number, utterance in utterances.items():
            intervals, start = _own_labels(utterance, labels, stems)
            if intervals:
                spans[number] = np.array([(numbers[i.label], i.start - start, i.end - start) for i in intervals])
        if not spans:
            raise UserError(
                f"labels= has none of the training utterances: it has IDs such as {next(iter(labels))}, "
                f"and the corpus {next(iter(utterances.values())).id}. Name each utterance's labels by its ID."
            )
        strangers = " ".join(sorted(name for name in names if numbers[name] == UNLABELLED)[:20])
        if max(rows[:, 0].max() for rows in spans.values()) <= SILENCE:
            raise UserError(
                f"labels= has none of the lexicon's phones, only: {strangers or 'pauses'}. "
                f"Give labels among: {' '.join(phones[:60])}"
            )
        warnings = [f"These labels are not phones of the lexicon, and were left out: {strangers}"] * bool(strangers)
        if len(spans) < len(utterances):
            warnings.append(f"{len(spans)} of {len(utterances)} training utterances have labels to start from.")
        return cls(spans, warnings)

    def roots(self, number: int, frames: int, model: Model) -> np.ndarray:
        """Each frame's root: a phone's states share its frames equally, and a gap between labels is silence."""
        if number not in self.spans:
            return np.full(frames, UNLABELLED)
        spans, topology = self.spans[number], model.topology
        edges = model.front_end.boundary_times(np.arange(frames + 1))
        middles = (edges[:-1] + edges[1:]) / 2
        latest = spans[:, 1].searchsorted(middles, "right") - 1
        inside = (latest >= 0) & (middles < spans[latest, 2])
        lengths = np.unique(2 * latest + ~inside, return_counts=True)[1]
        run, place = expand(lengths)
        phones = np.where(inside, spans[latest, 0], SILENCE).astype(np.int64)
        roots = topology.first_root[phones] + place * topology.sizes[phones] // lengths[run]
        return np.where(phones == UNLABELLED, UNLABELLED, roots)
