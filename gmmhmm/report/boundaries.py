"""The distance between two alignments."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass

import numpy as np

from gmmhmm.formats.intervals import Labelled
from gmmhmm.report.pairing import are_phones, pair_labels, with_closures_joined, without_pauses
from gmmhmm.report.transitions import Boundary, TransitionErrors, boundaries_of, offset_ms, transition_errors

_TOLERANCES_MS = (10, 25, 50, 100)


@dataclass(frozen=True)
class BoundaryErrors:
    """Over the starts and ends of the labels that both sides have."""

    boundaries: int
    unpaired_labels: int  # of the reference
    mean_error_ms: float
    median_offset_ms: float  # above 0 where the hypothesis is late
    percent_within: dict[int, float]  # by tolerance in milliseconds
    transitions: tuple[TransitionErrors, ...] = ()  # the commonest first

    def figures(self) -> dict[str, object]:
        """As `gmmhmm score` writes them."""
        figures = asdict(self)
        figures |= {f"within_{limit}_ms": percent for limit, percent in figures.pop("percent_within").items()}
        return figures

    def __str__(self) -> str:
        shares = ", ".join(f"{percent:.1f}% within {limit} ms" for limit, percent in self.percent_within.items())
        return (
            f"Mean boundary error {self.mean_error_ms:.1f} ms over {self.boundaries} boundaries "
            f"(median offset {self.median_offset_ms:+.1f} ms): {shares}"
        )


def boundary_errors(
    references: Mapping[str, Sequence[Labelled]],
    hypotheses: Mapping[str, Sequence[Labelled]],
    *,
    of_phones: bool = False,
) -> BoundaryErrors | None:
    """Compare each utterance's labels, paired by edit distance. None if the sides have no label in common.

    `of_phones` says that the labels are phones even if they are of no known alphabet.
    """
    spoken = {name: without_pauses(with_closures_joined(intervals)) for name, intervals in references.items()}
    offsets = []
    boundaries: list[Boundary] = []
    for name in sorted(references.keys() & hypotheses.keys()):
        reference = spoken[name]
        hypothesis = with_closures_joined(hypotheses[name])
        partners = {place: hypothesis[other] for place, other in pair_labels(reference, hypothesis, similar=False)}
        for place, partner in partners.items():
            offsets += [offset_ms(reference[place].start, partner.start), offset_ms(reference[place].end, partner.end)]
        boundaries += boundaries_of(reference, partners)
    if not offsets:
        return None
    labels = [interval for intervals in spoken.values() for interval in intervals]
    phones = {interval.label for interval in labels} if of_phones or are_phones(labels) else None
    distances = np.abs(offsets)
    return BoundaryErrors(
        boundaries=len(offsets),
        unpaired_labels=len(labels) - len(offsets) // 2,
        mean_error_ms=round(float(distances.mean()), 2),
        median_offset_ms=float(np.median(offsets)),
        percent_within={limit: round(100 * float((distances <= limit).mean()), 2) for limit in _TOLERANCES_MS},
        transitions=tuple(transition_errors(boundaries, phones)),
    )
