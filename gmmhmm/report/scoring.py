"""Word error rates, and the distance between two alignments."""

from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass
from typing import Any

import kaldialign
import numpy as np

from gmmhmm.formats.intervals import Labelled
from gmmhmm.text.tokeniser import normalise_words

TOLERANCES_MS = (10, 25, 50, 100)


@dataclass(frozen=True)
class WordErrors:
    words: int = 0
    insertions: int = 0
    deletions: int = 0
    substitutions: int = 0
    utterances: int = 0
    wrong_utterances: int = 0

    def __add__(self, other: "WordErrors") -> "WordErrors":
        return WordErrors(*(a + b for a, b in zip(astuple(self), astuple(other))))

    @property
    def errors(self) -> int:
        return self.insertions + self.deletions + self.substitutions

    @property
    def wer(self) -> float:
        """In percent."""
        return 100 * self.errors / max(self.words, 1)

    def __str__(self) -> str:
        return (
            f"WER {self.wer:.2f}% ({self.errors} errors in {self.words} words: {self.insertions} insertions, "
            f"{self.deletions} deletions, {self.substitutions} substitutions)"
        )


def word_errors(reference: str, hypothesis: str) -> WordErrors:
    """Letter case and punctuation do not count."""
    said, heard = normalise_words(reference), normalise_words(hypothesis)
    if not said:
        return WordErrors(0, len(heard), 0, 0, 1, int(bool(heard)))
    edits = kaldialign.edit_distance(said, heard)
    return WordErrors(len(said), edits["ins"], edits["del"], edits["sub"], 1, int(said != heard))


def corpus_errors(references: Mapping[str, str], hypotheses: Mapping[str, str]) -> WordErrors:
    """An utterance with no hypothesis counts as all deletions."""
    return sum((word_errors(text, hypotheses.get(name, "")) for name, text in references.items()), WordErrors())


def boundary_errors(
    references: Mapping[str, Sequence[Labelled]], hypotheses: Mapping[str, Sequence[Labelled]]
) -> dict[str, Any]:
    """Compares the start and the end of each label that the two sides have in common, paired by edit distance."""
    differences: list[float] = []
    for name in references.keys() & hypotheses.keys():
        sides = references[name], hypotheses[name]
        said, heard = ([" ".join(normalise_words(item.label)) or item.label for item in side] for side in sides)
        expected, found = map(iter, sides)
        for left, right in kaldialign.align(said, heard, "") if said and heard else ():
            a, b = next(expected) if left else None, next(found) if right else None
            if a and b and (left == right or "<unk>" in (left.lower(), right.lower())):
                differences += [b.start - a.start, b.end - a.end]
    milliseconds = (1000 * np.array(differences)).round(3)
    result = {
        "boundaries": len(differences),
        "unpaired_labels": sum(map(len, references.values())) - len(differences) // 2,
    }
    if not differences:
        return result
    within = {
        f"within_{limit}_ms": round(100 * float((abs(milliseconds) <= limit).mean()), 2) for limit in TOLERANCES_MS
    }
    return (
        result
        | {
            "mean_error_ms": round(float(abs(milliseconds).mean()), 2),
            "median_offset_ms": float(np.median(milliseconds)),
        }
        | within
    )


def describe_boundaries(errors: Mapping[str, Any]) -> str:
    shares = ", ".join(f"{errors[f'within_{limit}_ms']:.1f}% within {limit} ms" for limit in TOLERANCES_MS)
    return (
        f"Mean boundary error {errors['mean_error_ms']:.1f} ms over {errors['boundaries']} boundaries "
        f"(median offset {errors['median_offset_ms']:+.1f} ms): {shares}"
    )
