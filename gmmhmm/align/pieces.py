"""An utterance as pieces that are each aligned on their own."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gmmhmm.align.alignment import Fault
from gmmhmm.graph.tokenised import Transcript
from gmmhmm.speakers.recording import Recording


@dataclass(frozen=True)
class Piece:
    """Frames [first, end) and the words [first_word, end_word) that belong to them."""

    first: int
    end: int
    first_word: int
    end_word: int
    fault: Fault | None = None
    forced: bool = False  # aligned in spite of its fault
    speaker: str | None = None  # the label of its turn, once pieces have been cut at turns

    @property
    def is_aligned(self) -> bool:
        return self.forced or not self.fault

    @property
    def frames(self) -> slice:
        return slice(self.first, self.end)

    @property
    def words(self) -> slice:
        return slice(self.first_word, self.end_word)


class Stretch(NamedTuple):
    """What the search needs of one piece."""

    cepstra: np.ndarray
    words: np.ndarray


@dataclass(frozen=True, eq=False)
class CutUtterance:
    """An utterance and its pieces, which are in order and hold every word once."""

    recording: Recording
    transcript: Transcript
    pieces: list[Piece]
    is_forced: bool  # in one piece, whatever the audio holds

    def stretches(self) -> list[Stretch]:
        """One for each piece that is to be aligned."""
        return [
            Stretch(self.recording.cepstra[piece.frames], self.transcript.words[piece.words])
            for piece in self.pieces
            if piece.is_aligned
        ]
