"""The way of one speaker's utterances from audio to words."""

from collections.abc import Sequence

from gmmhmm.corpus.outcomes import Outcomes
from gmmhmm.corpus.records import Skipped
from gmmhmm.features.extraction import Source
from gmmhmm.recognise.transcription import Transcription
from gmmhmm.recognise.word_search import WordSearch
from gmmhmm.search.compute import Compute
from gmmhmm.speakers.pipeline import SpeakerPipeline, flattened, map_batches

_FMLLR_ITERATIONS = 3


class SpeakerRecognizer:
    """Recognises one speaker's utterances at a time. Safe to share between threads."""

    def __init__(self, search: WordSearch, compute: Compute) -> None:
        self.search = search
        self.pipeline = SpeakerPipeline(search.model, compute, adapt=search.settings.adapt)

    def transcribe(self, sources: Sequence[Source]) -> Outcomes[Transcription]:
        """Each utterance's words, or the reason why it has none."""
        audio = self.pipeline.read(sources)
        utterances = list(audio.results.values())
        batches = self.pipeline.batches([utterance.cepstra for utterance in utterances])
        transform = self.pipeline.transform(batches, self.search.first_pass, iterations=_FMLLR_ITERATIONS)
        found = map_batches(lambda batch: self.search.transcribe(batch, utterances[batch.members], transform), batches)
        return audio.followed_by(
            transcription or Skipped(name, self.search.no_result)
            for name, transcription in zip(audio.results, flattened(found))
        )
