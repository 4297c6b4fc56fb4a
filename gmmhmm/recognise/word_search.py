"""What a way of finding words offers to `SpeakerRecognizer`."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

from gmmhmm.acoustic.model import Model
from gmmhmm.recognise.transcription import Transcription
from gmmhmm.search.settings import SearchSettings
from gmmhmm.speakers.pipeline import SpeakerPipeline
from gmmhmm.speakers.recording import Recording

FMLLR_ITERATIONS = 3  # after the first pass


class SpeakerWords(NamedTuple):
    transcriptions: list[Transcription | None]  # on the clock of the frames that were searched
    adapted: bool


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
    def transcribe(self, pipeline: SpeakerPipeline, recordings: Sequence[Recording]) -> SpeakerWords:
        """The words of one speaker's recordings, with adaptation if the pipeline is for that."""
