"""What a recogniser finds in one recording."""

from dataclasses import dataclass, field

from gmmhmm.errors import UserError
from gmmhmm.formats.intervals import Segment
from gmmhmm.search.lattice import hypotheses
from gmmhmm.search.lattice.word_lattice import Lattice
from gmmhmm.search.settings import SearchSettings


@dataclass(frozen=True)
class Transcription:
    words: list[Segment]
    duration: float
    complete: bool  # False if no path reached the end of the grammar, and this is the best partial one
    adapted: bool  # whether the model was adapted to the speaker
    sample_rate: int  # of the audio as it was given
    _lattice: Lattice = field(repr=False, compare=False)
    _settings: SearchSettings = field(repr=False, compare=False)
    posteriors: dict[str, float] | None = None  # of the likeliest isolated words, best first

    @property
    def text(self) -> str:
        return " ".join(word.label for word in self.words)

    def nbest(self, count: int) -> list[hypotheses.Hypothesis]:
        """Up to `count` distinct sentences, best first, each with `text` and `score`. `lattice_beam` bounds them."""
        if count < 1:
            raise UserError(f"count={count} is out of range: it must be at least 1.")
        return hypotheses.nbest(self._lattice, count, self._settings.lm_weight, self._settings.insertion_penalty)
