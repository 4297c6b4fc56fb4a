"""Adapting a model to a corpus."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from gmmhmm.acoustic.mixtures import DiagonalGmm
from gmmhmm.acoustic.model import Model
from gmmhmm.align.alignment import NO_WORDS
from gmmhmm.align.frames import align_frames
from gmmhmm.corpus.outcomes import Outcomes
from gmmhmm.corpus.records import Corpus, Skipped, Utterance, texts_of
from gmmhmm.errors import UserError
from gmmhmm.graph.settings import GraphSettings
from gmmhmm.jobs.frames_job import FramesJob, SavedFrames, warp_factors
from gmmhmm.jobs.guesses import report_coverage
from gmmhmm.jobs.model_files import write_model
from gmmhmm.jobs.run_folder import RunFolder
from gmmhmm.jobs.run_identity import defaults_of
from gmmhmm.lexicon.coverage import Coverage
from gmmhmm.lexicon.settings import WordSettings
from gmmhmm.recognise.continuous import ContinuousSearch
from gmmhmm.recognise.language import Language, decoding_graph
from gmmhmm.recognise.speaker_recognizer import SpeakerRecognizer
from gmmhmm.search.compute import Compute
from gmmhmm.search.settings import SearchSettings
from gmmhmm.speakers.aligned_frames import AlignedFrames
from gmmhmm.speakers.model_adaptation import AdaptSettings, adapted_model


@dataclass(frozen=True)
class AdaptFindings:
    likelihood_before: float  # for each frame
    likelihood_after: float
    transforms: int
    frames: int
    speakers: int
    warp_factors: dict[str, float] | None
    guessed_words: dict[str, int]  # commonest first
    guesses_file: str | None
    unknown_words: dict[str, int]


class AdaptJob(FramesJob[AdaptFindings]):
    """With a `language`, the words are those that the model recognises, and transcripts are not read."""

    command = "adapt"
    done = "used"

    def __init__(
        self,
        model: Model,
        corpus: Corpus,
        folder: RunFolder,
        *,
        adaptation: AdaptSettings,
        language: Language | None,
        search: SearchSettings,
        cache: Path,
    ) -> None:
        if model.network:
            raise UserError(
                "Adaptation moves Gaussians, and this model's words come from its network. Give the Gaussians alone, "
                "as model=RUN/stages/sat, or train on the new speech too."
            )
        if not isinstance(model.output, DiagonalGmm):
            raise UserError(
                f"Adaptation needs diagonal Gaussians, and the model's outputs are {model.output.kind}. "
                "Use `gmmhmm train recipe=retrain` for it."
            )
        supervised = language is None
        if supervised and all(utterance.text is None for utterance in corpus.utterances):
            raise UserError("The speech has no transcripts. Add them, or give lm= or grammar= to recognise it first.")
        settings = (
            asdict(adaptation) | {"supervised": supervised, "search": asdict(search)} | model.word_settings.identity()
        )
        super().__init__(model, corpus.transcribed() if supervised else corpus, folder, settings)
        self._adaptation = adaptation
        self._language = language
        self._search = search
        self._cache = cache

    def result_files(self) -> list[Path]:
        return [self.out / "model"]

    def _claim(self, identity: dict[str, Any]) -> None:
        defaults = defaults_of(self._adaptation) | {"search": defaults_of(self._search)} | WordSettings().identity()
        self.folder.claim_to_resume(identity, self.result_files(), defaults=defaults)

    def model_warnings(self) -> list[str]:
        return self._coverage.warnings

    def prepare(self, compute: Compute) -> None:
        super().prepare(compute)
        texts = [] if self._language else texts_of(self.corpus.utterances)
        self._coverage = Coverage.of(self.model.pronouncer, texts)
        if self._language:
            graph = decoding_graph(self.model, self._language, GraphSettings(), self._cache)
            self._recognizer = SpeakerRecognizer(ContinuousSearch(self.model, graph, self._search, compute), compute)

    def aligned_frames(self, utterances: Sequence[Utterance]) -> Outcomes[AlignedFrames]:
        if not self._language:
            transcripts = texts_of(utterances)
            return align_frames(self.model, utterances, transcripts, self._compute, trimmed=True)
        recognised = self._recognizer.transcribe(utterances).results
        texts = [recognised[utterance.id].text if utterance.id in recognised else "" for utterance in utterances]
        aligned = align_frames(self.model, utterances, texts, self._compute, trimmed=True)
        skipped = [
            Skipped(item.id, "no word was recognised in it") if item.reason == NO_WORDS else item
            for item in aligned.skipped
        ]
        return Outcomes(aligned.results, skipped)

    def write_results(self, results: dict[Utterance, SavedFrames]) -> AdaptFindings:
        speech = [self.load(saved) for saved in results.values()]
        speakers = {utterance.speaker for utterance in results}
        adapted = adapted_model(self.model, speech, self._adaptation, one_speaker=len(speakers) == 1)
        write_model(self.files, adapted.model, self.out / "model")
        words = report_coverage(self.files, self.model.pronouncer, self._coverage)
        return AdaptFindings(
            likelihood_before=adapted.likelihood_before,
            likelihood_after=adapted.likelihood_after,
            transforms=adapted.transforms,
            frames=sum(saved.frames for saved in results.values()),
            speakers=len(speakers),
            warp_factors=warp_factors(results),
            guessed_words=words.guessed_words,
            guesses_file=words.guesses_file,
            unknown_words=self._coverage.unknown_words,
        )
