"""The way of one speaker's utterances from audio to words."""

from collections.abc import Sequence

from gmmhmm.corpus.outcomes import Outcomes
from gmmhmm.corpus.records import Skipped
from gmmhmm.features.extraction import Source
from gmmhmm.recognise.timing import retimed, wordless
from gmmhmm.recognise.transcription import Transcription
from gmmhmm.recognise.word_search import WordSearch
from gmmhmm.search.compute import Compute
from gmmhmm.speakers.pipeline import SpeakerPipeline
from gmmhmm.speakers.recording import Recording

_LONGEST_PHONE_SECONDS = 0.5


class SpeakerRecognizer:
    """Recognises one speaker's utterances at a time. Safe to share between threads."""

    def __init__(self, search: WordSearch, compute: Compute) -> None:
        self.search = search
        self.pipeline = SpeakerPipeline(search.model, compute, adapt=search.settings.adapt, trim=search.settings.trim)

    def transcribe(self, sources: Sequence[Source]) -> Outcomes[Transcription]:
        """Each utterance's words, or the reason why it has none."""
        recordings = self.pipeline.read(sources)
        spoken = {name: recording for name, recording in recordings.results.items() if not self._is_silent(recording)}
        transcriptions, adapted = self.search.transcribe(self.pipeline, list(spoken.values()))
        found = dict(zip(spoken, transcriptions))

        def on_own_clock(name: str, recording: Recording) -> Transcription | Skipped:
            if name not in found:
                return wordless(recording, self.search.settings, adapted=adapted)
            transcription = found[name]
            if transcription is None:
                return Skipped(name, self.search.no_result)
            return retimed(transcription, recording)

        return recordings.then(on_own_clock)

    def _is_silent(self, recording: Recording) -> bool:
        """An isolated word may be one held sound, so it is always searched."""
        return (
            recording.is_steady and self.search.may_find_nothing and recording.audio.duration > _LONGEST_PHONE_SECONDS
        )
