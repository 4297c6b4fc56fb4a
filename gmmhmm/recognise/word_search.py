"""What a way of finding words offers to `SpeakerRecognizer`."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

from torch import Tensor

from gmmhmm.acoustic.model import Model
from gmmhmm.features.extraction import Extracted
from gmmhmm.recognise.transcription import Transcription
from gmmhmm.search.settings import SearchSettings
from gmmhmm.speakers.pipeline import SpeakerBatch
from gmmhmm.statistics.occupancy import Occupancy


class WordSearch(ABC):
    """Safe to share between threads."""

    no_result: ClassVar[str]  # the reason to skip an utterance for which `transcribe` gives None
    may_find_nothing: ClassVar[bool]  # whether a result may have no words

    model: Model
    settings: SearchSettings  # as they are used, with a definite LM weight
    words: tuple[str, ...]  # that can be recognised
    engine: str
    notes: dict[str, object]  # on the words and their graph, for the report

    @abstractmethod
    def first_pass(self, batch: SpeakerBatch) -> Occupancy:
        """Which pdfs the frames belong to, by the speaker-independent model."""

    @abstractmethod
    def transcribe(
        self, batch: SpeakerBatch, audio: Sequence[Extracted], transform: Tensor | None
    ) -> list[Transcription | None]:
        """A result for each of the batch's utterances, whose `audio` is given."""
