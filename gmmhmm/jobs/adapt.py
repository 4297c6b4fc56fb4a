"""Adapting a model to a corpus."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from gmmhmm.acoustic.mixtures import DiagonalGmm
from gmmhmm.acoustic.model import Model
from gmmhmm.acoustic.storage import save_model
from gmmhmm.corpus.records import Corpus, Utterance
from gmmhmm.errors import UserError
from gmmhmm.graph.settings import GraphSettings
from gmmhmm.jobs.corpus_job import Record
from gmmhmm.jobs.frames_job import FramesJob
from gmmhmm.recognise.language import Language, decoding_graph
from gmmhmm.recognise.recognizer import SpeakerRecognizer
from gmmhmm.search.compute import Compute
from gmmhmm.search.settings import SearchSettings
from gmmhmm.speakers.model_adaptation import AdaptSettings, adapted_model


class AdaptJob(FramesJob):
    """With a `language`, the words are those that the model recognises, and transcripts are not read."""

    command, done = "adapt", "used"

    def __init__(
        self,
        model: Model,
        corpus: Corpus,
        out: Path,
        adaptation: AdaptSettings,
        language: Language | None,
        search: SearchSettings,
        cache: Path,
    ) -> None:
        if not isinstance(model.output, DiagonalGmm):
            raise UserError(
                f"Adaptation needs diagonal Gaussians, and the model's outputs are {model.output.kind}. "
                "Use `gmmhmm train recipe=retrain` for it."
            )
        if not language and all(utterance.text is None for utterance in corpus.utterances):
            raise UserError("The speech has no transcripts. Add them, or give lm= or grammar= to recognise it first.")
        settings = asdict(adaptation) | {"supervised": not language, "search": asdict(search)}
        super().__init__(model, corpus if language else corpus.transcribed(), out, settings)
        self._adaptation, self._language, self._search, self._cache = adaptation, language, search, cache

    def result_files(self) -> list[Path]:
        return [self.out / "model"]

    def prepare(self, compute: Compute) -> None:
        super().prepare(compute)
        if self._language:
            graph = decoding_graph(self.model, self._language, GraphSettings(), self._cache)
            self._recognizer = SpeakerRecognizer(self.model, graph, self._search, compute)

    def texts(self, utterances: Sequence[Utterance]) -> list[str]:
        if not self._language:
            return super().texts(utterances)
        return ["" if isinstance(result, str) else result.text for result in self._recognizer(utterances)]

    def process(self, utterances: Sequence[Utterance]) -> list[Record]:
        records = super().process(utterances)
        for record in records:
            if self._language and record.get("reason") == "the transcript has no words":
                record["reason"] = "no word was recognised in it"
        return records

    def write_results(self, results: list[tuple[Utterance, Record]]) -> dict[str, Any]:
        speech, speakers = [self.frames(record) for _, record in results], {u.speaker for u, _ in results}
        model, findings = adapted_model(self.model, speech, self._adaptation, len(speakers) == 1)
        save_model(model, self.out / "model")
        return findings | self.speaker_findings(results)
