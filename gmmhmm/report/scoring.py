"""Word error rates."""

from collections.abc import Mapping
from dataclasses import astuple, dataclass

import kaldialign

from gmmhmm.text.bare_words import normalise_words


@dataclass(frozen=True)
class WordErrors:
    """Counts over some utterances, which add. `words` are those of the references."""

    words: int = 0
    insertions: int = 0
    deletions: int = 0
    substitutions: int = 0
    utterances: int = 0
    wrong_utterances: int = 0

    def __add__(self, other: "WordErrors") -> "WordErrors":
        return WordErrors(*(left + right for left, right in zip(astuple(self), astuple(other))))

    @property
    def errors(self) -> int:
        """Of all three kinds."""
        return self.insertions + self.deletions + self.substitutions

    @property
    def wer(self) -> float:
        """The word error rate, in percent."""
        return 100 * self.errors / max(self.words, 1)

    def __str__(self) -> str:
        return (
            f"WER {self.wer:.2f}% ({self.errors} errors in {self.words} words: {self.insertions} insertions, "
            f"{self.deletions} deletions, {self.substitutions} substitutions)"
        )


def word_errors(reference: str, hypothesis: str) -> WordErrors:
    """Of one utterance. Letter case and punctuation do not count."""
    reference_words = normalise_words(reference)
    hypothesis_words = normalise_words(hypothesis)
    is_wrong = int(reference_words != hypothesis_words)
    if not reference_words:
        return WordErrors(insertions=len(hypothesis_words), utterances=1, wrong_utterances=is_wrong)
    edits = kaldialign.edit_distance(reference_words, hypothesis_words)
    return WordErrors(
        words=len(reference_words),
        insertions=edits["ins"],
        deletions=edits["del"],
        substitutions=edits["sub"],
        utterances=1,
        wrong_utterances=is_wrong,
    )


def corpus_errors(references: Mapping[str, str], hypotheses: Mapping[str, str]) -> WordErrors:
    """Count the word errors of a corpus. Letter case and punctuation do not count.

    Args:
        references: What was said, by utterance ID.
        hypotheses: What was recognised, by utterance ID. One that is missing counts as all deletions, and one with
            no reference is ignored.

    Returns:
        The counts, with the rate as `wer`.
    """
    each = (word_errors(text, hypotheses.get(name, "")) for name, text in references.items())
    return sum(each, WordErrors())
