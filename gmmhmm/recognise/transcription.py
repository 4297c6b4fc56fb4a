"""What a recogniser finds in one recording."""

from dataclasses import dataclass, field

from gmmhmm.errors import UserError
from gmmhmm.formats.intervals import Segment
from gmmhmm.search.lattice import hypotheses
from gmmhmm.search.lattice.word_lattice import Lattice
from gmmhmm.search.settings import SearchSettings


@dataclass(frozen=True)
class Transcription:
    """The words that were recognised.

    Attributes:
        words: In order, each with its times and its confidence.
        duration: Of the audio, in seconds.
        complete: False if no path reached the end of the grammar, and this is the best partial one.
        adapted: Whether the model was adapted to the speaker.
        sample_rate: Of the audio as it was given.
        posteriors: With `isolated=True`, the probabilities of the likeliest words, best first.
        non_speech: The start and end of each stretch that was taken for silence, noise or music, and not searched.
    """

    words: list[Segment]
    duration: float
    complete: bool
    adapted: bool
    sample_rate: int
    _lattice: Lattice = field(repr=False, compare=False)
    _settings: SearchSettings = field(repr=False, compare=False)
    posteriors: dict[str, float] | None = None
    non_speech: tuple[tuple[float, float], ...] = ()

    @property
    def text(self) -> str:
        """The words, with spaces between them."""
        return " ".join(word.label for word in self.words)

    def nbest(self, count: int) -> list[hypotheses.Hypothesis]:
        """Up to `count` distinct sentences, best first, each with `text` and `score`. `lattice_beam` bounds them.

        Raises:
            UserError: `count` is below 1.
        """
        if count < 1:
            raise UserError(f"count={count} is out of range: it must be at least 1.")
        return hypotheses.nbest(self._lattice, count, self._settings.lm_weight, self._settings.insertion_penalty)
