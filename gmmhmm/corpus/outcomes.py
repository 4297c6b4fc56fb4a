"""What became of some utterances: each has a result, or the reason why it has none."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Generic, TypeVar

from gmmhmm.corpus.records import Skipped

Result = TypeVar("Result")
Next = TypeVar("Next")


@dataclass(frozen=True)
class Outcomes(Generic[Result]):
    """Carries utterances through a series of steps, so that each step sees only those that have come so far."""

    results: dict[str, Result]  # by utterance ID, in the order of the input
    skipped: list[Skipped]

    @classmethod
    def of(cls, ids: Iterable[str], outcomes: Iterable[Result | Skipped]) -> "Outcomes[Result]":
        """Sort the outcome of each ID into its kind."""
        results: dict[str, Result] = {}
        skipped = []
        for utterance_id, outcome in zip(ids, outcomes, strict=True):
            if isinstance(outcome, Skipped):
                skipped.append(outcome)
            else:
                results[utterance_id] = outcome
        return cls(results, skipped)

    @classmethod
    def joined(cls, groups: Iterable["Outcomes[Result]"]) -> "Outcomes[Result]":
        """The outcomes of several groups, which share no ID."""
        results: dict[str, Result] = {}
        skipped = []
        for group in groups:
            results |= group.results
            skipped += group.skipped
        return cls(results, skipped)

    def followed_by(self, outcomes: Iterable[Next | Skipped]) -> "Outcomes[Next]":
        """After a step that gave these outcomes, one for each of `results`. What was skipped stays skipped."""
        step: Outcomes[Next] = Outcomes.of(self.results, outcomes)
        return Outcomes(step.results, self.skipped + step.skipped)

    def then(self, step: Callable[[str, Result], Next | Skipped]) -> "Outcomes[Next]":
        """After `step` has been given each ID and its result."""
        return self.followed_by([step(utterance_id, result) for utterance_id, result in self.results.items()])
