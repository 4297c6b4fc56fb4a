"""The words of a training run, which are the same on every rank and after resuming."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from gmmhmm.lazy import cached_property
from gmmhmm.lexicon.coverage import Coverage
from gmmhmm.lexicon.lexicon import Lexicon
from gmmhmm.lexicon.pronouncer import PronouncedText, Pronouncer
from gmmhmm.runtime import ranks


@dataclass(frozen=True)
class TrainingWords:
    """The lexicon that was given, with what the transcripts need besides."""

    pronouncer: Pronouncer
    coverage: Coverage

    @classmethod
    def of(cls, pronouncer: Pronouncer, texts: Sequence[str], resumed: Lexicon | None) -> "TrainingWords":
        """Every rank must call it. The first guesses for all, unless a checkpoint's lexicon has the run's guesses."""
        coverage = None
        if ranks.rank() == 0:
            coverage = Coverage.of(pronouncer, texts, added=resumed.provisional_entries() if resumed else None)
        coverage = ranks.from_first_rank(coverage)
        assert coverage is not None
        return cls(pronouncer, coverage)

    @cached_property
    def lexicon(self) -> Lexicon:
        """With an entry for every word that `read` gives."""
        return self.pronouncer.lexicon.with_provisional(self.coverage.added)

    def read(self, texts: Sequence[str]) -> Iterator[PronouncedText]:
        """Each of `texts` in turn."""
        for pronounced in self.pronouncer.read_in_batches(texts, self.coverage.added):
            yield from pronounced.texts
