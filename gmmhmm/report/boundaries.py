"""The distance between two alignments."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import kaldialign
import numpy as np

from gmmhmm.formats.intervals import Labelled
from gmmhmm.text.bare_words import normalise_words

_TOLERANCES_MS = (10, 25, 50, 100)
_GAP = ""  # stands opposite a label that the other side lacks


@dataclass(frozen=True)
class BoundaryErrors:
    """Over the starts and ends of the labels that both sides have."""

    boundaries: int
    unpaired_labels: int  # of the reference
    mean_error_ms: float
    median_offset_ms: float  # above 0 where the hypothesis is late
    percent_within: dict[int, float]  # by tolerance in milliseconds

    def figures(self) -> dict[str, float]:
        """As `gmmhmm score` writes them."""
        figures = {name: value for name, value in vars(self).items() if name != "percent_within"}
        return figures | {f"within_{limit}_ms": percent for limit, percent in self.percent_within.items()}

    def __str__(self) -> str:
        shares = ", ".join(f"{percent:.1f}% within {limit} ms" for limit, percent in self.percent_within.items())
        return (
            f"Mean boundary error {self.mean_error_ms:.1f} ms over {self.boundaries} boundaries "
            f"(median offset {self.median_offset_ms:+.1f} ms): {shares}"
        )


def boundary_errors(
    references: Mapping[str, Sequence[Labelled]], hypotheses: Mapping[str, Sequence[Labelled]]
) -> BoundaryErrors | None:
    """Compare each utterance's labels, paired by edit distance. None if the sides have no label in common."""
    differences = []
    for name in references.keys() & hypotheses.keys():
        for reference, hypothesis in _pairs(references[name], hypotheses[name]):
            differences += [hypothesis.start - reference.start, hypothesis.end - reference.end]
    if not differences:
        return None
    offsets = (1000 * np.array(differences)).round(3)
    distances = abs(offsets)
    return BoundaryErrors(
        boundaries=len(differences),
        unpaired_labels=sum(map(len, references.values())) - len(differences) // 2,
        mean_error_ms=round(float(distances.mean()), 2),
        median_offset_ms=float(np.median(offsets)),
        percent_within={limit: round(100 * float((distances <= limit).mean()), 2) for limit in _TOLERANCES_MS},
    )


def _pairs(reference: Sequence[Labelled], hypothesis: Sequence[Labelled]) -> Iterator[tuple[Labelled, Labelled]]:
    """Those with the same label. `<unk>` is the same as any."""
    if not reference or not hypothesis:
        return
    references = iter(reference)
    hypotheses = iter(hypothesis)
    for left, right in kaldialign.align(_plain_labels(reference), _plain_labels(hypothesis), _GAP):
        expected = next(references) if left != _GAP else None
        found = next(hypotheses) if right != _GAP else None
        is_match = left == right or "<unk>" in (left.lower(), right.lower())
        if expected and found and is_match:
            yield expected, found


def _plain_labels(intervals: Sequence[Labelled]) -> list[str]:
    return [" ".join(normalise_words(interval.label)) or interval.label for interval in intervals]
